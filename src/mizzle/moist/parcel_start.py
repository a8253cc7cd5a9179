"""The air with which a parcel starts: as given, from a level of a sounding, or from a trajectory."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mizzle.config.settings import Settings
from mizzle.moist import checks
from mizzle.moist.sounding import read_sounding
from mizzle.moist.trajectories import Trajectory
from mizzle.physics import moist_air

if TYPE_CHECKING:
    from mizzle.moist.parcel import ParcelPars

_IN_CLOUD = 1e-3  # Total water that is so far above saturation is partly liquid.


class Start(NamedTuple):
    pressure: float
    temperature: float
    supersaturation: float


def _checked(pars: "ParcelPars", name: str, start: Start) -> Start:
    """`name` is the parameter to blame."""
    if fault := checks.air_fault(np.array([start.temperature]), np.array([start.supersaturation])):
        raise pars.error(name, fault)
    if moist_air.saturation_pressure(start.temperature) > 0.3 * start.pressure:
        raise pars.error(name, "at this temperature a third of the pressure would be vapour")
    return start


def given_start(pars: "ParcelPars") -> Start:
    pars.require("temperature0", "pressure0", purpose="for a parcel, or a sounding_table")
    if pars.complaints and None in (pars.pressure0, pars.temperature0):
        pars.complaints.stop_if_any()
    assert pars.pressure0 and pars.temperature0
    return _checked(pars, "pressure0", Start(pars.pressure0, pars.temperature0, pars.supersaturation0))


def start_in_sounding(settings: Settings, pars: "ParcelPars") -> Start:
    """Between levels, the temperature, the relative humidity and ln p are linear in height."""
    pars.exclusive("sounding_table", "temperature0", "supersaturation0")
    sounding = read_sounding(settings, pars, (pars.height0, pars.pressure0))
    heights, depths = sounding.height, -np.log(sounding.pressure)
    height = heights[0] if pars.height0 is None else pars.height0
    if sounding.has_own_pressure and pars.pressure0:
        pars.exclusive("height0", "pressure0")
        if not sounding.pressure[-1] <= pars.pressure0 <= sounding.pressure[0] * (1.0 + 1e-6):
            span = f"{sounding.pressure[0]:.0f} to {sounding.pressure[-1]:.0f} Pa"
            raise pars.error("pressure0", f"the sounding goes from {span}")
        height = np.interp(-np.log(pars.pressure0), depths, heights)
    if not heights[0] - 0.05 <= height <= heights[-1]:
        raise pars.error("height0", f"the sounding's heights go from {heights[0]:g} to {heights[-1]:g} m")
    depth, temperature, supersaturation = (
        float(np.interp(height, heights, own)) for own in (depths, sounding.temperature, sounding.supersaturation())
    )
    settings.readings["parcel starts"] = f"at {height:.0f} m in the sounding, and its height counts from there"
    return _checked(pars, "sounding_table", Start(float(np.exp(-depth)), temperature, round(supersaturation, 12)))


def start_on_trajectory(settings: Settings, pars: "ParcelPars", trajectories: list[Trajectory]) -> list[Start]:
    """For each. What they do not give is the same for all."""
    given = trajectories[0].values.keys()
    if not given & {"temperature", "pressure", "total water", "vapour", "relative humidity"}:
        return [start_in_sounding(settings, pars) if pars.sounding_table else given_start(pars)] * len(trajectories)
    if pars.sounding_table:
        raise pars.error("sounding_table", "the trajectory has its own air; leave this out")
    for key, name in (("temperature", "temperature0"), ("pressure", "pressure0")):
        if key in given and pars.given(name):
            raise pars.error(name, f"the trajectory has the {key}; leave this out")
        if key not in given and not pars.given(name):
            raise pars.error(name, f"this must be given, as the trajectory has no {key}")
    starts = []
    for trajectory in trajectories:
        first = {key: float(values[0]) for key, values in trajectory.values.items()}
        state = first.get("pressure", pars.pressure0 or 0.0), first.get("temperature", pars.temperature0 or 0.0)
        if pars.given("supersaturation0") or not given & {"total water", "vapour", "relative humidity"}:
            starts.append(Start(*state, pars.supersaturation0))
        elif "relative humidity" in given:
            starts.append(Start(*state, first["relative humidity"] - 1.0))
        else:
            vapour = first.get("total water") or first["vapour"]
            starts.append(Start(*state, moist_air.supersaturation(*state, vapour)))
    if given & {"vapour", "relative humidity"}:
        use = "is not used beside supersaturation0" if pars.given("supersaturation0") else "only sets that of the start"
        settings.notices.append(f"the trajectory's humidity {use}; the parcel keeps its total water")
    if "total water" in given and pars.given("supersaturation0"):
        settings.notices.append("supersaturation0 sets the first vapour, so only the changes of total water are used")
    elif "total water" in given and (cloudy := [n for n, own in enumerate(starts) if own.supersaturation > _IN_CLOUD]):
        which = f"trajectory {pars.trajectory_number or cloudy[0] + 1}"
        which += f" and {len(cloudy) - 1:,} more start" if cloudy[1:] else " starts"
        cause = f"{which} in cloud, with {100 * starts[cloudy[0]].supersaturation:.2g} % more water than saturates"
        advice = "begin below cloud base; or give supersaturation0, and the cloud's droplets by initap"
        raise pars.error("trajectory_table", f"{cause}: {advice}")
    return [_checked(pars, "trajectory_table", start) for start in starts]
