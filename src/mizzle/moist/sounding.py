"""A sounding, from any of the usual measures of height, temperature and humidity."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import Section
from mizzle.config.settings import Settings
from mizzle.errors import InputError, Place
from mizzle.io.inputs.series import Series, read_series
from mizzle.moist import air_names, height_checks
from mizzle.moist.tables import KELVIN_HINT
from mizzle.physics import moist_air
from mizzle.physics.moist_air import DRY_GAS, GRAVITY, HEAT_CAPACITY, VAPOUR_GAS

_VOCABULARY = {
    "height": air_names.HEIGHT,
    "pressure": air_names.PRESSURE,
    "temperature": air_names.TEMPERATURE,
    "theta": air_names.THETA,
} | air_names.HUMIDITIES
_NEEDS = (
    "two or more rows of z (or height) in m, or of p; of T, or theta in K; and of the dew point Td, rh, "
    "the mixing ratio qv in kg/kg (or qv_g_kg), or the specific humidity q"
)
_RATIO, _KAPPA = DRY_GAS / VAPOUR_GAS, DRY_GAS / HEAT_CAPACITY
_DEEPEST = 14_000.0  # m. No run gets higher, and there theta may take any value.
_HYDROSTATIC_PASSES = 12
_SATURATED = -0.002  # Of S: what rounding the dew point to a tenth of a degree can hide.
_HEIGHT_MISFIT = 0.15, 20.0  # A share of the depth, and m, by which heights may differ from the hypsometric ones.
_MOST_DEW_EXCESS = 2.0  # K above the temperature. A wet sensor gives less.
GROUND_LAYER = 25.0  # m. Heights that begin within it count from the ground.


class Sounding(NamedTuple):
    """By rising level."""

    height: Floats  # As the file has it; from the lowest level if it has none.
    pressure: Floats
    temperature: Floats
    theta: Floats
    vapour: Floats
    has_own_pressure: bool
    places: list[Place]

    def supersaturation(self) -> Floats:
        return self.pressure * self.vapour / (_RATIO + self.vapour) / _saturation_pressures(self.temperature) - 1.0


def _saturation_pressures(temperatures: Floats) -> Floats:
    return np.array([moist_air.saturation_pressure(own) for own in temperatures.clip(100.0).tolist()])


def _vapour(kind: str, values: Floats, pressure: Floats, temperature: Floats) -> Floats:
    """The mixing ratio. Relative humidities are over liquid water."""
    if kind == "mixing ratio":
        return values
    if kind == "specific humidity":
        return values / (1.0 - values.clip(max=0.5))
    if kind == "dew point":
        values = _saturation_pressures(values)
    elif kind == "relative humidity":
        values = values * _saturation_pressures(temperature)
    return _RATIO * values / (pressure - values)


def _keys(series: Series, is_for_shaft: bool) -> list[str]:
    """What is measured comes before what an archive derives from it, by formulas that differ from ours.

    But a shaft's table of z, theta and qv is used as it stands, whatever else it has.
    """
    found = {key for key, own in series.variables.items() if np.isfinite(own.values).any()}
    modelled = ["height", "theta", "mixing ratio"]
    is_modelled = is_for_shaft and series.layout == "a table" and found.issuperset(modelled)
    if is_modelled and np.nanmin(series.in_si("height")) <= GROUND_LAYER:
        return modelled
    levels, temperatures, humidities = (
        [key for key in keys if key in found]
        for keys in (("height", "pressure"), ("temperature", "theta"), air_names.HUMIDITIES)
    )
    if not (levels and temperatures and humidities):
        raise InputError.at(series.header_place, f"the sounding needs {_NEEDS}")
    return [*levels, temperatures[0], humidities[0]]


def _rising_rows(series: Series, columns: dict[str, Floats]) -> list[int]:
    """Those that are complete, from the lowest up. A balloon may dip, or a level be repeated; a table may not."""
    rows = np.flatnonzero(np.isfinite(list(columns.values())).all(axis=0))
    if rows.size < 2:
        raise InputError.at(series.header_place, f"the sounding needs {_NEEDS}")
    ups = np.array([sign * columns[key] for key, sign in (("height", 1.0), ("pressure", -1.0)) if key in columns])
    if (np.diff(ups[0, rows]) < 0.0).mean() > 0.9 and ups[0, rows[-1]] < ups[0, rows[0]]:
        rows = rows[::-1]
    highest = np.maximum.accumulate(ups[:, rows], axis=1)
    is_new = np.append(True, (ups[:, rows[1:]] > highest[:, :-1]).all(axis=0))
    is_measured = len(ups) == 2 or not series.lines
    if not is_new.all() and not (is_measured and is_new.sum() > max(1, 0.2 * rows.size)):
        cause = "the heights must rise from row to row" + (", and the pressure fall" if "pressure" in columns else "")
        raise InputError.at(series.place(int(rows[is_new.argmin()])), cause)
    return rows[is_new].tolist()


def _completed(columns: dict[str, Floats], places: list[Place], anchor: tuple[float | None, float]) -> Sounding:
    """The height or the pressure that is lacking follows from dp/dz = -rho g."""
    humidity = next(key for key in air_names.HUMIDITIES if key in columns)
    height = columns.get("height", np.zeros(len(places)))
    pressure = columns.get("pressure", np.full(len(places), anchor[1]))
    for _ in range(1 if "pressure" in columns else _HYDROSTATIC_PASSES):
        exner = (pressure / 1e5) ** _KAPPA
        temperature = columns["temperature"] if "temperature" in columns else columns["theta"] * exner
        theta = columns.get("theta", temperature / exner)
        vapour = _vapour(humidity, columns[humidity], pressure, temperature)
        moisture = (1.0 + vapour.clip(0.0, 0.1) / _RATIO) / (1.0 + vapour.clip(0.0, 0.1))
        virtual = temperature.clip(100.0) * moisture
        scale_heights = DRY_GAS / GRAVITY * 0.5 * (virtual[1:] + virtual[:-1])
        if "height" not in columns:
            height = np.append(0.0, np.cumsum(-scale_heights * np.diff(np.log(pressure))))
        if "pressure" not in columns:
            depth = np.append(0.0, np.cumsum(np.diff(height) / scale_heights))
            level = height[0] if anchor[0] is None else anchor[0]
            below_first = min(max(height[0] - level, 0.0), GROUND_LAYER) / scale_heights[0]
            pressure = anchor[1] * np.exp(np.interp(level, height, depth) - below_first - depth)
    return Sounding(height, pressure, temperature, theta, vapour, "pressure" in columns, places)


def _check_heights(series: Series, sounding: Sounding) -> None:
    if sounding.has_own_pressure:
        expected = height_checks.hypsometric(sounding.pressure, sounding.temperature)
        rise = height_checks.compared(sounding.height, expected, *_HEIGHT_MISFIT)
        if rise.excess > 0.0:
            cause = (
                f"the height and the pressure disagree: the levels span {rise.own:.5g} m by the one, and "
                f"{rise.expected:.5g} m by the other; they were read as {series.reading(['height', 'pressure'])}"
            )
            raise InputError.at(series.header_place, f"{cause}; {height_checks.UNIT_ADVICE}")
    elif not series.variables["height"].unit and height_checks.is_too_shallow(sounding.height, sounding.theta, 2.0):
        cause = "the temperature changes too much for heights in m"
        raise InputError.at(series.header_place, f"{cause}; {height_checks.UNIT_ADVICE}")


def _summary(sounding: Sounding) -> str:
    height, is_saturated = sounding.height, sounding.supersaturation() > _SATURATED
    lowest = f"{height[0]:.0f} m, {sounding.pressure[0] / 100:.1f} hPa and {sounding.temperature[0] - 273.15:.1f} C"
    changes = np.flatnonzero(np.diff(is_saturated, prepend=False, append=False))
    layers = [f"from {height[first]:.0f} to {height[end - 1]:.0f} m" for first, end in changes.reshape(-1, 2)]
    saturated = ", ".join(layers[:3]) + (" and higher up" if layers[3:] else "") if layers else "nowhere"
    return f"{height.size:,} levels up to {height[-1]:.0f} m; the lowest at {lowest}; saturated {saturated}"


def read_sounding(
    settings: Settings, pars: Section, anchor: tuple[float | None, float | None], is_for_shaft: bool = False
) -> Sounding:
    """The file of `sounding_table`. Without pressures it takes `anchor`: a height, or its first, and p there."""
    series = read_series(settings.data_file(pars, "sounding_table"), _VOCABULARY, _NEEDS)
    keys = _keys(series, is_for_shaft)
    columns = {key: np.squeeze(series.in_si(key)) for key in keys}
    if len({own.shape for own in columns.values()}) > 1 or columns[keys[0]].ndim != 1:
        raise InputError.at(series.header_place, f"this is not one profile; the sounding needs {_NEEDS}")
    if "pressure" not in columns and anchor[1] is None:
        raise pars.error("pressure0", "the sounding has no pressures, so give that at the parcel's start")
    rows = _rising_rows(series, columns)
    settings.notices += series.notices + series.unused(keys)
    if left_out := columns[keys[0]].size - len(rows):
        file, levels = series.header_place.file, "1 level is" if left_out == 1 else f"{left_out} levels are"
        settings.notices.append(f"{file}: {levels} left out, for a missing value or for not lying above the last")
    columns, places = {key: own[rows] for key, own in columns.items()}, [series.place(row) for row in rows]
    ranges = {"pressure": (1.0, 1.2e5), "temperature": (150.0, 350.0), "dew point": (100.0, 350.0)}
    for key in filter(columns.__contains__, ranges):
        for n in np.flatnonzero((columns[key] < ranges[key][0]) | (columns[key] > ranges[key][1]))[:1]:
            raise InputError.at(places[n], f"the {key} is out of range; it was read as {series.reading([key])}")
    sounding = _completed(columns, places, (anchor[0], anchor[1] or 0.0))
    is_low = sounding.height < sounding.height[0] + _DEEPEST
    humidity, is_too_moist = keys[-1], sounding.vapour > 0.05
    advice = f"it was read as {series.reading([humidity])}; give its unit in brackets"
    if humidity == "mixing ratio":
        advice = "qv is in kg/kg, and qv_g_kg in g/kg"
    elif humidity == "dew point":
        advice += ", as in 'Td [F]'"
        is_too_moist |= columns[humidity] > sounding.temperature + _MOST_DEW_EXCESS
    name = "vapour" if humidity == "mixing ratio" else humidity
    faults = {
        f"theta is out of range; {KELVIN_HINT}": (sounding.theta < 200.0) | ((sounding.theta > 500.0) & is_low),
        f"the {name} is out of range; {advice}": (sounding.vapour < 0.0) | (is_too_moist & is_low),
    }
    for cause, is_faulty in faults.items():
        if is_faulty.any():
            raise InputError.at(places[is_faulty.argmax()], cause)
    if "height" in columns:
        _check_heights(series, sounding)
    settings.readings |= {"sounding_table": series.reading(keys), "sounding_table holds": _summary(sounding)}
    return sounding
