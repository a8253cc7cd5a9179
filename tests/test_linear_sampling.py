"""One step in many equal cells, against every possible pairing worked out in full."""

import itertools
from collections import Counter, defaultdict

import numpy as np
import pytest
from scipy import stats

from helpers import ONE_CELL, assert_same_particles, write_table
from mizzle.compiled import kernel as compiled
from mizzle.particles.collisions.linear.candidates import Group
from mizzle.particles.collisions.linear.growth_rate import fastest_growth
from mizzle.physics.coalescence import NUMBER as NUMBER_ROW
from mizzle.physics.coalescence import RADIUS as RADIUS_ROW
from mizzle.physics.collision import LINEAR, CollisionLaw
from mizzle_post import read

CELLS = 12000
RADIUS = np.array([10e-6, 60e-6, 25e-6, 40e-6, 15e-6, 55e-6])
SPEED = np.array([0.3, -0.9, 0.0, 0.5, -0.2, 0.1]) * 1e-3
NUMBER = np.array([9.0, 2.0, 6.0, 8.0, 10.0, 3.0])
VOLUME = 4 / 3 * np.pi * RADIUS**3


def long_kernel(i, j):
    is_small = max(RADIUS[i], RADIUS[j]) < 50e-6
    return 9.44e15 * (VOLUME[i] ** 2 + VOLUME[j] ** 2) if is_small else 5.78e3 * (VOLUME[i] + VOLUME[j])


def swept(i, j):
    return np.pi * (RADIUS[i] + RADIUS[j]) ** 2 * abs(SPEED[i] - SPEED[j])


def swept_with_longs_efficiency(i, j):
    small, large = sorted(RADIUS[[i, j]])
    return swept(i, j) * (4.5e8 * large**2 * (1 - 3e-6 / small) if large < 50e-6 else 1.0)


KERNELS = {
    "geometric": ({}, swept),
    "below its bound": (dict(collision_efficiency="long"), swept_with_longs_efficiency),
    "linear": (dict(collision_kernel="linear", kernel_lin=1.0), lambda i, j: 1e3 * (VOLUME[i] + VOLUME[j])),
    "long": (dict(collision_kernel="long"), long_kernel),
}


def outcome_probabilities(count, chance):
    """Of each set of pairs that coalesce, when the droplets are shuffled and taken in twos."""
    probabilities, orders = defaultdict(float), list(itertools.permutations(range(count)))
    for order in orders:
        pairs = [tuple(sorted(order[n : n + 2])) for n in range(0, count - 1, 2)]
        for hits in itertools.product((False, True), repeat=len(pairs)):
            each = [chance[pair] if hit else 1 - chance[pair] for pair, hit in zip(pairs, hits, strict=True)]
            probabilities[frozenset(itertools.compress(pairs, hits))] += np.prod(each) / len(orders)
    return probabilities


def fit(seen, probabilities):
    """The p-value of a chi-squared test, with the rare outcomes pooled."""
    common = [outcome for outcome, p in probabilities.items() if p * CELLS > 10]
    observed, expected = [seen[o] for o in common], [CELLS * probabilities[o] for o in common]
    if len(common) < sum(p > 0 for p in probabilities.values()):
        observed, expected = [*observed, CELLS - sum(observed)], [*expected, CELLS - sum(expected)]
    return stats.chisquare(observed, expected).pvalue


def one_step(make, kernel, count, highest_chance):
    changes, function = KERNELS[kernel]
    rates = {(i, j): function(i, j) * max(NUMBER[i], NUMBER[j]) for i, j in itertools.combinations(range(count), 2)}
    density = highest_chance / max(rates.values()) / (len(rates) / (count // 2))
    grid = dict(nxgrid=10, nygrid=20, nzgrid=CELLS // 200, xyz1=[10.0, 20.0, CELLS / 200])
    step = dict(nreal=1, nt=1, dt=1.0, pair_sampling="linear", max_substeps=1, lcollision_output=True)
    z, y, x = np.repeat(np.indices((CELLS // 200, 20, 10)).reshape(3, -1) + 0.5, count, axis=1)
    each = {
        name: np.tile(values[:count], CELLS) for name, values in dict(ap=RADIUS, vpz=SPEED, xi=density * NUMBER).items()
    }
    run = write_table(make("column", **ONE_CELL | grid | step | changes), xp=x, yp=y, zp=z, **each)
    return run, {pair: highest_chance * rate / max(rates.values()) for pair, rate in rates.items()}


# At the lower chances only candidates are paired; at the highest, everyone is.
@pytest.mark.parametrize("count, highest_chance", [(5, 0.3), (6, 0.2), (5, 1.5)])
@pytest.mark.parametrize("kernel", KERNELS)
def test_pairs_coalesce_as_in_a_full_shuffle(make, kernel, count, highest_chance):
    run, chance = one_step(make, kernel, count, highest_chance)
    log, by_cell = read.collisions(run.run()), defaultdict(set)
    for i, j in zip(log.id_i - 1, log.id_j - 1, strict=True):
        assert i // count == j // count
        by_cell[i // count].add(tuple(sorted((i % count, j % count))))
    seen = Counter(frozenset(by_cell[cell]) for cell in range(CELLS))
    exact, too_low = ({pair: min(1.0, factor * p) for pair, p in chance.items()} for factor in (1.0, 0.8))
    assert fit(seen, outcome_probabilities(count, exact)) > 1e-3
    assert fit(seen, outcome_probabilities(count, too_low)) < 1e-6


def test_it_does_not_depend_on_the_ranks(make):
    runs = [one_step(make, "geometric", 5, 0.3)[0].set(nt=4, dt=200.0, max_substeps=50).run(ranks) for ranks in (1, 3)]
    assert_same_particles(*runs)


_fastest_growth = compiled(fastest_growth)


@pytest.mark.parametrize("count", [40, 5000, 1_100_000])  # One block; several; and blocks of more than a tile.
def test_the_pace_of_growth_is_that_of_a_plain_search(count):
    rng, state = np.random.default_rng(count), np.zeros((8, 2 * count))
    state[RADIUS_ROW], state[NUMBER_ROW] = 1e-5 * rng.lognormal(0.0, 0.5, 2 * count), rng.random(2 * count)
    for members in (np.arange(count) + 7, np.arange(count) * 2):
        volume = 4 / 3 * np.pi * state[RADIUS_ROW, members] ** 3
        below = np.cumsum(volume * state[NUMBER_ROW, members])
        partners = np.searchsorted(below, (np.arange(16) + 0.5) / 16 * below[-1])
        rates = [
            sum((volume[i] + volume[j]) / max(volume[i], volume[j]) for j in partners if j != i) * below[-1] / 16
            for i in (volume.argmax(), *partners[[11, 6, 1]])
        ]
        group = Group(members.astype(np.int32), bool(members[0]), 0.0)
        assert _fastest_growth(CollisionLaw(LINEAR, 1.0), state, group) == pytest.approx(max(rates), rel=1e-9, abs=0)
