"""The water of a model's trajectories, from whichever parts of it the file has."""

import re

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.table_units import spellings
from mizzle.errors import InputError
from mizzle.io.inputs.meanings import Quantity
from mizzle.io.inputs.series import Series, Variable
from mizzle.moist import air_names

_NAMES = {
    "total water": "qt q_t rt r_t qtot qw total_water total_water_mixing_ratio total_water_specific_humidity "
    "mass_fraction_of_water_in_air",
    "vapour": "qv q_v rv r_v qvapor vapour vapor mixr humidity_mixing_ratio water_vapor_mixing_ratio "
    "water_vapour_mixing_ratio q hus specific_humidity",
    "liquid": "qc q_c rc qcloud ql q_l rl clw clwc qn cloud_liquid_water_mixing_ratio cloud_water_mixing_ratio "
    "mass_fraction_of_cloud_liquid_water_in_air specific_cloud_liquid_water_content",
    "rain": "qr q_r qrain rr crwc qpl qp rain_water_mixing_ratio rain_mixing_ratio mass_fraction_of_rain_in_air "
    "mass_fraction_of_liquid_precipitation_in_air specific_rain_water_content",
}
VOCABULARY = {key: Quantity(names, "kg/kg", marks=air_names.NEGATIVE_MARKS) for key, names in _NAMES.items()}
VOCABULARY["relative humidity"] = air_names.HUMIDITIES["relative humidity"]
_SPECIFIC_NAMES = {"q", "hus", "clw", "clwc", "crwc"}


def _is_specific(variable: Variable) -> bool:
    """Whether it is for each kg of moist air. A mixing ratio is for each kg of dry air."""
    for words in (*variable.descriptions, variable.heading):
        if found := re.search("(specific|mass.fraction)|mixing.ratio", words, re.I):
            return bool(found[1])
    heading = re.sub(r"[_ .]?\d+'.*", "", variable.heading)  # Of columns side by side.
    return any(name.lower() in _SPECIFIC_NAMES for name, _ in spellings(heading))


def water_keys(series: Series) -> list[str]:
    """Without the total water, its parts give it. A humidity alone can only give the start."""
    found = series.variables
    has_rain = "rain" in found and np.nanmax(found["rain"].values) > 0.0
    if found.keys() >= {"vapour", "liquid"} and (has_rain or "total water" not in found):
        return [key for key in ("vapour", "liquid", "rain") if key in found]
    if has_rain and "total water" in found:  # In SAM and DALES it does not.
        total, rain = found["total water"].heading, found["rain"].heading
        cause = f"'{total}' may or may not hold the rain water '{rain}'"
        raise InputError.at(series.header_place, f"{cause}; add it to '{total}' if it does not, and remove '{rain}'")
    return next(([key] for key in ("total water", "vapour", "relative humidity") if key in found), [])


def specific_keys(series: Series, keys: list[str]) -> list[str]:
    return [key for key in keys if key in _NAMES and _is_specific(series.variables[key])]


def as_mixing_ratio(values: dict[str, Floats], specific: list[str]) -> dict[str, Floats]:
    """With the parts summed: r_t = (sum of r + sum of q) / (1 - sum of q)."""
    parts = [key for key in _NAMES if key in values]
    if not parts:
        return values
    water = np.sum([values[key] for key in parts], axis=0) / (1.0 - sum(values[key] for key in specific))
    others = {key: own for key, own in values.items() if key not in parts}
    return others | {"vapour" if parts == ["vapour"] else "total water": water}
