"""print.in, k.dat, users' tables, and the Pencil Code's build files."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings

from helpers import assert_moments, data_text, mizzle
from mizzle.config import pencil, print_in, table_cells, tables
from mizzle.config.settings import Inputs, Settings
from mizzle.drivers.model import Model
from mizzle.drivers.registry import sections_of
from mizzle.errors import InputError
from mizzle.moist.parcel import ParcelPars
from mizzle.moist.shaft import ShaftPars
from mizzle.moist.sounding import read_sounding
from mizzle.moist.tables import read_updraft
from mizzle.physics.parameters import read_efficiencies
from mizzle_post import Run, read
from test_namelists import EDITS, mutated

TABLE = "collector_radius_um,0.5,1\n10,0.25,0.5\n20.5,0.75,1.5\n"
K_DAT = "3 2.0\n2 0 0\n0 -2 0\n0 0 2\n"
PRINT_IN = "it(i6)\nt(f8.1)\napm(e13.5)\n"


@pytest.fixture
def file(tmp_path):
    def file(text, encoding="utf-8"):
        (tmp_path / "input").write_bytes(text.encode(encoding))
        return tmp_path / "input"

    return file


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace("\n", "\r\n"),
        TABLE.replace(",", "  "),
        "Efficiencies, après Hall (1980);;\n\n" + TABLE + ",,\n# end",
        "sep=;\n" + TABLE.replace(",", ";").replace("\n", ";\n").upper(),
        re.sub(r"([^,\n]+)", lambda cell: '"' + cell[1].replace(".", ",") + '"', TABLE),
        "collector_radius_m, 5e-1, 1\n1d-5, .25, 0.5\n2.05E-5, 0.75, 1.5",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_tables_as_spreadsheets_save_them(file, text, encoding):
    np.testing.assert_allclose(
        read_efficiencies(file(text, encoding)), [[0, 0.5, 1], [10e-6, 0.25, 0.5], [20.5e-6, 0.75, 1.5]]
    )


@pytest.mark.parametrize(
    "text, line, cause",
    [
        (TABLE.replace("0.25", "0,25"), 2, "semicolons"),
        (TABLE.replace("0.75", ""), 3, "empty"),
        (TABLE.replace("0.75", "75%"), 3, "not a number"),
        (TABLE.replace("0.75", "75"), 3, "per cent"),
        (TABLE.replace("20.5", "5"), 3, "must rise"),
        (TABLE.replace("_um", "_m"), 2, "check the unit"),
        (TABLE.replace(",", ";").replace("0.25", "0,25"), 2, "one decimal mark"),
        ("collector_radius_um;1\n1,000;1\n", 2, "thousands"),
        (TABLE.partition("\n")[2], 1, "no header"),
        (TABLE.replace("\n10", "\num,-,-\n10"), 2, "if it holds units"),
        ("5,0.1,0.2\n" + TABLE, 1, "above the header"),
    ],
)
def test_doubtful_tables_are_refused(file, text, line, cause):
    with pytest.raises(InputError, match=f"input:{line}: .*{cause}"):
        read_efficiencies(file(text))


@pytest.mark.parametrize(
    "text",
    [
        '"collector_radius_um" "0.5" "1"\n10 0.25 0.5\n20.5 0.75 1.5\n',
        '"collector_radius_um" "X0.5" "X1"\n"1" 10 0.25 0.5\n"2" 20.5 0.75 1.5\n',
        '"" "collector_radius_um" "0.5" "1"\n"a b" "10" "0.25" "0.5"\n"c" "20.5" "0.75" "1.5"\n',
        "'collector_radius_mm' , '0.5', '1'\n'0.01', 0.25, 0.5\n0.0205, 0.75, 1.5\n",
        'note,"Collector radius (\u00b5m)" ,0.5,1\n"two\nlines, # ""quoted""",10,0.25,0.5\n,20.5,0.75,1.5\n',
    ],
)
def test_quoted_cells_as_r_and_spreadsheets_write_them(file, text):
    np.testing.assert_allclose(read_efficiencies(file(text)), [[0, 0.5, 1], [10e-6, 0.25, 0.5], [20.5e-6, 0.75, 1.5]])


def test_a_stray_quote_swallows_no_rows(file):
    with pytest.raises(InputError, match="input:2: .*quotes"):
        tables.read_table(file('t,w,note\n0,1,"a\n1,2,b\n2,3,c"\n'), ("t", "w"), False)


@pytest.fixture
def air_table(make):
    """air_table(text): the updraft or the sounding that the text gives."""

    def air_table(text, is_sounding=False):
        if is_sounding:
            directory = make("rain_shaft", sounding_table="air.csv").directory
        else:
            directory = make("parcel", updraft=None, updraft_table="air.csv").directory
        (directory / "air.csv").write_text(text, encoding="utf-8")
        inputs = Inputs(directory)
        own = Settings(inputs, sections_of(inputs)[1])
        if is_sounding:
            found = read_sounding(own, own[ShaftPars], (None, 1e5), is_for_shaft=True)
            return np.column_stack((found.height, found.theta, found.vapour))
        return read_updraft(own, own[ParcelPars], False, 0.0, 100.0)

    return air_table


@pytest.mark.parametrize(
    "text",
    [
        "time,z,w,T\n0,900,-1,288\n100,700,-3,290\n",
        "T,W,w,t\n288,5,-1,0\n290,5,-3,100\n",
        "T,Time,W\n15,0,-1\n17,100,-3\n",
        "time,t,w\n12:00:00,0,-1\n12:01:40,100,-3\n",
        "T,W\n0,-1\n100,-3\n",
        "Time series\nflight 3, leg 2\nt [s] w (m/s) T [K]\n0 -1 288\n100 -3 290\n",
        "# t w\n# time in seconds\n0 -1\n100 -3\n",
    ],
)
def test_a_temperature_is_not_taken_for_the_time(air_table, text):
    assert air_table(text).lift_at(100.0) == pytest.approx(-200.0)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("T,w\n288,-1\n290,-3\n", "may be a temperature"),
        ("seconds,w,T\n0,-1,15\n100,-3,17\n", "may be a temperature"),
        ("time,w,t\n0,-1,15\n100,-3,17\n", "may be a temperature"),
        ("seconds,w,t\n0,-1,288\n100,-3,290\n", "may be a temperature"),
        ("t,w,w\n0,1,2\n", "two columns"),
        ("t [min],w\n0,1\n", r"unknown column 't \[min\]'.* in s,.*convert"),
        ("t,w (cm/s)\n0,1\n", "unknown column.* in m/s.*convert"),
    ],
)
def test_doubtful_columns_are_refused_with_their_units(air_table, text, cause):
    with pytest.raises(InputError, match=f"air.csv:1: .*{cause}") as caught:
        air_table(text)
    assert "nearest" not in str(caught.value)


def test_a_soundings_units_may_stand_in_its_header(air_table):
    rows = air_table("height,Z,theta [K],qv [g/kg]\n0,1,297,15\n3000,2,310,3\n", is_sounding=True)
    np.testing.assert_allclose(rows, [[0, 297, 0.015], [3000, 310, 0.003]])


@pytest.mark.parametrize("header", ["t,w", "seconds,vertical_wind"])
def test_a_tables_time_is_in_proportion_to_its_rows(file, monkeypatch, header):
    words, calls = table_cells.words, []
    monkeypatch.setattr(table_cells, "words", lambda line: calls.append(line) or words(line))
    with suppress(InputError):
        tables.read_table(file(header + "\n" + "1,0.5\n" * 2000), ("t", "w"), False)
    assert 0 < len(calls) < 5 * 2000


def test_a_file_is_found_however_its_accents_are_composed(make):
    run = make("column", efficiency_table="b\u00f6e.csv")
    (run.directory / "bo\u0308e.csv").write_text(TABLE)
    assert Model(run.directory).settings.tables


def test_k_dat_wraps_freely_but_must_add_up(file):
    vectors, mean = tables.read_wavevectors(file("3, 2d0\r\n2 0\r\n0\r\n0 -2 0 0 0 2."))
    assert vectors.tolist() == [[2, 0, 0], [0, -2, 0], [0, 0, 2]] and mean == 2
    for text, cause in (
        (K_DAT + "1", "10 follow"),
        (K_DAT.replace("2.0", "2,0"), "decimal comma"),
        (K_DAT.replace("2.0", "20"), "mean length"),
    ):
        with pytest.raises(InputError, match=cause):
            tables.read_wavevectors(file(text))


def test_print_in_formats(file):
    columns, complaints = print_in.read(
        file("# note\nit(I4)\n t (f6.2) ! time\napm(e8.4)\napmax\n!dt\nAPM\nt"), ["it", "t", "apm", "apmax"]
    )
    assert [
        column.format(value) for column, value in zip(columns, (12345, 3.14159, 1.0216e-5, 1e-105), strict=True)
    ] == [" 12345", "  3.14", " 1.0216E-05", " 1.00E-105"]
    assert [str(complaint).rpartition("input")[2][:22] for complaint in complaints] == [
        ":7: this run has no di",
        ":8: 't' is listed twic",
    ]
    with pytest.raises(InputError, match="input:2: cannot read"):
        print_in.read(file("it\nt(f8.1"), ["it", "t"])


def numbers_in(text):
    cells = re.findall(r"[^\s,;\"]+", re.sub(r"[#!].*", "", text))
    return [float(re.sub(r"(?<=[\d.])(?=[-+])", "e", cell).replace("d", "e")) for cell in cells]


@settings(max_examples=500)
@given(EDITS)
def test_any_mutation_is_read_as_written_or_refused(file, edits):
    def attempt(reader, clean):
        try:
            return reader(file(text := mutated(clean, edits))), text
        except InputError as error:
            assert re.search(r"input:\d+: \S", str(error))
            return None, ""

    found, text = attempt(tables.read_wavevectors, K_DAT)
    assert found is None or [len(found[0]), found[1], *found[0].T.ravel()] == numbers_in(text)
    found, text = attempt(lambda path: tables.read_table(path, ("collector_radius_um",)), TABLE)
    if found is not None and '"' not in text and ";" not in text:
        assert found.rows.ravel().tolist() == numbers_in("\n".join(text.split("\n")[found.header_place.line :]))
    found, text = attempt(lambda path: print_in.read(path, ["it", "t", "apm"]), PRINT_IN)
    assert found is None or len(found[0]) + len(found[1]) == len(re.findall(r"(?m)^ *[^\s#!]", text))


def test_fortran_integer_arithmetic():
    known = {"ncpus": 8, "n": 3}
    for expression, value in {
        "ncpus/(n*1)": 2,
        "-7/2": -3,
        "2**n**2": 512,
        "max(n, 04)+1": 5,
        "7/2*2": 6,
        "1e3": 1000,
    }.items():
        assert pencil.evaluate(expression, known) == value
    for expression in ("__import__('os')", "n.real", "1/0", "9**9**9", "m", "1.5", "7//2", "0x10", "1_0", "(" * 400):
        with pytest.raises(ValueError):
            pencil.evaluate(expression, known)


@pytest.fixture
def pencil_run(tmp_path):
    texts = {
        "src/cparam.local": "! sizes\nINTEGER, PARAMETER :: ncpus=4, nprocx=1, nprocy=2, &\n"
        " nprocz=ncpus/(nprocx*nprocy)\n"
        "integer, parameter :: nxgrid=64,nygrid=nxgrid/2,nzgrid=nygrid\n",
        "src/Makefile.local": "MPICOMM = mpicomm\nMAGNETIC = nomagnetic  # off\nSPECIAL = special/lucky_droplet\n",
        "start.in": "&init_pars\n cvsid='$Id: x $', tstart=2.\n/\n&special_init_pars\n/\n",
        "run.in": "&run_pars\n nt=20, it1=5, dt=1., itorder=1, dvid=3.\n/\n"
        "&magnetic_run_pars\n/\n&special_run_pars\n lambda_star1=9.\n/\n",
        "print.in": "it(i5)\nrad(f9.4)\nbrms\ntt1m(e12.4)\n",
    }
    (tmp_path / "src").mkdir()
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    return Run(tmp_path)


def test_a_pencil_directory_runs_unchanged(pencil_run):
    checked = mizzle("check", pencil_run)
    assert checked.returncode == 0 and not (pencil_run.directory / "data").exists()
    assert checked.stdout.count("no bearing") == 1 and all(
        word in checked.stdout for word in ("cvsid", "dvid", "'brms'", "65,536")
    )
    growth = pencil_run.run().growth()
    np.testing.assert_allclose(growth.exact.rates[0], np.arange(2, 22) ** (4 / 3) / 9)
    assert_moments(growth, growth.exact)
    assert read.ts(pencil_run).keys == ["it", "rad", "tt1m"] and data_text(pencil_run).split("\n")[2].split()[:2] == [
        "5",
        "1.9129",
    ]


def test_physics_that_we_lack_is_refused_all_at_once(pencil_run):
    (pencil_run.directory / "src/Makefile.local").write_text("MAGNETIC=magnetic\nENTROPY=entropy\nHYDRO=hydro\n")
    (pencil_run.directory / "run.in").write_text("&hydro_run_pars Omega=1. /\n&magnetic_run_pars eta=1e-3 /\n")
    with pytest.raises(InputError) as refusal:
        Model(pencil_run.directory)
    assert all(
        words in str(refusal.value)
        for words in ("local:1: MAGNETIC=magnetic", "ENTROPY=entropy", "'Omega'", "it sets eta")
    )


def test_check_prints_the_derived_set_up(make):
    text = Model(make("column_density").directory).describe()
    assert all(words in text for words in ("1.00312 for ID 1; 100.312", "2.9884e+10 /m^3", "events", "1.62874 s", "kB"))
