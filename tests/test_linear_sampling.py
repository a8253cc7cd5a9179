"""One step in many equal cells, against every possible pairing worked out in full."""

import itertools
from collections import Counter, defaultdict

import numpy as np
import pytest
from scipy import stats

from helpers import ONE_CELL, assert_same_particles, write_table
from mizzle_post import read

CELLS = 12000
RADIUS = np.array([10e-6, 60e-6, 25e-6, 40e-6, 15e-6, 55e-6])
SPEED = np.array([0.3, -0.9, 0.0, 0.5, -0.2, 0.1]) * 1e-3
NUMBER = np.array([9.0, 2.0, 6.0, 8.0, 10.0, 3.0])
VOLUME = 4 / 3 * np.pi * RADIUS**3


def long_kernel(i, j):
    is_small = max(RADIUS[i], RADIUS[j]) < 50e-6
    return 9.44e15 * (VOLUME[i] ** 2 + VOLUME[j] ** 2) if is_small else 5.78e3 * (VOLUME[i] + VOLUME[j])


KERNELS = {
    "geometric": ({}, lambda i, j: np.pi * (RADIUS[i] + RADIUS[j]) ** 2 * abs(SPEED[i] - SPEED[j])),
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
