"""A seed gives the same realizations on any processor, to rounding."""

import os
import subprocess
import sys

import numpy as np
import pytest

from helpers import ROOT, mizzle
from mizzle.compiled import kernel
from mizzle.compiled.primitives import scratch
from mizzle.particles.collisions.registry import METHODS
from mizzle.particles.collisions.spectrum import pairs
from mizzle.particles.collisions.spectrum import pool as pools
from mizzle.particles.collisions.spectrum.bounds import Bins
from mizzle_post import read
from test_conformance import mixed_cloud

# Short vectors, and no fused multiplication.
GENERIC = os.environ | dict(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")


@kernel
def choose_pairs(pool, draws, known, chosen):
    running = scratch()
    total = 2.0 * pairs.weigh(pool, pairs.NATURAL, running)
    for n in range(draws.shape[0]):
        own = total * draws[n, 0], draws[n, 1]
        chosen[n, 0], chosen[n, 1] = pairs.choose_bins(pool, pairs.NATURAL, running, own, known, 1.0)


def chosen_pairs(choose=choose_pairs):
    """Of 21 bins in use, which fill no whole number of vectors."""
    rng, size, top = np.random.default_rng(1), 24, 21
    pool = pools.make_pool(Bins(0, np.ones((size, size)), None, None), 1, 8, 1.0, True, False)
    rates = np.triu(rng.random((top, top)), 1)
    pool.counters[pairs.TOP], pool.padded[:top] = top, rng.integers(1, 9, top)
    pool.rates[pairs.NATURAL, :top, :top], pool.within[pairs.NATURAL, :top] = rates + rates.T, rng.random(top)
    pool.sums[pairs.NATURAL] = pool.rates[pairs.NATURAL] @ pool.padded
    chosen = np.empty((200, 2), np.int64)
    choose(pool, rng.random((200, 2)), np.zeros(size), chosen)
    return chosen.tolist()


def test_the_spectrum_engine_chooses_the_same_bins_for_any_target():
    """Plain Python has the widest vectors of all, so this holds the widths against each other on any machine."""
    program = "import test_processors; print(test_processors.chosen_pairs())"
    command = [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r}); {program}"]
    generic = subprocess.run(command, env=GENERIC, capture_output=True, text=True, check=True).stdout
    here = chosen_pairs()
    assert len(np.unique(here)) == 21
    assert generic.strip() == str(here) == str(chosen_pairs(choose_pairs.function))


def here_and_generic(make_run):
    runs = make_run(), make_run()
    for run, environment in zip(runs, (os.environ, GENERIC), strict=True):
        for command in ("start", "run"):
            mizzle(command, run, env=environment, check=True)
    return runs


@pytest.mark.parametrize("name", sorted({method.name for method in METHODS}))
def test_whole_runs_of_every_engine(make, name):
    runs = here_and_generic(lambda: mixed_cloud(make, dict(collision_engine=name)).set(tmax=100.0))
    here, generic = (read.pvar(run) for run in runs)
    assert here.ap.max() > 45e-6
    np.testing.assert_array_equal(here.id, generic.id)
    np.testing.assert_allclose(here.ap, generic.ap, rtol=1e-9)
    np.testing.assert_allclose(here.npswarm, generic.npswarm, rtol=1e-9)


@pytest.mark.parametrize(
    "sample, changes",
    [
        ("cloud", dict(npar=3000, nreal=50)),
        ("cloud_tail", dict(nreal=500)),
        ("t10", dict(nreal=5)),
        ("column", dict(nreal=100)),
        ("column_tail", dict(nreal=100)),
        ("lucky_I", dict(nygrid=1)),
        ("lucky_II", dict(nygrid=1)),
        ("lucky_III", dict(nygrid=1)),
        ("lucky_tail", dict(nygrid=1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_whole_ensembles(make, sample, changes):
    """The lucky droplet model sums its short waits in single precision."""
    here, generic = (run.growth().first for run in here_and_generic(lambda: make(sample, **changes)))
    for name, values in here.items():
        np.testing.assert_allclose(values, generic[name], rtol=1e-6, err_msg=name)
