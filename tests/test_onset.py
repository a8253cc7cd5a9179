"""The onset of rain whatever the box, and a parcel's heights with and without weights."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from helpers import ROOT, assert_close
from mizzle.drivers.summary import summary, with_error
from mizzle.ensemble.cautions import SetupWarning
from mizzle.ensemble.heights import Heights
from mizzle.ensemble.results import Block, Results
from mizzle.io import growth_file
from mizzle_post import plot, read
from mizzle_post.growth import Growth

QUICK = dict(lstop_at_t10=False, nhistory=0, reference_radius=40e-6)
MEAN, WIDTH, VOLUME = 1000.0, 100.0, 1e-3
TIMES = stats.norm(MEAN, WIDTH)


def tilted_times(count, seed):
    """Normal times, drawn from a mixture that reaches far into the early tail, with their weights."""
    rng, centres = np.random.default_rng(seed), MEAN - WIDTH * np.arange(7.0)
    times = rng.normal(rng.choice(centres, count), WIDTH)
    return times, TIMES.pdf(times) / stats.norm.pdf(times[:, None], centres, WIDTH).mean(axis=1)


def parcels(folder, times, weights, height_at):
    """The results of parcels that have these times."""
    columns = {"T": times, "t10": times + 200.0, "height": height_at(times), "height_t10": height_at(times + 200.0)}
    box = {"box_volume": VOLUME, "drop_share": 0.0, "other_than_first_drop": ""}
    results = Results({"particles_coag.lstop_at_reference_radius": "True"}, {"box": box})
    results.add(Block.of(0, columns | ({} if weights is None else {"weight": weights})))
    parameters = '{"run_pars": {"tail_probability": 1e-9}, "particles_coag_run_pars": {"reference_radius": 5e-5}}'
    growth_file.write(folder / "growth.h5", results, {"code_version": "", "seed": 0, "parameters": parameters})
    return Growth(folder / "growth.h5")


def test_boxes_of_two_sizes_have_one_onset(grow):
    small, large = grow("cloud", **QUICK, npar=3000, nreal=10_000), grow("cloud", **QUICK, npar=30_000, nreal=2000)
    assert small.quantile(0.5) > 1.5 * large.quantile(0.5)
    for concentration in (1e3, 1e4):
        errors = small.onset_err(concentration), large.onset_err(concentration)
        assert_close(small.onset(concentration), large.onset(concentration), *errors)
    assert isinstance(small.onset(1e3), float) and small.onset([[1e3, 1e4]]).shape == (1, 2)
    assert_close(large.onset(1e3), large.exact.quantile(-np.expm1(-1e3 * 30_000 / 142e6)), large.onset_err(1e3))
    text = summary(large._results)
    assert with_error((large.onset(1e3), large.onset_err(1e3))) in text.partition("1 drop/litre")[2]
    assert "1 drop/m^3" not in text
    for concentration, advice in ((1.0, "tail_probability=0.0001"), (1e7, "smaller")):
        with pytest.warns(UserWarning, match=advice):
            assert np.isnan(large.onset([1e3, concentration])).tolist() == [False, True]
    for arguments in ((0.0,), (np.nan,), (1e3, "height"), (1e3, "t10")):
        with pytest.raises(ValueError, match="positive|has no"):
            large.onset(*arguments)


def test_the_onset_says_when_the_run_or_the_box_is_too_short(grow):
    with pytest.warns(UserWarning, match="raise tmax"):
        assert np.isnan(grow("cloud", **QUICK, npar=3000, nreal=200, tmax=40.0).onset(3e4))
    with pytest.warns(SetupWarning, match="of this box's water"):
        assert grow("cloud", **QUICK, npar=200, nreal=200).onset(3e5) > 0.0


@pytest.mark.parametrize(
    "sample, changes, cause",
    [
        ("lucky_I", dict(nxgrid=100), "one lucky droplet"),
        ("column", dict(nreal=4, reference_radius=15e-6), "chosen lucky droplet"),
        ("cloud", dict(QUICK, npar=500, nreal=4, xi0=3.0), "multiplicities above 1"),
    ],
)
def test_no_onset_where_it_has_no_meaning(grow, sample, changes, cause):
    growth = grow(sample, **changes)
    with pytest.raises(ValueError, match=cause):
        growth.onset(1e3)
    assert "Onset" not in summary(growth._results)


def test_data_of_an_earlier_release_have_no_onset():
    with pytest.raises(ValueError, match="no onset"):
        read.growth(ROOT / "tests/stored/1/ensemble").onset(1e3)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_errors_of_heights_are_honest_where_the_parcel_turns_back(is_weighted):
    """The parcel sinks below its start and rises again, so the lowest heights belong to the times near its turn."""
    (level, turn), scores = (1e-3, 600.0) if is_weighted else (0.05, 800.0), []
    spans = np.linspace(0.0, 200.0, 2001)
    exact = np.interp(level, TIMES.cdf(turn + spans) - TIMES.cdf(turn - spans), spans) ** 2 / 100 - 500
    for seed in range(200):
        times, weights = tilted_times(4000, seed) if is_weighted else (TIMES.rvs(4000, seed), np.ones(4000))
        heights = Heights({"T": times, "height": (times - turn) ** 2 / 100 - 500, "weight": weights}, "height")
        found = heights.quantile(level), heights.cdf(exact), heights.mean()
        expected = exact, level, ((MEAN - turn) ** 2 + WIDTH**2) / 100 - 500
        scores.append([(own.value - known) / own.error for own, known in zip(found, expected, strict=True)])
    assert (np.abs(np.mean(scores, axis=0)) < 4 / np.sqrt(200)).all()
    assert (np.abs(np.std(scores, axis=0) - 1) < 4 / np.sqrt(400)).all()


def test_weighted_heights_in_the_reader_the_summary_and_the_plot(tmp_path):
    times, weights = tilted_times(20_000, 1)
    times[:3], weights[:3] = (0.0, np.nan, 5.0), 0.0
    growth = parcels(tmp_path, times, weights, lambda t: 2.0 * t - 1500.0)
    for of, offset in (("height", -1500.0), ("height_t10", -1100.0)):
        for level in (1e-9, 1e-3, 0.5):
            exact = 2.0 * TIMES.ppf(level) + offset
            assert_close(growth.quantile(level, of), exact, growth.quantile_err(level, of))
            assert_close(growth.cdf(exact, of), level, growth.cdf_err(exact, of))
    exact = 2.0 * TIMES.ppf(-np.expm1(-VOLUME)) - 1500.0
    assert_close(growth.onset(1.0, "height"), exact, growth.onset_err(1.0, "height"))
    assert growth.onset_err(1.0, "height") == pytest.approx(2.0 * growth.onset_err(1.0))
    dataset = growth.to_xarray()
    assert dataset.quantile_height.sel(probability=1e-6) == growth.quantile(1e-6, "height")
    assert dataset.quantile_height_t10_err.units == "m"

    lines = {line[2:24].strip(): line[24:].split() for line in summary(growth._results, 1e-9).splitlines()}
    assert_close(float(lines["<height at T> [m]"][0]), 500.0, float(lines["<height at T> [m]"][2]))
    for label in ("T at P=1e-09 [s]", "t10 at P=0.5 [s]", "1 drop/m^3 at [s]"):
        assert float(lines[label][4]) == pytest.approx(2.0 * float(lines[label][0]) - 1500.0, abs=0.3)

    plot.heights(ax := Figure().subplots(), growth)
    heights, levels = ax.containers[0].lines[0].get_data()
    assert ax.get_yscale() == "log" and levels[0] == pytest.approx(1e-9) and ax.containers[0].has_xerr
    assert_close(heights[0], 2.0 * TIMES.ppf(1e-9) - 1500.0, growth.quantile_err(1e-9, "height"))


def test_a_sinking_parcel_has_its_onset_high_up_and_unfinished_ones_have_no_height(tmp_path):
    times = TIMES.rvs(20_000, 2)
    growth = parcels(tmp_path, np.where(times < MEAN, times, np.nan), None, lambda t: -t)
    assert growth.onset(10.0, "height") == pytest.approx(-growth.onset(10.0))
    assert_close(growth.quantile(0.1, "height"), -TIMES.ppf(0.4), growth.quantile_err(0.1, "height"))
    assert np.isnan(growth.quantile([1e-6, 0.6], "height")).all() and np.isnan(growth.quantile_err(1e-4, "height"))
    assert growth.cdf(np.inf, "height") == np.mean(times < MEAN)
    plot.heights(ax := Figure().subplots(), growth)
    assert ax.lines[0].get_ydata()[-1] == np.mean(times < MEAN)
