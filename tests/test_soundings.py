"""Soundings as archives write them, from an atmosphere that is known in closed form."""

import numpy as np
import pytest
import xarray

from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.moist.lifting import PRESSURE, TEMPERATURE, ground_cell, supersaturations
from plain_parcel import RD, RV, G, saturated

GROUND, Z = 345.0, np.arange(0.0, 5001.0, 250.0)
NO_AIR = dict(temperature0=None, pressure0=None, supersaturation0=None)


def atmosphere(z):
    """The virtual temperature falls by 6 K/km, and the mixing ratio by a factor of e in 2 km."""
    virtual, r = 297.0 - 6e-3 * z, 0.013 * np.exp(-z / 2e3)
    p, T = 96600.0 * (virtual / 297.0) ** (G / (RD * 6e-3)), virtual * (1 + r) / (1 + r * RV / RD)
    e = p * r / (RD / RV + r)
    x = np.log(e / 611.2)
    theta = T * (1e5 / p) ** (RD / 1005.0)
    return dict(z=z + GROUND, p=p, T=T, theta=theta, r=r, e=e, rh=e / saturated(T), dew=243.5 * x / (17.67 - x))


AIR = atmosphere(Z)
HPA, CELSIUS = AIR["p"] / 100, AIR["T"] - 273.15


def table(header, *columns, step=1):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in np.column_stack(columns)[::step].tolist())


def wyoming():
    rule = "-" * 42 + "\n"
    text = f"<H2>72357 Observations</H2><PRE>\n{rule}   PRES   HGHT   TEMP   DWPT   RELH   MIXR\n"
    text += f"    hPa     m      C      C      %    g/kg\n{rule} 1000.0     36\n"
    for p, z, T, dew in zip(HPA, AIR["z"], CELSIUS, AIR["dew"], strict=True):
        text += f"{p:7.2f}{z:7.0f}{T:7.3f}{dew:7.2f}{50:7d}{1:7.2f}\n"
    return text + "  400.0   7000  -30.0            12\n</PRE><H3>Station information</H3>\n  Station number: 72357\n"


def arm():
    """The balloon waits on the ground, dips, and loses a reading."""
    rows = np.array([0, 0, 1, 2, 1, 2, *range(3, Z.size)])
    values = dict(alt=(AIR["z"], "m"), pres=(HPA, "hPa"), tdry=(CELSIUS, "degC"), rh=(100 * AIR["rh"], "%"))
    data = xarray.Dataset({name: ("time", own[rows], dict(units=unit)) for name, (own, unit) in values.items()})
    data["tdry"][-2] = -9999.0
    return data


WYOMING_CSV = "pressure_hPa,geopotential height_m,temperature_C,relative humidity_%"
SOUNDINGS = {
    "Wyoming": wyoming(),
    "Wyoming's CSV": table(WYOMING_CSV, HPA, AIR["z"], CELSIUS, 100 * AIR["rh"]),
    "ARM": arm(),
    "no units": table("z,p,T,Td", AIR["z"], HPA, CELSIUS, AIR["dew"]),
    "from the top": table("z [km],p [Pa],theta,qv", AIR["z"] / 1e3, AIR["p"], AIR["theta"], AIR["r"], step=-1),
    "a row of units": table("p,T,q\nkPa,K,g/kg", HPA / 10, AIR["T"], 1e3 * AIR["r"] / (1 + AIR["r"])),
    "vapour pressure": table("Pressure (mb),Temp (°C),e (hPa)", HPA, CELSIUS, AIR["e"] / 100),
}


@pytest.fixture
def air_of(make):
    def air_of(content, sample="parcel", **changes):
        run = make(sample, **(NO_AIR if sample == "parcel" else {}) | changes, sounding_table="air")
        if isinstance(content, str):
            (run.directory / "air").write_text(content, encoding="utf-8")
        else:
            content.to_netcdf(run.directory / "air", engine="scipy")
        model = Model(run.directory)
        return model.modules[0].lifting(model.setup.grid), model

    return air_of


def assert_air(air, z):
    expected = atmosphere(z)
    assert air[PRESSURE] == pytest.approx(expected["p"], rel=1e-4)
    assert air[TEMPERATURE] == pytest.approx(expected["T"], abs=0.02)
    assert 1 + supersaturations(air[None])[0] == pytest.approx(expected["rh"], abs=1e-3)


@pytest.mark.parametrize("name", SOUNDINGS)
def test_a_parcel_starts_from_a_level_and_a_shaft_from_the_ground(air_of, name):
    assert_air(air_of(SOUNDINGS[name], pressure0=float(atmosphere(620.0)["p"]))[0].initial[0], 620.0)
    shaft = air_of(SOUNDINGS[name], "rain_shaft")[0]
    cell = ground_cell(shaft) + 30
    assert_air(shaft.initial[cell], shaft.at_mass(shaft.edges[cell : cell + 2].mean(), 1))


def test_a_level_by_its_height_and_what_check_says(air_of):
    lifting, model = air_of(wyoming(), height0=1000.0)
    assert_air(lifting.initial[0], 1000.0 - GROUND)
    assert_air(air_of(wyoming())[0].initial[0], 0.0)
    said = ("Wyoming's text", "dew point from 'DWPT' in C", "the lowest at 345 m, 966.0 hPa", "2 levels are left out")
    assert all(words in model.describe() for words in said)


def test_without_pressures_the_parcels_own_anchors_the_sounding(air_of):
    text = table("height,theta,rh", AIR["z"], AIR["theta"], AIR["rh"])
    assert_air(air_of(text, height0=GROUND + 900, pressure0=float(atmosphere(900.0)["p"]))[0].initial[0], 900.0)
    with pytest.raises(InputError, match="pressure0: the sounding has no pressures"):
        air_of(text)


@pytest.mark.parametrize(
    "text, changes, cause",
    [
        (wyoming(), dict(height0=100.0), "heights go from 345 to 5345 m"),
        (wyoming(), dict(pressure0=1e5), "goes from 96600 to"),
        (wyoming(), dict(pressure0=9e4, height0=900.0), "not both"),
        (wyoming(), dict(temperature0=290.0), "not both"),
        (wyoming() * 2, {}, "a second sounding"),
        (table("p,T", HPA, CELSIUS), {}, "dew point"),
        (table("p,T [K],rh", HPA, CELSIUS, AIR["rh"]), {}, "air:2: the temperature is out of range"),
        (table("p,T,qv", HPA, CELSIUS, 1e3 * AIR["r"]), {}, "air:2: .*qv_g_kg"),
        (table("p [psi],T,rh", HPA, CELSIUS, AIR["rh"]), {}, "'psi', which cannot be turned into Pa"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_doubtful_soundings_are_refused(air_of, text, changes, cause):
    with pytest.raises(InputError, match=cause):
        air_of(text, **changes)
