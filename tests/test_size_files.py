"""Size distributions as instruments and archives write them. Every file holds the same known bins."""

import numpy as np
import pytest
import xarray

from mizzle.config.settings import Inputs, Settings
from mizzle.config.table_units import parse_unit
from mizzle.drivers.model import Model
from mizzle.drivers.registry import sections_of
from mizzle.errors import InputError
from mizzle.particles.setup.measured import read_bins
from mizzle.particles.setup.parameters import RadiusPars
from mizzle_post import read

EDGES = 10 ** (np.arange(4, 9) / 4)  # Diameters in nm, four bins to a decade.
CENTRES = np.sqrt(EDGES[1:] * EDGES[:-1])
SCANS = np.array([[40.0, 0.0, 25.0, 5.0], [20.0, 30.0, 15.0, 1.0]])  # Per cm^3 in each bin.
PER_LOG = 4 * SCANS


def cells(values, delimiter=","):
    return delimiter.join(f"{value:.9g}" for value in values)


def columns(header, *values):
    return header + "\n" + "".join(cells(row) + "\n" for row in zip(*values, strict=True))


def tsi(weight="Number", unit="#/cm³", weights=1.0, by_column=False, delimiter=",", units="dw/dlogDp"):
    values = (SCANS if units == "dw" else PER_LOG) * weights
    rows = [["Sample #", "Start Time", "Diameter Midpoint", *(f"{d:5.1f}" for d in CENTRES), "Density(g/cc)"]]
    rows[0].append(f"Total Conc.({unit})")
    for n, scan in enumerate(values):
        rows.append([str(n + 1), "10:33:14", "", *map(str, scan), "1.2", str((SCANS[n] * weights).sum())])
    rows = list(zip(*rows, strict=True)) if by_column else rows
    above = [["Sample File", "a.S80"], ["Channels/Decade", "4"], ["Units", units], ["Weight", weight]]
    return "".join(delimiter.join(row) + "\r\n" for row in (*above, *rows))


def icartt(description="", comment="", scale=1.0, rows=PER_LOG):
    variables = [f"Bin{n + 1:02d}, #/cm3, {description.format(*EDGES[n : n + 2])}" for n in range(4)]
    header = ["Doe, J", "Institute", "Probe", "Campaign", "1, 1", "2020, 1, 1, 2020, 1, 2", "1", "Time_Start, s", "5"]
    header += [cells([1, *[scale] * 4]), cells([-9999] * 5), "Total, #/cm3, all sizes", *variables, "0", "4"]
    header += ["ULOD_FLAG: -7777", "LLOD_FLAG: -8888", f"OTHER_COMMENTS: {comment}"]
    header += ["Time_Start, Total, Bin01, Bin02, Bin03, Bin04"]
    body = [cells([n, 70, *np.where(row == 0, -8888, row / scale)], ", ") for n, row in enumerate(rows)]
    return "\n".join([f"{len(header) + 1}, 1001", *header, *body]) + "\n"


def arm(*names):
    values = np.where(PER_LOG == 0, -9999.0, PER_LOG)
    variables = {name: (("time", "diameter"), values, dict(units="1/cm^3", missing_value=-9999.0)) for name in names}
    variables["limits"] = ("diameter", "bound"), np.column_stack((EDGES[:-1], EDGES[1:]))
    return xarray.Dataset(variables, dict(diameter=("diameter", CENTRES, dict(units="nm", bounds="limits"))))


def raf(has_dummy):
    """The first real bin is not valid."""
    values = np.pad(SCANS, ((0, 0), (1 + has_dummy, 0)), constant_values=99.0)[:, None] * [[0.5], [1.5]]
    sizes = dict(CellSizes=np.append(0.005, EDGES / 1e3), FirstBin=1 + has_dummy, LastBin=4 + has_dummy)
    dimensions = "Time", "sps2", "Vector"
    variables = {"CCDP_LWO": (dimensions, values, dict(units="#/cm3", _FillValue=-32767.0) | sizes)}
    return xarray.Dataset(variables | {"ACDP_LWO": (dimensions, 7 * values, dict(units="count") | sizes)})


def disdrometer():
    about = dict(units="1/(m^3 mm)", long_name="Number density of drops of the diameter of a class")
    return xarray.Dataset(
        {
            "number_density_drops": (("particle_size", "time"), (1e12 * SCANS / np.diff(EDGES)).T, about),
            "class_size_width": ("particle_size", np.diff(EDGES) / 1e6, dict(units="mm")),
        },
        dict(particle_size=("particle_size", (EDGES[1:] + EDGES[:-1]) / 2e6, dict(units="mm"))),
    )


@pytest.fixture
def with_file(make):
    def with_file(content, sample="cloud_binned", engine="scipy", **changes):
        name = "spectrum_table" if sample == "cloud_binned" else "aerosol_table"
        run = make(sample, **{name: "sizes"}, **changes)
        if isinstance(content, str):
            (run.directory / "sizes").write_bytes(content.encode("latin-1"))
        else:
            content.to_netcdf(run.directory / "sizes", engine=engine)
        return run

    return with_file


def bins_of(run):
    inputs = Inputs(run.directory)
    settings = Settings(inputs, sections_of(inputs)[1])
    return read_bins(settings, settings[RadiusPars], "spectrum_table"), settings


MIDDLES, WIDTHS = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES)
BY_SCAN = f"time,{cells(CENTRES)}\n" + "".join(f"12:0{n},{cells(scan)}\n" for n, scan in enumerate(PER_LOG))
LAYOUTS = {
    "TSI": (tsi(), {}),
    "TSI by column": (tsi(by_column=True, delimiter="\t"), {}),
    "TSI in each bin": (tsi(units="dw"), {}),
    "TSI diameter": (tsi("Diameter", "mm/cm³", CENTRES / 1e6), {}),
    "TSI surface": (tsi("Surface", "nm²/cm³", np.pi * CENTRES**2), {}),
    "TSI volume": (tsi("Volume", "µm³/cm³", np.pi / 6 * (CENTRES / 1e3) ** 3), {}),
    "TSI mass": (tsi("Mass", "µg/m³", 1.2e-9 * np.pi / 6 * CENTRES**3), {}),
    "ICARTT described": (icartt("dN/dlogDp for diameters of {:.6g} to {:.6g} nm", scale=0.1), {}),
    "ICARTT listed": (icartt("dNdlogD", f"Bin edges (diameter, nm): {cells(EDGES, ', ')}"), {}),
    "ICARTT bare": (icartt(), dict(table_diameters=list(EDGES / 1e9), table_quantity="dN/dlogD")),
    "ARM": (arm("dN_dlogDp"), {}),
    "ARM, NetCDF-4": (arm("a_dN_dlogDp", "b_dN_dlogDp"), dict(table_variable="b_dN_dlogDp", engine="h5netcdf")),
    "RAF": (raf(False), {}),
    "RAF with a dummy bin": (raf(True), {}),
    "disdrometer": (disdrometer(), {}),
    "dN/dlogD": (columns("Dp (nm),dN/dlogDp (cm-3) 1,dN/dlogDp (cm-3) 2", CENTRES, *PER_LOG), {}),
    "dN/dlnr": (columns("radius_um,dNdlnr_m-3", np.tile(CENTRES / 2e3, 2), 1e6 * PER_LOG.ravel() / np.log(10)), {}),
    "N(D)": (columns("D,dD,N(D)\nmm,mm,m-3 mm-1", MIDDLES / 1e6, WIDTHS / 1e6, 1e12 * SCANS[0] / WIDTHS), {}),
    "dN/dr": (columns("d_low_nm,d_high_nm,dN/dr [1/L/nm]", EDGES[:-1], EDGES[1:], 2e3 * SCANS[0] / WIDTHS), {}),
    "counts": (columns("Lower diameter [nm],Upper diameter [nm],N (#/cc)", EDGES[:-1], EDGES[1:], SCANS[0]), {}),
    "titled columns": ("# dN/dlogD in cm^-3\n" + columns("diameter (nm),1,2", CENTRES, *PER_LOG), {}),
    "titled rows": ("dN/dlogDp (1/cm3) by diameter in nm\n" + BY_SCAN, {}),
    "bare rows": (BY_SCAN, dict(table_quantity="dN/dlogD cm-3", table_sizes="diameter nm")),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_bins(with_file, name):
    content, changes = LAYOUTS[name]
    (low, high, number), settings = bins_of(with_file(content, **changes, table_scan=1))
    tolerance = 4e-3 if name.startswith("TSI") else 1e-5  # TSI rounds its midpoints to a tenth of a nanometre.
    np.testing.assert_allclose(2e9 * np.append(low, high[-1]), EDGES, tolerance)
    np.testing.assert_allclose(number, 1e6 * SCANS[0], tolerance)
    assert all("missing" in notice for notice in settings.notices)


def test_scans_are_averaged_over_those_that_have_the_bin(with_file):
    np.testing.assert_allclose(bins_of(with_file(tsi()))[0].number, 1e6 * SCANS.mean(axis=0))
    np.testing.assert_allclose(bins_of(with_file(tsi(), table_scan=2))[0].number, 1e6 * SCANS[1])
    np.testing.assert_allclose(bins_of(with_file(arm("dN_dlogDp")))[0].number, [30e6, 30e6, 20e6, 3e6])
    rows = np.vstack((np.full(4, 1e3), PER_LOG, np.full(4, -9999.0), np.full(4, -7777.0), np.full(4, 1e3)))
    leg = with_file(icartt("dNdlogD, {:g}-{:g} nm diameter", rows=rows), table_scan=2, table_last_scan=5)
    np.testing.assert_allclose(bins_of(leg)[0].number, 1e6 * SCANS.mean(axis=0), 1e-5)


@pytest.mark.parametrize(
    "content, changes, cause",
    [
        (arm("a_dN_dlogDp", "b_dN_dlogDp"), {}, "table_variable to one of 'a_dN_dlogDp', 'b_dN_dlogDp'"),
        (arm("concentration"), {}, "what its values are: set table_quantity"),
        (icartt("dNdlogD"), {}, "sizes:23: .*5 edges in table_diameters"),
        (icartt(), dict(table_diameters=[1e-6, 2e-6]), "5 rising edges, or 4 centres"),
        (icartt("bin {0:.0f}", "in each bin; divide to get dN/dlogD"), {}, "what its values are"),
        ("t,b1 (cm-3),b2 (cm-3),b3 (cm-3)\n0,5,6,2\n", {}, "where its 3 bins lie"),
        (BY_SCAN + "Total,1,2,3,4\n", {}, "sizes:4: the row 'Total' is no scan"),
        (BY_SCAN, {}, "radii or diameters: set table_sizes.*nor what its values are: set table_quantity"),
        (columns("size (nm),dN/dlogD (cm-3)", CENTRES, PER_LOG[0]), {}, "radii or diameters"),
        (columns("Dp,dN/dlogD (cm-3)", CENTRES, PER_LOG[0]), {}, "unit of its sizes"),
        (columns("Dp (nm),dN/dlogD", CENTRES, PER_LOG[0]), {}, "unit of its values"),
        (columns("Dp (nm),dN/dD (cm-3)", CENTRES, PER_LOG[0]), {}, "not a unit of number per unit of diameter"),
        (columns("Dp (nm),N (cm-3),dN/dlogD (cm-3)", CENTRES, SCANS[0], PER_LOG[0]), {}, "set table_variable"),
        (tsi(), dict(table_scan=3), "has 2 scans"),
        (tsi(units="% of total"), {}, "export dw/dlogDp"),
        (tsi()[:-25], {}, "sizes:7: this scan is cut short"),
        (tsi().replace("100.0", "1oo"), {}, "sizes:6: '1oo' is not a number"),
        ("CDF\x01 and no more", {}, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_in_doubt_is_refused_with_its_setting(with_file, content, changes, cause):
    with pytest.raises(InputError, match=cause):
        bins_of(with_file(content, **changes))


def test_a_total_that_disagrees_is_noticed(with_file):
    notices = bins_of(with_file(tsi().replace(",70.0", ",90.0"), table_scan=1))[1].notices
    assert "add up to 70, but the file's own total is 90" in notices[0]


def test_an_export_is_a_parcels_aerosol_and_check_says_how(with_file, make):
    modes = dict.fromkeys(("aerosol_concentration", "aerosol_radius", "aerosol_sigma"))
    run = with_file(tsi(), "parcel", **modes, aerosol_kappa=0.6, table_scan=1)
    text = Model(run.directory).describe()
    assert all(words in text for words in ("SMPS export, a row a scan", "#/cm3", "70 per cm^3", "scan 1 of 2"))
    drops = read.pvar(run.start())
    assert drops.npswarm.sum() == pytest.approx(70e6)
    assert drops.npswarm @ drops.adry / 70e6 == pytest.approx(SCANS[0] @ MIDDLES / 70 / 2e9, rel=2e-3)
    with pytest.raises(InputError, match="table_scan=2: .*without aerosol_table"):
        Model(make("parcel", table_scan=2).directory)


@pytest.mark.parametrize(
    "spellings, factor",
    [
        (("#/cm³", "cm-3", "1/cm^3", "cm⁻³", "per cc", "particles/cm**3", "count cm^{-3}"), 1e6),
        (("m-3 mm-1", "1/(m^3 mm)", "1(m^3 mm)", "#/L/m", "1/m3/mm"), 1e3),
        (("hPa", "mb"), 100.0),
        (("cm2 s-3", "cm^2/s^3"), 1e-4),
        (("minutes since 2020-01-01 00:00",), 60.0),
    ],
)
def test_units_as_they_are_spelt(spellings, factor):
    units = [parse_unit(spelling) for spelling in spellings]
    assert [unit.factor for unit in units] == pytest.approx([factor] * len(units))
    assert len({unit.powers for unit in units}) == 1 and parse_unit("furlong") is None
