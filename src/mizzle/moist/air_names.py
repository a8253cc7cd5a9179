"""The names and units by which files know the quantities of the air."""

from mizzle.io.inputs.series import Quantity

HEIGHT = Quantity("z height hght alt altitude geopotential_height gph hgt zp", "m")
PRESSURE = Quantity(
    "p pressure pres press prs air_pressure bar_pres plev",
    "Pa",
    ((20, 115, "kPa"), (200, 1150, "hPa"), (1e4, 1.2e5, "Pa")),
)
_KELVIN_OR_CELSIUS = ((-100.0, 60.0, "C"), (150.0, 350.0, "K"))
TEMPERATURE = Quantity("T temperature temp tdry air_temperature tabs ta", "K", _KELVIN_OR_CELSIUS)
THETA = Quantity("theta thta th potential_temperature air_potential_temperature", "K")
HUMIDITIES = {
    "dew point": Quantity(
        "dewpoint dew_point dwpt td tdew dp dew_point_temperature dewpoint_temperature", "K", _KELVIN_OR_CELSIUS
    ),
    "relative humidity": Quantity("rh relh relative_humidity", "1", ((0.0, 1.1, "fraction"), (2.0, 120.0, "%"))),
    "mixing ratio": Quantity(
        "qv mixr mr rv r mixing_ratio humidity_mixing_ratio water_vapor_mixing_ratio vapour vapor", "kg/kg"
    ),
    "specific humidity": Quantity("q sh hus specific_humidity", "kg/kg"),
    "vapour pressure": Quantity("e vapour_pressure vapor_pressure", "Pa", ((0, 60, "hPa"), (100, 1e4, "Pa"))),
}
