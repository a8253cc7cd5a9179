"""Namelists as people save and mistype them."""

import codecs
import re

import f90nml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import mizzle
from mizzle import samples
from mizzle.config import namelist
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.particles.setup.parameters import RadiusPars

CLEAN = "&special_run_pars\n  approach='I', lrA=T, lrB=T\n  runit=12e-6, reference_radius=40e-6\n"
CLEAN += "  n_back=2e8, 4e8\n  gravity=9.5\n/\n"


@pytest.fixture
def load(make):
    run = make("lucky_I")

    def load(text):
        (run.directory / "run.in").write_bytes(text if isinstance(text, bytes) else text.encode())
        return Model(run.directory).settings.values("run")

    load.run = run
    return load


@pytest.mark.parametrize(
    "text",
    [
        *(
            ("! µm\n" + CLEAN).encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
        ),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", " ", "\n\n", "\t! a/b 'c &d=\n")),
        CLEAN.upper(),
        CLEAN.rstrip() + "\x1a",
        CLEAN.replace(" ", "\u00a0"),
        "Run 7: n=3e8, as in Li's paper\n\n" + CLEAN + "Notes follow the group\n",
        *(CLEAN.replace("/", end) for end in ("&end", "$END", ",/", "/ ! done")),
        CLEAN.replace("&", "$").replace("/", "$"),
        CLEAN.replace("'I'", '"i "').replace("lrA=T", "lrA = .TRUE.").replace("lrB=T", "lrB\n=.t"),
        *(CLEAN.replace("12e-6", number) for number in ("1.2D-5", "+.000012", "12.q-6", "1.2-5", "1*12E-06")),
        *(
            CLEAN.replace("n_back=2e8, 4e8", form)
            for form in (
                "n_back(1)=2e8,4e8",
                "n_back(2)=4e8 n_back(1)=2e8",
                "n_back(1:2)=2e8 4e8",
                "n_back=,4e8 n_back=2e8,1*",
            )
        ),
    ],
)
def test_forms_that_mean_the_same(load, text):
    assert load(text) == load(CLEAN)


@pytest.mark.parametrize(
    "old, new, line, cause",
    [
        ("9.5", "9,5", 5, "decimal comma"),
        ("9.5", "19/2", 5, "cannot divide"),
        ("9.5", "9.5 m", 5, "missing '=' after 'm'"),
        ("9.5", "10-1", 5, "not a number"),
        ("9.5", "9.5;", 5, "not a number"),
        ("9.5", "NaN", 5, "not a number"),
        ("9.5", "1e999", 5, "beyond the range"),
        ("9.5", "'9.5'", 5, "without quotes"),
        ("9.5", "", 5, "no value"),
        ("9.5", "981", 5, "the Earth's is 9.81"),
        ("9.5", "9.5, gravity=3.", 5, "set twice"),
        ("9.5", "999999999999*1.", 5, "repeat count"),
        ("gravity=", "gravity ", 5, "missing '=' after 'gravity'"),
        ("gravity=", "gravity(2)=", 5, "takes no index"),
        ("gravity=", "gravity==", 5, "cannot read"),
        ("gravity", "gravty", 5, "nearest valid name is 'gravity', in m/s"),
        ("gravity=9.5", "nt=5", 5, "&run_pars in run.in has it"),
        ("gravity=9.5", "dt_mc=1.", 5, "no effect without approach='III'"),
        ("gravity=9.5", "lambda_star1=3.", 5, "not both"),
        ("gravity=9.5", "n_back(4)=1e8", 5, r"n_back\(3\) has no value"),
        ("2e8", "-2e8", 4, "out of range"),
        ("2e8", "300", 4, "per cubic centimetre"),
        ("12e-6", "12e\u22126", 3, "minus sign"),
        ("40e-6", "40", 3, "metres"),
        ("40e-6", "13e-6", 3, "starts beyond"),
        ("'I'", "'I''", 2, "quote"),
        ("'I'", "\u2018I\u2019", 2, "quotation mark"),
        ("'I'", "'IV'", 2, "not supported"),
        ("lrA=T", "lrA=1", 2, "T or F"),
        ("lrB=T", "lrB", 2, "missing '='"),
        ("\n/\n", "\n", 1, "not closed"),
        ("\n/\n", "\n/\n  nu_air=2e-5", 7, "outside any group"),
        ("\n/\n", "\n/\n&special_run_pars /", 7, "twice"),
        ("&special", "&run_pars nt=1\n&special", 1, "not closed"),
        ("&special", "special", 1, "outside any group"),
        ("&special", "& special", 1, "does not open"),
        ("special_run", "specail_run", 1, "nearest valid name is 'special_run_pars'"),
        ("special_run", "special_init", 1, "belongs in start.in"),
        ("lrA", "\x00", 2, "not a text file"),
        ("\n/", "\n/" + " " * 2**20, 1, "larger than"),
    ],
    ids=lambda value: str(value)[:20].encode("ascii", "ignore").decode().replace("\0", ""),
)
def test_mistakes_are_refused_with_file_line_and_cause(load, old, new, line, cause):
    with pytest.raises(InputError, match=rf"run\.in:{line}: .*{cause}"):
        load(CLEAN.replace(old, new))


def test_bad_input_exits_2_before_anything_is_written(load):
    with pytest.raises(InputError):
        load(CLEAN.replace("gravity", "gravty").replace("lrB", "lrC"))
    before = {path: path.read_bytes() for path in load.run.directory.rglob("*") if path.is_file()}
    for command in ("start", "run", "check"):
        result = mizzle(command, load.run)
        assert (
            result.returncode == 2
            and "gravty" in result.stderr
            and "lrC" in result.stderr
            and "Traceback" not in result.stderr
        )
    assert {path: path.read_bytes() for path in load.run.directory.rglob("*") if path.is_file()} == before


def slips(text):
    """The text with one slip, for each of its settings and groups."""
    for setting in re.finditer(r"(\w+)=([^,\s]+)", text):
        name, value = setting.groups()
        for slip in (f"{name}=oops", f"{name}x={value}", f"{name} {value}", f"{name}='{value}", f"{name}=1/2"):
            yield text[: setting.start()] + slip + text[setting.end() :]
    for group in re.findall(r"&(\w+)", text):
        yield text.replace(f"&{group}", f"&x{group}")
        yield text.replace(f"&{group}", f"& {group}")


@pytest.mark.parametrize("sample", ["parcel_rain", "rain_shaft", "vapour"])
def test_one_slip_gives_one_error(make, sample):
    directory = make(sample).directory
    for path in (directory / "start.in", directory / "run.in"):
        clean = re.sub("!.*", "", path.read_text())
        for text in slips(clean):
            path.write_text(text)
            with pytest.raises(InputError) as caught:
                Model(directory)
            assert len(str(caught.value).splitlines()) == 1, caught.value
        path.write_text(clean)


def test_each_faulty_table_gives_one_error(make):
    run = make("parcel", updraft=None, updraft_table="a.csv")
    both = make("cloud_binned", spectrum_table="a.csv", collision_efficiency=None, efficiency_table="b.csv")
    for directory, expected in ((run.directory, ["a.csv"]), (both.directory, ["a.csv", "b.csv"])):
        for name in expected:
            (directory / name).write_text("x,y\n1,2\n")
        with pytest.raises(InputError) as caught:
            Model(directory)
        assert re.findall(r"(?m)^.*?([\w.]+):\d+: ", str(caught.value)) == expected


def test_null_values_and_repeats_keep_defaults(make):
    run = make("golovin")
    start = "&init_pars npar=1e3 xyz0=1,,3 Lxyz=3*2. lperi(2)=F /\n"
    start += "&particles_radius_init_pars initap(2)='constant' ap0=2*1e-5,2e-5 /"
    (run.directory / "start.in").write_text(start)
    (run.directory / "run.in").write_text("&run_pars /")
    (run.directory / "print.in").unlink()
    model = Model(run.directory)
    assert (model.core.npar, model.core.Lxyz, model.core.lperi) == (1000, (2, 2, 2), (True, False, True))
    assert model.core.xyz0 == pytest.approx((1, -3.14159265, 3))
    assert (model.settings[RadiusPars].initap, model.settings[RadiusPars].ap0) == (
        ("nothing", "constant"),
        (1e-5, 1e-5, 2e-5),
    )


@pytest.mark.parametrize("sample", samples.samples().values(), ids=lambda path: path.name)
def test_clean_files_read_as_f90nml_reads_them(sample):
    ours = Model(sample).settings.values("run")
    for group, entries in f90nml.read(sample / "run.in").items():
        mine = {
            name.lower(): list(value) if isinstance(value, tuple) and len(value) > 1 else value
            for name, value in ours[group].items()
        }
        assert all(mine[name] in (value, (value,)) for name, value in entries.items())


EDITS = st.lists(
    st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 2), st.text("=,/&$!'\"*().-+ \n;#0129deTF\u2212", max_size=2)),
    min_size=1,
    max_size=3,
)


def mutated(text, edits):
    for position, removed, inserted in edits:
        position %= len(text) + 1
        text = text[:position] + inserted + text[position + removed :]
    return text


@settings(max_examples=600)
@given(EDITS)
def test_any_mutation_is_read_as_written_or_refused(load, edits):
    text = mutated(CLEAN, edits)
    try:
        values = load(text)["special_run_pars"]
    except InputError as error:
        assert re.match(r".*\.in(:\d+)?: \S", str(error))
        return
    # An independent reading: whatever follows `name=`, outside comments, must have been taken.
    plain = re.sub(r"(?m)!.*|^\s*#.*", "", text)
    for name in ("runit", "reference_radius", "gravity"):
        if written := re.search(rf"\b{name}\s*=[\s,]*(?:1\*)?([^\s,/&$]+)", plain):
            number = re.sub(r"(?<=[\d.])(?=[-+])", "e", written[1]).lower().replace("d", "e")
            assert values[name] == float(number), text
    assert sum(len(group.entries) for group in namelist.parse(text, "")) == plain.count("="), text
