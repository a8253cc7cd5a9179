"""A model's trajectories, for parcels to follow."""

import re
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.config.section import Section
from mizzle.config.settings import Settings
from mizzle.errors import InputError
from mizzle.io.inputs.meanings import Quantity
from mizzle.io.inputs.series import Series, read_series
from mizzle.moist import air_names, height_checks, trajectory_water
from mizzle.moist.lifting import HISTORY, Updraft, make_updraft
from mizzle.physics.moist_air import COLDEST, DRY_GAS, HEAT_CAPACITY, WARMEST

_VOCABULARY = {
    "time": Quantity("time t seconds time_start start_utc xtime mtime valid_time", "s"),
    "id": Quantity("id parcel trajectory traj particle parcel_id trajectory_id traj_id particle_id", "1"),
    "height": air_names.HEIGHT,
    "updraft": Quantity("w updraft wa vertical_velocity upward_air_velocity", "m/s"),
    "temperature": air_names.TEMPERATURE,
    "pressure": air_names.PRESSURE,
    "theta": air_names.THETA,
    "dissipation": Quantity("eps epsilon \u03b5 dissipation dissipation_rate diss", "W/kg"),
} | trajectory_water.VOCABULARY
_NEEDS = "the time, and w or z; it may have T, p, the total water qt, the dissipation eps, and each trajectory's id"
_RANGES = {
    "updraft": (-60.0, 60.0),
    "temperature": (150.0, WARMEST),
    "theta": (200.0, 500.0),
    "pressure": (1e3, 1.2e5),
    "total water": (1e-7, 0.05),
    "vapour": (1e-7, 0.05),
    "liquid": (-1e-5, 0.02),  # A model's advection leaves small negative values.
    "rain": (-1e-5, 0.02),
    "relative humidity": (0.0, 1.2),
    "dissipation": (0.0, 2.0),
}
_CALMEST = 1e-10  # W/kg. The fits for turbulence have no value at 0.
_MISFIT = 0.4  # Of a rise, by which two measures of it may differ. Feet taken for metres make 0.7.
_PRESSURE_SLACK = 30.0  # m, for the pressure's departures from balance in a cloud.
_WEATHER = 8.0 / 3600.0, 1.0 / 3600.0  # m/s and K/s: the drift, at one height, of 1 hPa and 1 K in an hour.


class Trajectory(NamedTuple):
    times: Floats  # By the run's clock.
    values: dict[str, Floats]  # The height or the updraft, any of `lifting.HISTORY`, and perhaps a humidity.

    def updraft(self) -> Updraft:
        """Heights are linear between the times, so the speed then changes in steps."""
        if "height" not in self.values:
            return make_updraft(self.times, self.values["updraft"], self.times[0])
        speeds = np.diff(self.values["height"]) / np.diff(self.times)
        return make_updraft(np.repeat(self.times, 2)[1:-1], np.repeat(speeds, 2), self.times[0])

    def history(self) -> Floats:
        """As `Lifting` has it."""
        if not self.values.keys() & HISTORY:
            return np.zeros((1 + len(HISTORY), 0))
        return np.array([self.times, *(self.values.get(key, np.full(self.times.size, np.nan)) for key in HISTORY)])


def _by_trajectory_and_time(series: Series, keys: list[str]) -> dict[str, Floats]:
    """What has only the times' dimension is the same for all."""
    time = series.variables["time"]
    dimensions = list(dict.fromkeys(name for key in keys for name in series.variables[key].dimensions))
    along = time.dimensions[0]
    if len(time.dimensions) > 1:  # Each has its own times, as in CF's layout (trajectory, obs).
        along = next((name for name in time.dimensions if re.search("tim|obs|row|step", name)), time.dimensions[-1])
    arrays = {}
    for key in keys:
        variable = series.variables[key]
        if along not in variable.dimensions or len(dimensions) > 2:
            cause = f"'{variable.heading}' has the dimensions {', '.join(variable.dimensions)}"
            raise InputError.at(series.header_place, f"{cause}; trajectories have the time and at most one more")
        values = np.moveaxis(series.in_si(key), variable.dimensions.index(along), -1)
        arrays[key] = np.atleast_2d(values)
    if len({len(own) for own in arrays.values()} - {1}) > 1:
        raise InputError.at(series.header_place, "each quantity needs one column, or one for every trajectory")
    return dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))


def _rows_of_each(series: Series, shape: tuple[int, ...]) -> list[tuple[int, Array]]:
    """For each trajectory, its place in the arrays. Those that share their rows come in the order of the file."""
    ids = series.variables.get("id")
    if shape[0] > 1 or ids is None or ids.dimensions != series.variables["time"].dimensions:
        return [(n, np.arange(shape[1])) for n in range(shape[0])]
    if np.isnan(ids.values).any():
        raise InputError.at(series.place(int(np.isnan(ids.values).argmax())), "the trajectory's id is missing")
    order = np.argsort(ids.values, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(ids.values[order])) + 1)
    return [(0, rows) for rows in sorted(groups, key=lambda rows: rows[0])]


def _checked(series: Series, number: int, rows: Array, values: dict[str, Floats], start: float) -> Trajectory:
    def refuse_first(is_faulty: Array, cause: str) -> None:
        if is_faulty.any():
            raise InputError.at(series.place(int(rows[is_faulty.argmax()])), f"in trajectory {number}, {cause}")

    if rows.size < 2:
        raise InputError.at(series.header_place, f"trajectory {number} has fewer than two complete rows")
    times = values.pop("time")
    refuse_first(np.diff(times, prepend=-np.inf) <= 0.0, "the times must rise; a column id tells trajectories apart")
    for key in filter(values.__contains__, _RANGES):
        low, high = _RANGES[key]
        if not low <= values[key].min() <= values[key].max() <= high:
            cause = f"the {key} is outside {low:g} to {high:g} {_VOCABULARY[key].unit}; it was read as"
            refuse_first((values[key] < low) | (values[key] > high), f"{cause} {series.reading([key])}")
    if "height" in values:
        speeds = np.append(0.0, np.diff(values["height"]) / np.diff(times))
        refuse_first(np.abs(speeds) > _RANGES["updraft"][1], "the height changes faster than 60 m/s; check the units")
    if "theta" in values:
        values["temperature"] = values.pop("theta") * (values["pressure"] / 1e5) ** (DRY_GAS / HEAT_CAPACITY)
    if "temperature" in values:
        refuse_first(values["temperature"][:1] < COLDEST, f"the air starts below {COLDEST:.0f} K")
    if "dissipation" in values:
        values["dissipation"] = values["dissipation"].clip(_CALMEST)
    return Trajectory(start + (times - times[0]), values)


def _rises(trajectory: Trajectory, speeds: Floats | None) -> dict[str, height_checks.Rise]:
    """Its motion against the other measures of it. What stays constant, as in a chamber, has no wrong unit."""
    times, values, rises = trajectory.times, trajectory.values, {}
    heights, doubt = (
        (values["height"], 0.0) if "height" in values else height_checks.integrated(times, values["updraft"])
    )
    if speeds is not None and (is_known := np.isfinite(speeds)).sum() > 1 and speeds[is_known].any():
        expected, slack = height_checks.integrated(times[is_known], speeds[is_known])
        rises["updraft"] = height_checks.compared(heights[is_known], expected, _MISFIT, slack + 2.0)
    if "pressure" in values and np.ptp(values["pressure"]) and np.ptp(heights):
        expected = height_checks.hypsometric(values["pressure"], values.get("temperature", np.full(times.size, 275.0)))
        slack = doubt + _PRESSURE_SLACK + _WEATHER[0] * float(np.ptp(times))
        rises["pressure"] = height_checks.compared(heights, expected, _MISFIT, slack)
    return rises


def _check_motion(series: Series, motion: str, trajectories: list[Trajectory], speeds: list[Floats | None]) -> None:
    """A wrong unit is wrong in all, so they are judged together."""
    rises = [_rises(*own) for own in zip(trajectories, speeds, strict=True)]
    for key in ("updraft", "pressure"):
        by_key = [own[key] for own in rises if key in own]
        if sum(rise.excess for rise in by_key) > 0.0:
            worst = max(by_key, key=lambda rise: rise.excess)
            cause = (
                f"the {motion} and the {key} disagree: the air's path spans {worst.own:.4g} m by the one, and "
                f"{worst.expected:.4g} m by the other; they were read as {series.reading(['time', motion, key])}"
            )
            raise InputError.at(series.header_place, f"{cause}; {height_checks.UNIT_ADVICE}")
    if motion == "height" and not (any(rises) or series.variables[motion].unit) and "temperature" in series.variables:
        for times, values in trajectories:
            slack = 2.0 + _WEATHER[1] * float(np.ptp(times))
            if height_checks.is_too_shallow(values["height"], values["temperature"], slack):
                cause = "the temperature changes too much for heights in m"
                raise InputError.at(series.header_place, f"{cause}; {height_checks.UNIT_ADVICE}")


def _air_keys(series: Series) -> list[str]:
    found = series.variables
    keys = trajectory_water.water_keys(series) + [key for key in HISTORY if key in found and key != "total water"]
    if "theta" in found and "temperature" not in found:
        if "pressure" not in found:
            cause = f"'{found['theta'].heading}' is a potential temperature, which needs the pressure"
            raise InputError.at(series.header_place, f"{cause}; add p or T to the file, or remove it")
        keys.append("theta")
    return keys


def _require_humidity(series: Series, pars: Section, keys: list[str]) -> None:
    has_air = "pressure" in keys and ("temperature" in keys or "theta" in keys)
    if has_air and not trajectory_water.VOCABULARY.keys() & keys and not pars.given("supersaturation0"):
        cause = "the trajectory has T and p, but no humidity that is known: name it qt, qv or rh in the file"
        advice = "or give this (0 is saturated)"
        raise pars.error("supersaturation0", "; ".join([f"{cause}, {advice}", *series.notices, *series.unused(keys)]))


def read_trajectories(settings: Settings, pars: Section, only: int | None, start: float) -> list[Trajectory]:
    """Those of `trajectory_table`, or `only` this one. Each begins at `start`."""
    series = read_series(settings.data_file(pars, "trajectory_table"), _VOCABULARY, _NEEDS, has_many=True)
    filled = {key: own for key, own in series.variables.items() if np.isfinite(own.values).any()}
    empty = [f"{own.heading} (all missing)" for key, own in series.variables.items() if key not in filled]
    series = series._replace(variables=filled, others=(*empty, *series.others))
    found, file = series.variables, series.header_place.file
    if "time" not in found or not found.keys() & {"height", "updraft"}:
        raise InputError.at(series.header_place, f"a trajectory needs {_NEEDS}")
    # A height with fewer dimensions than the updraft is an axis, or where the trajectories began.
    has_heights = "height" in found and found["height"].values.size >= found.get("updraft", found["height"]).values.size
    motion = "height" if has_heights else "updraft"
    keys = ["time", motion, *_air_keys(series)]
    _require_humidity(series, pars, keys)
    settings.notices += series.notices + series.unused([*keys, "id", "updraft"])
    has_both = has_heights and "updraft" in found
    if has_both:
        settings.notices.append(f"{file}: '{found['updraft'].heading}' is not used, as the heights give the motion")
    has_speeds = has_both and set(found["updraft"].dimensions) == set(found["height"].dimensions)
    has_speeds = (
        has_speeds and series.is_convertible("updraft") and found["updraft"].values.size == found["height"].values.size
    )
    arrays = _by_trajectory_and_time(series, [*keys, "updraft"] if has_speeds else keys)
    all_speeds = arrays.pop("updraft") if has_speeds else None
    is_complete = np.logical_and.reduce([np.isfinite(own) for own in arrays.values()])
    places = _rows_of_each(series, is_complete.shape)
    if only and only > len(places):
        raise pars.error("trajectory_number", f"{file} has {len(places):,}")
    trajectories, speeds, incomplete = [], [], 0
    specific = trajectory_water.specific_keys(series, keys)
    for number in [only] if only else range(1, len(places) + 1):
        n, all_rows = places[number - 1]
        rows = all_rows[is_complete[n, all_rows]]
        incomplete += all_rows.size - rows.size
        times, values = _checked(series, number, rows, {key: own[n, rows] for key, own in arrays.items()}, start)
        trajectories.append(Trajectory(times, trajectory_water.as_mixing_ratio(values, specific)))
        speeds.append(None if all_speeds is None else all_speeds[n, rows])
    _check_motion(series, motion, trajectories, speeds)
    if incomplete:
        settings.notices.append(f"{file}: rows with a missing value are left out: {incomplete:,} in all")
    spans = [own.times[-1] - start for own in trajectories]
    lasting = " to ".join(dict.fromkeys(f"{span:g}" for span in (min(spans), max(spans))))
    which = (
        f"trajectory {only} of {len(places):,}" if only else f"{len(places):,} trajector{'ies' if places[1:] else 'y'}"
    )
    if only and "id" in found and len(is_complete) == 1 and found["id"].values.shape == is_complete.shape[1:]:
        which += f" (id {found['id'].values[places[only - 1][1][0]]:.15g})"
    per_moist_air = f"; per kg of moist air: {', '.join(specific)}" if specific else ""
    settings.readings["trajectory_table"] = series.reading(keys) + per_moist_air
    settings.readings["trajectory_table holds"] = (
        f"{which}, lasting {lasting} s from the first row, which is t={start:g}"
    )
    return trajectories
