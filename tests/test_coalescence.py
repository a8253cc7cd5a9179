import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import ONE_CELL, write_table
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY, Scheme, coalesce
from mizzle_post import read


def droplets(multiplicities, masses, speeds=(1.0, -2.0)):
    state = np.zeros((8, len(masses)))
    state[NUMBER], state[RADIUS], state[VELOCITY] = multiplicities, np.cbrt(masses), speeds
    return state


def totals(state):
    water = state[NUMBER] * state[RADIUS] ** 3
    return water.sum(), water @ state[VELOCITY]


@pytest.mark.parametrize(
    "before, after, masses, speeds",
    [
        ((10, 6), (4, 6), (10, 12), (1, 0.5)),  # The paper's figure 1 a, b and c.
        ((6, 10), (6, 4), (12, 2), (0.5, -2)),
        ((8, 8), (4, 4), (12, 12), (0.5, 0.5)),
        ((1, 1), (1, 0), (12, 2), (0.5, -2)),
        ((0.2, 1), (0.2, 0.8), (12, 2), (0.5, -2)),  # Removal is for equal pairs only.
        ((0.003125 + 1e-11, 0.003125), (0.003125, 0), (12, 2), (0.5, -2)),  # What is left of ξ = 1e6.
        ((1e-12, 1e-10), (1e-12, 99e-12), (12, 2), (0.5, -2)),
        ((1 + 1e-12, 1), (1, 0), (12, 2), (0.5, -2)),
    ],
)
def test_outcomes(before, after, masses, speeds):
    for order in ((0, 1), (1, 0)):
        state = droplets(before, (10, 2))
        coalesce(Scheme(), state, *order, 1.0, 0.0)
        np.testing.assert_allclose([state[NUMBER], state[RADIUS] ** 3, state[VELOCITY]], [after, masses, speeds])


@pytest.mark.parametrize(
    "scheme, before, times, after, masses",
    [
        (Scheme(), (2, 10), 3, (2, 4), (16, 2)),
        (Scheme(), (2, 10), 5, (1, 1), (20, 20)),
        (Scheme(always_merge=True), (8, 8), 1, (8, 0), (12, 2)),
        (Scheme(depletes=False), (6, 10), 1, (6, 10), (12, 2)),
        (Scheme(symmetric=False), (6, 10), 1, (5, 10), (12, 2)),
    ],
)
def test_other_schemes_and_multiple_coalescence(scheme, before, times, after, masses):
    state = droplets(before, (10, 2))
    coalesce(scheme, state, 0, 1, times, 0.0)
    np.testing.assert_allclose([state[NUMBER], state[RADIUS] ** 3], [after, masses])


MULTIPLICITIES = st.sampled_from([0.1, 0.2, 0.3, 0.7, 1.0, 1.003125, 2.0, 3.0, 40.0, 1e6])
CLOUDS = st.lists(st.tuples(MULTIPLICITIES, st.floats(0.01, 100), st.floats(-1, 1)), min_size=2, max_size=8)


@given(CLOUDS, st.integers(0, 2**32))
def test_any_sequence_conserves_water_and_momentum_and_leaves_no_dust(cloud, seed):
    chance = random.Random(seed)
    state = droplets(*zip(*cloud, strict=True))
    water, momentum = totals(state)
    for _ in range(40):
        if len(living := np.flatnonzero(state[NUMBER]).tolist()) > 1:
            coalesce(Scheme(), state, *chance.sample(living, 2), 1.0, 0.0)
    assert totals(state) == pytest.approx((water, momentum), abs=1e-13 * water)
    assert ((state[NUMBER] == 0) | (state[NUMBER] > 1e-7)).all()


@pytest.mark.parametrize("engine, sampling", [("events", "all"), ("steps", "all"), ("steps", "linear")])
@settings(max_examples=8)
@given(cloud=CLOUDS)
def test_so_does_every_engine(make, engine, sampling, cloud):
    xi, masses, speeds = np.array(cloud).T
    run = make("column", **ONE_CELL, nreal=1, tmax=3.0, dt=0.05, collision_kernel="constant", kernel_cst=5 / xi.max())
    write_table(run, ap=1e-5 * np.cbrt(masses), xi=xi, vpx=speeds).set(
        collision_engine=engine, pair_sampling=sampling
    ).run()
    first, last = (np.vstack((p.xxp, p.vvp, p.ap, p.npswarm)) for p in (read.pvar(run, 0), read.pvar(run)))
    assert totals(last) == pytest.approx(totals(first), abs=1e-13 * totals(first)[0])
    assert last[NUMBER].min() > 1e-7
    assert last[NUMBER].sum() < first[NUMBER].sum()
