"""Run directories and data as each release left them must open, and go on."""

import shutil

import numpy as np
import pytest

from helpers import ROOT
from mizzle.errors import InputError
from mizzle.io.hdf5 import FORMAT_VERSION
from mizzle_post import Run, read


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return lambda name: Run(shutil.copytree(ROOT / f"tests/stored/{request.param}/{name}", tmp_path / name))


def test_an_ensemble(stored, make):
    run = stored("ensemble")
    before = run.growth()
    assert before.n == 1030 and before.mean_T == pytest.approx(before.T.mean()) and len(before.histories) == 2
    assert read.collisions(run).t[-1] == pytest.approx(before.T[0]) == read.pvar(run).t
    after, anew = run.set(nreal=1100).run().growth(), make(run).run().growth()
    np.testing.assert_allclose(after.T, anew.T, rtol=1e-9)
    assert after.sigma_X == pytest.approx(anew.sigma_X)


def test_droplets_in_a_gas(stored, make):
    run = stored("gas")
    assert read.ts(run).it.tolist() == [0, 2] and read.param(run).nu == 1e-5 and read.dim(run).nx == 4
    assert (read.pstalk(run).zp.shape, read.power(run).t.size, read.size_distribution(run).t.size) == ((3, 2), 2, 2)
    anew = make(run, nt=8).run()
    np.testing.assert_allclose(read.var(run.run()).f, read.var(anew).f, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(read.pvar(run).xxp, read.pvar(anew).xxp, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::mizzle.ensemble.cautions.UnfinishedWarning")
def test_an_ensemble_under_corrected_rules_opens_but_does_not_grow(tmp_path):
    run = Run(shutil.copytree(ROOT / "tests/stored/1/steps", tmp_path / "steps"))
    before = run.growth().T
    np.testing.assert_array_equal(run.run().growth().T, before)
    with pytest.raises(InputError, match="rules that have since been corrected.* Begin anew with start"):
        run.set(nreal=40).run()
    np.testing.assert_array_equal(run.growth().T, before)
    assert run.start().run().growth().n == 40 and read.growth(run.directory / "data/earlier/1").n == before.size
