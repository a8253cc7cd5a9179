import numpy as np
import pytest
from scipy import stats

from mizzle.ensemble import estimates, results
from mizzle.ensemble.tally import Tally


def test_tallies_add_up_to_numpys_answers():
    times = np.random.default_rng(1).gamma(9, 1e-3, 50000)
    tally = Tally() + Tally.of(np.array([np.nan])) + Tally.of(times[:100]) + Tally.of(times[100:])
    x, found = np.log(times / times.mean()), {name: e.value for name, e in estimates.moments(tally).items()}
    assert found.pop("sigma_T") == pytest.approx(times.std(), rel=1e-4)
    assert list(found.values()) == pytest.approx(
        [times.mean(), x.mean(), x.std(), stats.skew(x), stats.kurtosis(x)], rel=1e-9
    )
    assert (tally.count, tally.unfinished) == (50001, 1)
    np.testing.assert_allclose(estimates.quantile(tally, [0.01, 0.5]).value, np.quantile(times, [0.01, 0.5]), rtol=1e-3)
    assert np.isnan(estimates.quantile(tally, [1e-7, 1 - 1e-7]).value).all()


@pytest.mark.parametrize("weighted", [False, True])
def test_standard_errors_are_the_spread_over_repeats(weighted):
    generator, found = np.random.default_rng(2), []
    for _ in range(300):
        scale = 0.9 if weighted else 1.0
        times = generator.gamma(12, scale, 4000)
        tally = Tally.of(
            times, stats.gamma.pdf(times, 12) / stats.gamma.pdf(times, 12, scale=scale) if weighted else None
        )
        found.append([*estimates.moments(tally).values(), estimates.quantile(tally, 0.05), estimates.cdf(tally, 9.0)])
    values, errors = np.array(found, float).T
    np.testing.assert_allclose(values.std(axis=1) / np.sqrt((errors**2).mean(axis=1)), 1, atol=4 / np.sqrt(2 * 300))


def test_beyond_the_stated_size_only_the_sums_are_whole(grow, monkeypatch):
    whole = grow("lucky_I", nygrid=300)
    monkeypatch.setattr(results, "KEPT_REALIZATIONS", 200_000)
    cut = grow("lucky_I", nygrid=300)
    assert cut.T is None and (cut.n, cut.mean_T, cut.quantile(0.01)) == (whole.n, whole.mean_T, whole.quantile(0.01))
    np.testing.assert_array_equal(cut.first["T"], whole.T[:200_000])
