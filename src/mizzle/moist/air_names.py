"""The names and units by which files know the quantities of the air."""

from mizzle.io.inputs.meanings import Quantity

# Marks of a missing value, each only for quantities that can hardly have that value.
_FAR_BELOW = (-999.9, -999.99, -9999.9, -9999.99)
NEGATIVE_MARKS = (-99.0, -99.9, -99.99, *_FAR_BELOW)
_MARKS = (*NEGATIVE_MARKS, 999.0, 999.9, 9999.0, 9999.9, 99999.0)

HEIGHT = Quantity("z height hght alt altitude geopotential_height gph hgt zp", "m", marks=(*_FAR_BELOW, 99999.0))
PRESSURE = Quantity(
    "p pressure pres press prs air_pressure bar_pres plev pa presh pressure_level",
    "Pa",
    ((20, 115, "kPa"), (200, 1150, "hPa"), (1e4, 1.2e5, "Pa")),
    NEGATIVE_MARKS,
)
_KELVIN_OR_CELSIUS = ((-100.0, 60.0, "C"), (150.0, 350.0, "K"))
TEMPERATURE = Quantity("T temperature temp tdry air_temperature tabs ta tk", "K", _KELVIN_OR_CELSIUS, _MARKS)
THETA = Quantity("theta thta th potential_temperature air_potential_temperature", "K", marks=NEGATIVE_MARKS)
HUMIDITIES = {
    "dew point": Quantity(
        "dewpoint dew_point dwpt td tdew dp dew_point_temperature dewpoint_temperature", "K", _KELVIN_OR_CELSIUS, _MARKS
    ),
    "relative humidity": Quantity(
        "rh relh relative_humidity relhum hur", "1", ((0.0, 1.1, "fraction"), (2.0, 120.0, "%")), _MARKS
    ),
    "mixing ratio": Quantity(
        "qv q_v mixr mr rv r_v r qvapor mixing_ratio humidity_mixing_ratio water_vapor_mixing_ratio "
        "water_vapour_mixing_ratio vapour vapor",
        "kg/kg",
        marks=NEGATIVE_MARKS,
    ),
    "specific humidity": Quantity("q sh hus specific_humidity", "kg/kg", marks=NEGATIVE_MARKS),
    "vapour pressure": Quantity(
        "e vapour_pressure vapor_pressure water_vapor_partial_pressure_in_air",
        "Pa",
        ((0, 60, "hPa"), (100, 1e4, "Pa")),
        NEGATIVE_MARKS,
    ),
}
