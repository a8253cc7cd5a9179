"""Superdroplets in one well-mixed cell, and the like, as plainly as they can be written."""

from functools import cache
from itertools import combinations

import numpy as np
from scipy import stats


def mean_time_to_reach(radii, rate, goal):
    """From the master equation of single droplets, by summing over every order of their collisions."""

    @cache
    def wait(state):
        if max(state) >= goal**3:
            return 0.0
        total = later = 0.0
        for i, j in combinations(range(len(state)), 2):
            if own := rate(np.cbrt(state[i]), np.cbrt(state[j])):
                rest = [volume for n, volume in enumerate(state) if n not in (i, j)]
                total, later = total + own, later + own * wait(tuple(sorted([*rest, state[i] + state[j]])))
        return (1.0 + later) / total if total else np.inf

    return wait(tuple(sorted(radius**3 for radius in radii)))


def gillespie(rng, radii, multiplicities, rate, end, copies):
    """Shima's rule, one collision at a time in all copies at once. Returns the collisions and the largest radius."""
    r, xi = np.tile(radii, (copies, 1)), np.tile(multiplicities, (copies, 1))
    first, second = np.triu_indices(len(radii), 1)
    time, count, going = np.zeros(copies), np.zeros(copies), np.arange(copies)
    while going.size:
        a, b = xi[going][:, first], xi[going][:, second]
        sums = np.cumsum(rate(r[going][:, first], r[going][:, second]) * np.maximum(a, b) * (a * b > 0), axis=1)
        time[going] += rng.exponential(size=going.size) / np.maximum(sums[:, -1], 1e-300)
        sums, going = sums[time[going] < end], going[time[going] < end]
        pairs = (sums < rng.random((going.size, 1)) * sums[:, -1:]).sum(axis=1)
        count[going] += 1
        for own_r, own_xi, *pair in zip(
            (r[c] for c in going), (xi[c] for c in going), first[pairs], second[pairs], strict=True
        ):
            i, j = sorted(pair, key=lambda n: own_xi[n])
            own_r[i] = np.cbrt(own_r[i] ** 3 + own_r[j] ** 3)
            if own_xi[i] < own_xi[j]:
                own_xi[j] -= own_xi[i]
            elif own_xi[i] <= 1:
                own_xi[j] = 0.0
            else:
                own_r[j], own_xi[[i, j]] = own_r[i], own_xi[i] / 2
    return count, np.where(xi >= 0.5, r, 0.0).max(axis=1)


def chance_by(rates, time):
    """That waits at these rates have all ended by then. By uniformization, whose terms are all positive."""
    ticks = rates.max() * time
    chances = stats.poisson.pmf(np.arange(int(ticks + 10 * ticks**0.5) + 3 * rates.size + 30), ticks)
    moves, state, total = np.append(rates / rates.max(), 0.0), np.append(1.0, np.zeros(rates.size)), 0.0
    for chance in chances:
        total += chance * state[-1]
        state += np.roll(state * moves, 1) - state * moves
    return total


def derivative(field, axis, spacing, order=1):
    """Periodic central differences of sixth order. `axis` 0 is x, which is the last index."""

    def shifted(by):
        return np.roll(field, -by, axis=-1 - axis)

    if order == 1:
        return sum(c * (shifted(n) - shifted(-n)) for n, c in ((1, 3 / 4), (2, -3 / 20), (3, 1 / 60))) / spacing
    pairs = ((1, 3 / 2), (2, -3 / 20), (3, 1 / 90))
    return sum(c * (shifted(n) + shifted(-n) - 2 * field) for n, c in pairs) / spacing**2


def grid_supersaturation(vapour, temperature, density):
    """The formula for vapour on the grid, which is not that of a parcel."""
    return vapour * 461.5 * density * temperature / (2.53e11 * np.exp(-5420 / temperature)) - 1
