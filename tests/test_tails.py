import numpy as np
import pytest

from helpers import assert_apart, assert_close, assert_mean, assert_moments, mizzle
from mizzle.errors import InputError

SHORT_COLUMN = dict(reference_radius=25e-6, npar=64, nzgrid=16, xyz1=[0.002, 0.002, 0.0535], nhistory=0)


def test_approach_one_reaches_one_in_a_trillion(grow):
    growth, levels = grow("lucky_tail"), [1e-6, 1e-9, 1e-12]
    exact = 655.870 * np.array([0.340983, 0.276273, 0.233513])
    np.testing.assert_allclose(growth.quantile(levels), exact, rtol=5e-3)
    assert (np.abs(growth.quantile(levels) - exact) < 4 * growth.quantile_err(levels)).all()
    assert_close(growth.cdf(0.3 * 655.870), 1.870906e-8, growth.cdf_err(0.3 * 655.870))
    assert_moments(growth, growth.exact)
    assert 0.1 * growth.n < growth.effective_sample_size < 0.9 * growth.n


def test_tail_of_a_mix(grow):
    growth = grow("lucky_tail", nygrid=50, n_back=[1e8, 3e8])
    assert_close(growth.quantile(1e-9), growth.exact.quantile(1e-9), growth.quantile_err(1e-9))


def test_error_bars_cover_as_they_claim(grow):
    runs = [grow("lucky_tail", nygrid=4, seed0=seed, nhistory=0, reference_radius=30e-6) for seed in range(50)]
    exact = runs[0].exact.quantile(1e-9)
    deviations = np.array([(growth.quantile(1e-9) - exact) / growth.quantile_err(1e-9) for growth in runs])
    assert_mean(deviations, 0.0)
    assert_close(deviations.std(), 1.0, 1 / np.sqrt(2 * 50))


@pytest.mark.parametrize("changes", [{}, dict(xi0=2.0)])
def test_tilted_column_agrees_with_brute_force(grow, changes):
    brute = grow("column", nreal=80_000, **SHORT_COLUMN, **changes)
    tilted = grow("column_tail", nreal=10_000, tail_probability=1e-4, **SHORT_COLUMN, **changes)
    for level in (1e-3, 1e-2, 0.3):
        assert_close(
            tilted.quantile(level), brute.quantile(level), tilted.quantile_err(level), brute.quantile_err(level)
        )
    assert_mean(tilted.weight, 1.0)
    assert_apart(np.quantile(tilted.T, 0.01), brute.quantile(0.01), brute.quantile_err(0.01))  # Without the weights.


def test_one_well_mixed_cell_is_exact_at_one_in_a_billion(grow):
    """There the depleted model is exact, but for the milliseconds that velocities take to relax."""
    growth = grow("column_tail", nreal=4000, **SHORT_COLUMN | dict(nzgrid=1))
    assert growth.quantile_err(1e-9) < 0.01 * growth.quantile(1e-9)
    assert_close(growth.quantile(1e-9), growth.exact.quantile(1e-9), growth.quantile_err(1e-9))
    assert_apart(growth.quantile(1e-9), growth.exact_undepleted.quantile(1e-9), growth.quantile_err(1e-9))


def test_too_small_a_sample_is_warned_of(make):
    run = make("lucky_tail", nxgrid=200, nygrid=1).start()
    assert "warning: that is too small" in mizzle("run", run).stdout
    with pytest.warns(UserWarning, match="effective sample size"):
        run.growth().quantile(1e-12)


@pytest.mark.parametrize("sample", ["lucky_II", "column_steps", "golovin", "taylor_green"])
def test_other_runs_refuse_it(make, sample):
    with pytest.raises(InputError, match="tail_probability"):
        make(sample, tail_probability=1e-6).start()
