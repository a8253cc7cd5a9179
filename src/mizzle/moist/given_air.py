"""Air that a program sets in mid-run, and the checks on it. Every array has a value for each cell."""

from collections.abc import Mapping

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.errors import InputError
from mizzle.moist.parcel import PASCAL_HINT
from mizzle.moist.tables import KELVIN_HINT
from mizzle.physics import moist_air

MOST_SUPERSATURATION = 0.2  # Far above a cloud's, as a host's whole step comes at once.
_HIGHEST_PRESSURE = 1.2e5


def check_range(name: str, values: Floats, low: float, high: float, hint: str) -> None:
    if not low <= values.min() <= values.max() <= high:
        cell = int(np.argmin((low <= values) & (values <= high)))
        where = f" in cell {cell}" if values.size > 1 else ""
        raise InputError(f"set_air: {name}={values.flat[cell]:.6g}{where} is outside {low:.6g} to {high:.6g}; {hint}")


def check_temperature(values: Floats) -> None:
    check_range("temperature", values, moist_air.COLDEST, moist_air.WARMEST, KELVIN_HINT)


def check_humidity(vapour: Floats, supersaturation: Floats) -> None:
    check_range("vapour", vapour, 0.0, 0.4, "this is in kg for each kg of dry air, so 15 g/kg is 0.015")
    hint = "this is a fraction, and 0 is saturated; if it follows from the other values, take shorter steps"
    check_range("supersaturation", supersaturation, -1.0, MOST_SUPERSATURATION, hint)


@kernel
def _saturation_pressures(temperature: Floats, out: Floats) -> None:
    for cell in range(out.size):
        out[cell] = moist_air.saturation_pressure(temperature[cell])


def completed(given: Mapping[str, Floats], present: Floats, least_pressure: float) -> Floats:
    """Rows of the pressure, temperature and vapour. What is not `given` stays as it is at `present`."""
    pressure, temperature, vapour = present
    air = np.array([given.get("pressure", pressure), given.get("temperature", temperature), vapour])
    if "pressure" in given:
        check_range("pressure", air[0], least_pressure, _HIGHEST_PRESSURE, PASCAL_HINT)
    check_temperature(air[1])
    _saturation_pressures(air[1], saturated := np.empty(vapour.size))
    ratio = moist_air.DRY_GAS / moist_air.VAPOUR_GAS
    if "supersaturation" in given:
        check_humidity(vapour, given["supersaturation"])
        partial = (1.0 + given["supersaturation"]) * saturated
        air[2] = ratio * partial / (air[0] - partial)
    else:
        air[2] = given.get("vapour", vapour)
    check_humidity(air[2], given.get("supersaturation", air[0] * air[2] / (ratio + air[2]) / saturated - 1.0))
    return air
