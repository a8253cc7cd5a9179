"""Files that are easy to misread: each gives the right value, or is refused with what settles it."""

import numpy as np
import pytest
import xarray

from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.moist.lifting import PRESSURE, TEMPERATURE, VAPOUR
from plain_parcel import RD, RV, G, saturated
from test_size_files import EDGES, PER_LOG, SCANS, cells, columns, icartt

pytestmark = pytest.mark.filterwarnings("ignore:16 superdroplets are too few")
TIME = np.linspace(0.0, 600.0, 7)
Z, T = 500.0 + TIME, 290.0 - 6e-3 * TIME
P = 95000.0 * (T / 290.0) ** (G / (RD * 6e-3))
THETA = T * (1e5 / P) ** (RD / 1005.0)
TOTAL, CLOUD, RAIN = 0.010 + 1e-7 * TIME, 1e-6 * TIME, 5e-7 * TIME
QV, MOIST = TOTAL - CLOUD - RAIN, 1.0 + TOTAL
RH = P * QV / (RD / RV + QV) / saturated(T)
AIR = dict(time=TIME, z=Z, T=T, p=P)
NO_AIR = dict(temperature0=None, pressure0=None, supersaturation0=None, npar=16)


def dataset(**variables):
    """Each is its values, or those and its attributes. None leaves one of AIR out."""
    given = {name: own if isinstance(own, tuple) else (own,) for name, own in (AIR | variables).items()}
    return xarray.Dataset({name: ("time", *own) for name, own in given.items() if own[0] is not None})


def table(**variables):
    return columns(",".join(variables), *variables.values())


@pytest.fixture
def model_of(make):
    def model_of(content, setting="trajectory_table", sample="parcel", **changes):
        usual = NO_AIR if sample == "parcel" else {}
        if setting == "trajectory_table":
            usual = usual | dict(updraft=None, tmax=600.0)
        run = make(sample, **usual | changes | {setting: "file"})
        if isinstance(content, str):
            (run.directory / "file").write_text(content)
        else:
            content.to_netcdf(run.directory / "file", engine="scipy")
        return Model(run.directory)

    return model_of


def lifting_of(model):
    return model.modules[0].lifting(model.setup.grid)


GRAMS = dict(units="g/kg")
SAME_AIR = {
    "WRF": dataset(
        T=(THETA - 300, dict(description="perturbation potential temperature theta-t0", units="K")),
        tk=T, QVAPOR=QV, QCLOUD=CLOUD, QRAIN=RAIN,
    ),
    "SAM": dataset(T=None, TABS=T, QV=(1e3 * QV, GRAMS), QN=(1e3 * CLOUD, GRAMS), QP=(1e3 * RAIN, GRAMS)),
    "CM1": dataset(T=None, p=None, th=THETA, prs=P, qv=QV, qc=CLOUD, qr=RAIN),
    "DALES": dataset(qt=(TOTAL / MOIST, dict(long_name="Total water specific humidity"))),
    "ERA5": dataset(T=None, t=(T, dict(units="K")), q=QV / MOIST, clwc=CLOUD / MOIST, crwc=RAIN / MOIST),
    "CF": dataset(
        a=(QV / MOIST, dict(standard_name="specific_humidity")),
        b=((CLOUD + RAIN) / MOIST, dict(standard_name="mass_fraction_of_cloud_liquid_water_in_air")),
    ),
    "theta by its standard name": dataset(T=(THETA, dict(standard_name="air_potential_temperature")), qt=TOTAL),
    "theta by its long name": dataset(T=(THETA, dict(long_name="Potential temperature of the parcel")), qt=TOTAL),
    "T from theta": dataset(T=(T, dict(long_name="temperature from potential temperature")), qt=TOTAL),
    "a total without its rain": table(**AIR, qt=TOTAL - RAIN, qv=QV, qc=CLOUD, qr=RAIN),
    "km, and w": table(time=TIME, z_km=Z / 1e3, w=1 + 0 * Z, T=T, p=P, qt=TOTAL),
}  # fmt: skip


@pytest.mark.parametrize("name", SAME_AIR)
def test_each_models_names_give_the_same_air(model_of, name):
    lifting = lifting_of(model_of(SAME_AIR[name]))
    assert lifting.initial[0, [PRESSURE, TEMPERATURE, VAPOUR]] == pytest.approx([95000.0, 290.0, 0.010], rel=1e-6)
    forcing = lifting.forcing_at(500.0)
    assert (forcing.lift, forcing.temperature, forcing.gained) == pytest.approx((500.0, 287.0, 5e-5), rel=1e-5)


@pytest.mark.parametrize("name", ["relhum", "r"])
def test_a_relative_humidity_gives_the_start_and_the_rest_is_listed(model_of, name):
    model = model_of(dataset(**{name: (100 * RH, dict(units="%"))}, QICE=RAIN, qc=CLOUD))
    assert lifting_of(model).initial[0, VAPOUR] == pytest.approx(0.010, rel=1e-3)
    assert "these variables are not used: qc, QICE" in model.describe()


def test_trajectories_are_counted_as_the_file_has_them(model_of):
    text = "id,time,w\n7,0,1\n3,0,2\n7,600,1\n3,600,2\n"
    model = model_of(text, trajectory_number=1, temperature0=290.0, pressure0=9e4)
    assert lifting_of(model).forcing_at(100.0).lift == pytest.approx(100.0) and "1 of 2 (id 7)" in model.describe()


def test_coarse_samples_of_a_gusty_updraft_are_no_mismatch(model_of):
    speeds = np.array([-1.0, 2, -3, 1, -2, 2, -1])
    assert lifting_of(model_of(table(**AIR, w=speeds, qt=TOTAL))).forcing_at(500.0).lift == pytest.approx(500.0)


DOUBTFUL_TRAJECTORIES = {
    "supersaturation0: .*no humidity.*not used: moisture": dataset(moisture=QV),
    "no humidity.*not used: rh": dataset(rh=(RH, dict(long_name="relative humidity over ice"))),
    "may or may not hold the rain": dataset(qt=TOTAL, qr=RAIN),
    "the rain is outside": dataset(qv=QV, qc=CLOUD, qr=1e3 * RAIN),
    "needs the pressure": dataset(T=None, p=None, th=THETA),
    "T . 300 K": dataset(T=(THETA - 300, dict(description="perturbation potential temperature")), qt=TOTAL),
    "store T . 300 as theta": table(**AIR | dict(T=THETA - 300), QVAPOR=QV),
    "plain potential": dataset(T=(THETA, dict(long_name="liquid water potential temperature")), qt=TOTAL),
    "could both be the vapour": dataset(**dict.fromkeys("ab", (QV, dict(standard_name="specific_humidity")))),
    "height and the updraft disagree": table(**AIR | dict(z=Z / 1e3), w=1 + 0 * Z, qt=TOTAL),
    "height and the pressure disagree": table(**AIR | dict(z=Z / 0.3048), qt=TOTAL),
    "updraft and the pressure disagree": table(time=TIME / 60, w=1 + 0 * Z, T=T, p=P, qt=TOTAL),
    "too much for heights in m": table(time=TIME, z=Z / 1e3, T=T),
}


@pytest.mark.parametrize("cause", DOUBTFUL_TRAJECTORIES)
def test_doubtful_trajectories_are_refused(model_of, cause):
    with pytest.raises(InputError, match=cause):
        model_of(DOUBTFUL_TRAJECTORIES[cause])


@pytest.mark.parametrize("factor, unit", [(1e-3, "km"), (1 / 0.3048, "ft"), (G, None)])
def test_a_soundings_heights_must_fit_its_pressures(model_of, factor, unit):
    with pytest.raises(InputError, match="height and the pressure disagree"):
        model_of(table(z=factor * Z, p=P, T=T, qv=QV), "sounding_table")
    if unit:
        model = model_of(table(**{f"z [{unit}]": factor * Z}, p=P, T=T, qv=QV), "sounding_table", height0=800.0)
        assert lifting_of(model).initial[0, PRESSURE] == pytest.approx(P[3])


def test_a_soundings_theta_missing_values_and_fahrenheit(model_of):
    def start(content):
        return lifting_of(model_of(content, "sounding_table")).initial[0]

    assert start(dataset(T=(THETA, dict(long_name="potential temperature")), qv=QV))[TEMPERATURE] == pytest.approx(290)
    with pytest.raises(InputError, match="the dew point itself"):
        start(dataset(dp=(3 + 0 * T, dict(long_name="dew point depression"))))
    dew = T - 278.15
    assert start(table(z=Z, p=P, T=T, Td=np.append(-99.9, dew[1:])))[PRESSURE] == pytest.approx(P[1])
    with pytest.raises(InputError, match=r"dew point is out of range.*'Td \[F\]'"):
        start(table(z=Z, p=P, T=T, Td=32 + 1.8 * dew))
    vapour = start(table(z=Z, p=P, T=T, Td_F=32 + 1.8 * dew))[VAPOUR]
    assert P[0] * vapour / (RD / RV + vapour) == pytest.approx(saturated(285.0), rel=1e-3)


LISTED = f"Bin edges, diameter (nm): {cells(EDGES, ', ')}"
AEROSOL = dict(setting="aerosol_table", aerosol_concentration=None, aerosol_radius=None, aerosol_sigma=None)
AEROSOL |= dict(aerosol_kappa=0.6, temperature0=283.0, pressure0=9e4, supersaturation0=-0.02, table_scan=2)
TOTAL_OF_SCAN = f"{SCANS[1].sum():g} per cm^3"


@pytest.mark.parametrize(
    "description, comment",
    [
        ("dN/dlogD, upper diameter {1:.6f} nm", ""),
        ("dN/dlogD, lower bound {0:.6f} nm diameter", ""),
        ("dN/dlogD, diameter up to {1:.6f} nm", ""),
        ("dN/dlogD, edge at diameter {1:.6f} nm", ""),
        ("dN/dlogD, diameter {1:.6f} nm", "Sizes are the upper edges of the bins"),
    ],
)
def test_one_edge_of_each_bin_is_not_its_centre(model_of, description, comment):
    with pytest.raises(InputError, match="give their 5 edges in table_diameters"):
        model_of(icartt(description, comment), **AEROSOL)
    model = model_of(icartt(description, comment), **AEROSOL, table_diameters=list(1e-9 * EDGES))
    assert TOTAL_OF_SCAN in model.describe()


@pytest.mark.parametrize("description", ["dN/dlogD (natural log)", "dN/dlogD in base e", "dN/dlog_eD"])
def test_a_natural_logarithm_is_read_and_the_scans_time_is_told(model_of, description):
    said = model_of(icartt(description, LISTED, rows=PER_LOG / np.log(10)), **AEROSOL).describe()
    assert TOTAL_OF_SCAN in said and "scan 2 of 2 (the file's Time_Start 1)" in said


@pytest.mark.parametrize(
    "text",
    [
        icartt("dN/dlogD", f"{LISTED}. Natural logarithms are used"),
        icartt("dN/dlogD (divide by 2.303 for natural log)", LISTED),
        "Natural logarithms\n" + columns("Dp (nm),dN/dlogDp (cm-3)", EDGES[1:], PER_LOG[1]),
    ],
    ids=["comment", "conversion", "title"],
)
def test_a_doubtful_logarithm_is_refused(model_of, text):
    with pytest.raises(InputError, match="set table_quantity"):
        model_of(text, **AEROSOL)
