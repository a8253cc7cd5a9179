"""What becomes of two superdroplets that collide (Shima et al. 2009; Li et al. 2022, figure 1)."""

from typing import NamedTuple

from mizzle.compiled import Floats, inline, routine
from mizzle.physics.fall import merged_radius

# Rows of a state array, which has a column for each superdroplet. Any rows after these hold further attributes.
X, VELOCITY, RADIUS, NUMBER = 0, 3, 6, 7
VARIABLES = ("xp", "yp", "zp", "vpx", "vpy", "vpz", "ap", "npswarm")

TOLERANCE = 1e-9  # Relative: for equal multiplicities, for xi <= 1, and for reaching a radius.


class Scheme(NamedTuple):
    single_density: float = 1.0  # Number density of one droplet in a cell, 1 / cell volume.
    symmetric: bool = True  # False: the Pencil Code's 'standard' scheme.
    always_merge: bool = False
    depletes: bool = True
    # A bit for each row of the state that merges as a mean by mass, or as the larger parent's. Others are summed.
    rows_by_mass: int = 0
    rows_by_larger: int = 0


@inline
def pair_density(scheme: Scheme, n_i: float, n_j: float) -> float:
    """The pair's rate is K times this. In the standard scheme each droplet meets the other's swarm."""
    return max(n_i, n_j) if scheme.symmetric else n_i + n_j


@inline
def _is_dust(scheme: Scheme, left: float, before: float) -> bool:
    """Whether a remainder is only rounding. A small multiplicity may carry that of the large one it came from."""
    return left <= max(TOLERANCE * before, min(1e-7 * scheme.single_density, 1e-4 * before))


@inline
def _take(state: Floats, taker: int, other: int, own_volume: float, other_volume: float) -> None:
    """The taker's velocity becomes the mean of the two, weighted by these volumes."""
    share = other_volume / (own_volume + other_volume)
    for row in range(VELOCITY, VELOCITY + 3):
        state[row, taker] += share * (state[row, other] - state[row, taker])


@inline
def _merged_value(
    scheme: Scheme, row: int, values: tuple[float, float], summed: float, others_share: float, other_is_larger: bool
) -> float:
    """`values` are the taker's and the other's, and `others_share` is of the drop's mass."""
    if scheme.rows_by_mass >> row & 1:
        return values[0] + others_share * (values[1] - values[0])
    if scheme.rows_by_larger >> row & 1:
        return values[1] if other_is_larger else values[0]
    return summed


@routine
def coalesce(scheme: Scheme, state: Floats, i: int, j: int, times: float, chance: float) -> tuple[int, int, bool]:
    """Each droplet of the sparser superdroplet takes `times` droplets of the denser one.

    Returns (taker, other, both): `both` if the other changed more than its number density. A removed
    superdroplet is left with number density 0. `chance` is uniform; only the standard scheme uses it.
    """
    n_i, n_j = state[NUMBER, i], state[NUMBER, j]
    i_takes = n_i <= n_j if scheme.symmetric else chance * (n_i + n_j) < n_j
    taker, other = (i, j) if i_takes else (j, i)
    n_taker, n_other = state[NUMBER, taker], state[NUMBER, other]
    own, each = state[RADIUS, taker] ** 3, state[RADIUS, other] ** 3
    merged = own + times * each
    left = n_other - times * n_taker
    if not scheme.symmetric or not _is_dust(scheme, left, n_other):
        _take(state, taker, other, own, times * each)
        state[RADIUS, taker] = merged_radius(merged)
        for row in range(NUMBER + 1, state.shape[0]):
            values = state[row, taker], state[row, other]
            summed = values[0] + times * values[1]
            state[row, taker] = _merged_value(scheme, row, values, summed, times * each / merged, each > own)
        if scheme.depletes and scheme.symmetric:
            state[NUMBER, other] = left
        elif scheme.depletes:
            state[NUMBER, taker] = n_taker * own / merged
        return taker, other, False

    # Nothing of the denser one is left. Counting `left` keeps the water exact within the tolerance.
    number = n_taker + left * each / merged
    removes = scheme.always_merge or n_taker <= scheme.single_density * (1.0 + TOLERANCE)
    if removes and each > own:
        taker, other, n_taker, n_other, own, each = other, taker, n_other, n_taker, each, own
    _take(state, taker, other, n_taker * own, n_other * each)
    state[RADIUS, taker] = merged_radius(merged)
    for row in range(NUMBER + 1, state.shape[0]):
        values = state[row, taker], state[row, other]
        summed = (n_taker * values[0] + n_other * values[1]) / number
        others_share = n_other * each / (n_taker * own + n_other * each)
        state[row, taker] = _merged_value(scheme, row, values, summed, others_share, each > own)
        state[row, other] = state[row, other] if removes else state[row, taker]
    if removes and scheme.depletes:
        state[NUMBER, taker], state[NUMBER, other] = number, 0.0
    elif not removes:
        for row in range(VELOCITY, RADIUS + 1):
            state[row, other] = state[row, taker]
        if scheme.depletes:
            state[NUMBER, taker] = state[NUMBER, other] = 0.5 * number
    return taker, other, True
