import numpy as np
import pytest

from helpers import assert_apart, assert_close, assert_mean, assert_moments, mizzle
from mizzle.clock import Clock
from mizzle.drivers.model import Model
from mizzle.drivers.summary import summary
from mizzle.ensemble import estimates
from mizzle.ensemble.results import Block, Results
from mizzle.ensemble.tally import Tally
from mizzle.errors import InputError
from mizzle.io import growth_file
from mizzle.module import Runtime
from mizzle.parallel.domain import Domain
from mizzle.parallel.threads import Threads
from mizzle.particles.collisions.spectrum import steering
from mizzle.particles.sampling import cross_entropy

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
    printed, growth = mizzle("run", run).stdout, run.growth()
    assert "warning: that is too small" in printed and f"warning: {growth.warnings[0]}." in printed
    with pytest.warns(UserWarning, match="effective sample size"):
        assert np.isnan([growth.quantile_err(1e-12), growth.cdf_err(growth.quantile(1e-12))]).all()


def test_one_heavy_weight_leaves_no_error_bar():
    times, weights = np.random.default_rng(0).normal(240.0, 15.0, 5000), np.linspace(0.5, 1.5, 5000)
    for heaviest, has_errors in ((1.0, True), (2500.0, False)):
        times[0], weights[0] = 222.0, heaviest
        tally = Tally.of(times, weights)
        errors = [own.error for own in (estimates.quantile(tally, 0.5), *estimates.moments(tally).values())]
        assert np.isfinite(errors).tolist() == [has_errors] * len(errors)


def test_the_warnings_of_a_set_up_are_stored_and_shown(tmp_path):
    results = Results({}, {}, warnings=["too few droplets"])
    results.add(Block.of(0, {"T": np.arange(1.0, 9.0)}))
    growth_file.write(tmp_path / "growth.h5", results, {"parameters": "{}"})
    assert summary(growth_file.read(tmp_path / "growth.h5")).endswith("warning: too few droplets.")


def test_a_rung_that_cannot_be_learnt_is_left_out(make, monkeypatch):
    """Beyond the first rung, the added collisions are steered anywhere. With those rungs the weights would collapse."""
    learn, thetas, rng = steering.learn, [], np.random.default_rng(0)

    def badly(bins, paths, theta, curves):
        thetas.append(theta)
        return learn(bins, paths, theta, curves) if theta == thetas[0] else rng.normal(0, 30, curves.shape)

    monkeypatch.setattr(steering, "learn", badly)
    monkeypatch.setattr(cross_entropy, "_RERUNS", 30)
    ensemble = Model(make("cloud_tail", npar=60).directory).ensemble
    assert ensemble.tail.prepare(Runtime(Domain((1, 1, 1)), Threads(), Clock()), lambda: False)
    assert ensemble.tail.design.ladder.theta.tolist() == [0.0, thetas[0]] and len(set(thetas)) == 2


@pytest.mark.parametrize("npar, nreal", [(10_000, 6000), (100_000, 1500)])
def test_the_tail_of_t10_holds_in_a_large_cloud(grow, npar, nreal):
    """Such a cloud outgrows its first arrays while collisions are being added."""
    large = dict(npar=npar, lstop_at_reference_radius=None, lstop_at_t10=True, nhistory=0)
    growth = grow("cloud_tail", **large, nreal=nreal, tail_probability=1e-6)
    brute = grow("cloud_tail", **large, nreal=2 * nreal, tail_probability=None, seed0=3)
    for level in (0.5, 0.01):
        errors = growth.quantile_err(level, "t10"), brute.quantile_err(level, "t10")
        assert_close(growth.quantile(level, "t10"), brute.quantile(level, "t10"), *errors)
    assert_mean(growth.weight, 1.0)
    assert growth.quantile_err(1e-6, "t10") < 0.01 * growth.quantile(1e-6, "t10")


@pytest.mark.parametrize("sample", ["lucky_II", "superdroplet_parcel", "golovin", "taylor_green"])
def test_other_runs_refuse_it(make, sample):
    with pytest.raises(InputError, match="tail_probability"):
        make(sample, tail_probability=1e-6).start()
