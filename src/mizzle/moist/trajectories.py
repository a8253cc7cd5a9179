"""A model's trajectories, for parcels to follow."""

import re
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.config.section import Section
from mizzle.config.settings import Settings
from mizzle.errors import InputError
from mizzle.io.inputs.series import Quantity, Series, read_series
from mizzle.moist import air_names
from mizzle.moist.lifting import HISTORY, Updraft, make_updraft
from mizzle.physics.moist_air import COLDEST, WARMEST

_VOCABULARY = {
    "time": Quantity("time t seconds time_start start_utc", "s"),
    "id": Quantity("id parcel trajectory traj particle parcel_id trajectory_id traj_id particle_id", "1"),
    "height": air_names.HEIGHT,
    "updraft": Quantity("w updraft wa vertical_velocity upward_air_velocity", "m/s"),
    "temperature": air_names.TEMPERATURE,
    "pressure": air_names.PRESSURE,
    "total water": Quantity("qt q_t rt r_t qtot qw total_water total_water_mixing_ratio", "kg/kg"),
    "vapour": Quantity("qv q_v rv r_v vapour vapor", "kg/kg"),
    "liquid": Quantity("ql q_l qc q_c rl rc", "kg/kg"),
    "relative humidity": air_names.HUMIDITIES["relative humidity"],
    "dissipation": Quantity("eps epsilon \u03b5 dissipation dissipation_rate diss", "W/kg"),
}
_NEEDS = "the time, and w or z; it may have T, p, the total water qt, the dissipation eps, and each trajectory's id"
_RANGES = {
    "updraft": (-60.0, 60.0),
    "temperature": (150.0, WARMEST),
    "pressure": (1e3, 1.2e5),
    "total water": (1e-7, 0.05),
    "vapour": (1e-7, 0.05),
    "dissipation": (0.0, 2.0),
}
_CALMEST = 1e-10  # W/kg. The fits for turbulence have no value at 0.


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
    """For each trajectory, its place in the arrays. Those that share their rows are in the order of their ids."""
    ids = series.variables.get("id")
    if shape[0] > 1 or ids is None or ids.dimensions != series.variables["time"].dimensions:
        return [(n, np.arange(shape[1])) for n in range(shape[0])]
    if np.isnan(ids.values).any():
        raise InputError.at(series.place(int(np.isnan(ids.values).argmax())), "the trajectory's id is missing")
    order = np.argsort(ids.values, kind="stable")
    return [(0, rows) for rows in np.split(order, np.flatnonzero(np.diff(ids.values[order])) + 1)]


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
    if "temperature" in values:
        refuse_first(values["temperature"][:1] < COLDEST, f"the air starts below {COLDEST:.0f} K")
    if "liquid" in values:
        values["total water"] = values.pop("vapour") + values.pop("liquid")
    if "dissipation" in values:
        values["dissipation"] = values["dissipation"].clip(_CALMEST)
    return Trajectory(start + (times - times[0]), values)


def _water_keys(series: Series) -> list[str]:
    """Without the total water, its parts give it. A humidity alone can only give the start."""
    for keys in (["total water"], ["vapour", "liquid"], ["vapour"], ["relative humidity"]):
        if series.variables.keys() >= set(keys):
            return keys
    return []


def read_trajectories(settings: Settings, pars: Section, only: int | None, start: float) -> list[Trajectory]:
    """Those of `trajectory_table`, or `only` this one. Each begins at `start`."""
    series = read_series(settings.data_file(pars, "trajectory_table"), _VOCABULARY, _NEEDS, has_many=True)
    series = series._replace(variables={k: own for k, own in series.variables.items() if np.isfinite(own.values).any()})
    found, file = series.variables, series.header_place.file
    if "time" not in found or not found.keys() & {"height", "updraft"}:
        raise InputError.at(series.header_place, f"a trajectory needs {_NEEDS}")
    # A height with fewer dimensions than the updraft is an axis, or where the trajectories began.
    has_heights = "height" in found and found["height"].values.size >= found.get("updraft", found["height"]).values.size
    keys = ["time", "height" if has_heights else "updraft", *_water_keys(series)]
    keys += [key for key in HISTORY if key in found and key not in keys]
    settings.notices += series.notices
    if has_heights and "updraft" in found:
        settings.notices.append(f"{file}: '{found['updraft'].heading}' is not used, as the heights give the motion")
    arrays = _by_trajectory_and_time(series, keys)
    is_complete = np.logical_and.reduce([np.isfinite(own) for own in arrays.values()])
    places = _rows_of_each(series, is_complete.shape)
    if only and only > len(places):
        raise pars.error("trajectory_number", f"{file} has {len(places):,}")
    trajectories, incomplete = [], 0
    for number in [only] if only else range(1, len(places) + 1):
        n, all_rows = places[number - 1]
        rows = all_rows[is_complete[n, all_rows]]
        incomplete += all_rows.size - rows.size
        trajectories.append(_checked(series, number, rows, {key: own[n, rows] for key, own in arrays.items()}, start))
    if incomplete:
        settings.notices.append(f"{file}: rows with a missing value are left out: {incomplete:,} in all")
    spans = [own.times[-1] - start for own in trajectories]
    lasting = " to ".join(dict.fromkeys(f"{span:g}" for span in (min(spans), max(spans))))
    which = (
        f"trajectory {only} of {len(places):,}" if only else f"{len(places):,} trajector{'ies' if places[1:] else 'y'}"
    )
    settings.readings["trajectory_table"] = series.reading(keys)
    settings.readings["trajectory_table holds"] = (
        f"{which}, lasting {lasting} s from the first row, which is t={start:g}"
    )
    return trajectories
