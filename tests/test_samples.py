"""Every sample, and every variant of its scan, at reduced size."""

import re
from decimal import Decimal

import numpy as np
import pytest

from helpers import ROOT, assert_close, mizzle
from mizzle import samples
from mizzle.drivers.model import Model
from mizzle_post import Run, read
from mizzle_post.figures import draw_all
from mizzle_post.runs import scan_variants

SAMPLES = samples.samples()
FEWER = {
    "column_steps": dict(nreal=8),
    "column_box": dict(nreal=1),
    "t10": dict(nreal=10),
    "cloud": dict(nreal=40),
    "cloud_tail": dict(nreal=3000),
    "turbulent_lucky": dict(nreal=2),
    "cloud_turbulent": dict(nreal=60),
    "contact_lucky": dict(nt=2001),
    "contacts": dict(nt=2501),
    "parcel_rain": dict(nreal=12),
    "parcel_tail": dict(nreal=600),
    "parcel": dict(nt=101),
    "rain_shaft": dict(nreal=2),
}
FIGURES = {
    "column_tail": "growth_times tail histories time_series slice",
    "contacts": "time_series kernel slice",
    "parcel": "time_series supersaturation size_spectrum",
    "parcel_rain": "growth_times heights histories t10 time_series supersaturation",
    "parcel_tail": "growth_times tail heights histories time_series supersaturation",
    "rain_shaft": "histories time_series shaft size_spectrum spectra_by_height",
    "rain_box": "time_series size_spectrum stalker slice",
    "scalar": "time_series slice slice_cc",
    "taylor_green": "time_series energy_spectrum slice",
}


def reduced(name, model):
    if model.ensemble is None and model.core.nreal == 1 and name not in FEWER:
        return dict(nt=model.core.it1 + 1)
    return FEWER.get(name, dict(nygrid=10) if name.startswith("lucky") else dict(nreal=600))


@pytest.mark.filterwarnings("ignore:the effective sample size")
@pytest.mark.parametrize("name", SAMPLES)
def test_sample_gives_its_reference_and_plots(make, name):
    reference = (SAMPLES[name] / "reference.out").read_text()
    run = make(name, **(changes := reduced(name, Model(SAMPLES[name])))).run()
    if "nt" not in changes:
        mean = re.search(r"<(T|t10)> \[s\] +(\S+) \+- (\S+)(?![\s\S]*<t10>)", reference)
        growth, count = run.growth(), int(re.search(r"T of ([\d,]+)", reference)[1].replace(",", ""))
        assert_close(getattr(growth, f"mean_{mean[1]}"), float(mean[2]), float(mean[3]) * np.sqrt(count / growth.n))
        # The same random numbers give the same realizations, which holds each sample far tighter than any error bar.
        expected = re.search(r"(?m)^First values of \w+: (.*)", reference)[1].split()
        np.testing.assert_allclose(getattr(growth, mean[1])[: len(expected)], np.array(expected, float), rtol=1e-6)
    else:
        series = read.ts(run)
        rows = re.findall(r"(?m)^ +\d+ .*", reference)[: max(2, len(series[series.keys[0]]))]
        expected = np.array([line.split() for line in rows], float)
        # The readers give more digits than the reference prints.
        rounding = np.array([[0.5 * 10.0 ** Decimal(word).as_tuple().exponent for word in row.split()] for row in rows])
        rounding[expected == 0.0] = 0.0
        found = np.column_stack([series[key] for key in series.keys])
        assert (np.abs(found - expected) <= np.maximum(1e-4 * np.abs(expected), rounding)).all(), (found, expected)
    if name in FIGURES:
        assert [path.stem for path in draw_all(run.directory)] == FIGURES[name].split()
    assert re.search(r"bin/start && bin/run.*\n[\s\S]*\d+ (s|min)\b", (SAMPLES[name] / "README.md").read_text())


@pytest.mark.parametrize("name", [name for name, path in SAMPLES.items() if (path / "scan.toml").exists()])
def test_the_variants_of_a_scan_are_valid_and_differ(make, name):
    variants = scan_variants(name).values()
    assert len({str(Model(make(name, **changes).directory).settings.identity()) for changes in variants}) == len(
        variants
    )


def test_the_root_directory_is_the_papers_column():
    assert Model(ROOT).settings.identity() == Model(SAMPLES["column"]).settings.identity()


def test_new_never_overwrites_and_names_the_nearest_sample(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert mizzle("new", "column", tmp_path).returncode == 2 and len(list(tmp_path.iterdir())) == 1
    assert "'golovin'" in mizzle("new", "golowin", tmp_path / "x").stderr


def test_the_scan_command(tmp_path):
    run = Run.copy("column_jumps", tmp_path / "run", nreal=200)
    result = mizzle("scan", run)
    assert result.returncode == 0 and result.stdout.count("<T> [s]") == 2
    assert [read.param(path).xi0 for path in sorted(run.directory.glob("scans/*/[01]"))] == [2, 40]
