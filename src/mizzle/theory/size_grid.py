"""The droplet volumes at which Smoluchowski's equation is solved, and how drops are shared among these nodes."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.physics.coalescence import TOLERANCE
from mizzle.physics.fall import SPHERE

_NODES_IN_SPECTRUM = 64  # Added where the droplets are, so that even a very narrow spectrum is resolved.
_MOST_SIZES = 128  # Up to so many single sizes get a node each. More are taken as samples of a smooth spectrum.
_COMMON_SHARE = 0.01  # Among more, a size still gets its node if it has this share of the droplets or the water.
_NODES_AT_GOAL, _GOAL_WIDTH = 40, 0.15  # Added within about this much of it in ln v, as the tail is steepest there.
_NODES_BEYOND_GOAL = 4


class Sizes(NamedTuple):
    """Droplets in segments, in each of which the radius is uniform. One of no width is a single size."""

    low: Floats
    high: Floats
    number: Floats  # In a unit of volume.

    def water(self) -> Floats:
        """The share of the volume that each segment's droplets fill."""
        return SPHERE * self.number * (self.low + self.high) * (self.low**2 + self.high**2) / 4.0

    def number_from(self, radius: float) -> float:
        width = self.high - self.low
        share = np.clip((self.high - radius) / np.where(width > 0.0, width, 1.0), 0.0, 1.0)
        return float(self.number @ np.where(width > 0.0, share, self.low >= radius))

    def where(self, is_kept: np.ndarray) -> "Sizes":
        return Sizes(self.low[is_kept], self.high[is_kept], self.number[is_kept])


class Nodes(NamedTuple):
    volume: Floats  # Rising.
    exact_count: int  # The first so many are the only volumes that drops so small can have.


def _split(sizes: Sizes) -> tuple[Floats, Sizes]:
    """The volumes of the single sizes that get a node each, and the rest of the spectrum."""
    is_single = sizes.low == sizes.high
    single, smooth = sizes.where(is_single), sizes.where(~is_single)
    radii, index = np.unique(single.low, return_inverse=True)
    if radii.size <= _MOST_SIZES:
        return SPHERE * radii**3, smooth
    number, water = np.bincount(index, single.number), np.bincount(index, single.water())
    is_common = (number > _COMMON_SHARE * number.sum()) | (water > _COMMON_SHARE * water.sum())
    rare = np.flatnonzero(~is_common)
    groups = np.array_split(rare, min(32, rare.size)) if rare.size else []
    segments = np.array([(radii[group[0]], radii[group[-1]], number[group].sum()) for group in groups]).reshape(-1, 3)
    return SPHERE * radii[is_common] ** 3, Sizes(*np.vstack((np.column_stack(smooth), segments)).T)


def _smallest_sums(volumes: Floats, count: int, largest: float) -> Floats:
    """The volumes that drops can have if they are made of droplets of these volumes, from the smallest on."""
    sums: list[float] = []
    waiting = volumes.tolist()
    while waiting and len(sums) < count and waiting[0] <= largest:
        volume = heapq.heappop(waiting)
        if not sums or volume > sums[-1] * (1.0 + 0.1 * TOLERANCE):
            sums.append(volume)
            for added in volumes.tolist():
                heapq.heappush(waiting, volume + added)
    return np.array(sums)


def _spaced(smooth: Sizes, mean: float, span: tuple[float, float], per_doubling: float, goal: float) -> Floats:
    """Volumes across the span, with the goal halfway between two. They are sparser far below the mean volume."""
    ends = SPHERE * np.concatenate((smooth.low, smooth.high)) ** 3
    knots = np.union1d(np.geomspace(span[0] / 4.0, span[1] * 4.0, 2000), ends)
    count = per_doubling * (0.25 * np.log2(knots) + 0.75 * np.log2(knots + mean / 8.0))  # Of the nodes below.
    # The error of linear interpolation is least where the nodes lie as densely as the cube root of the spectrum.
    need = np.cbrt(smooth.number * np.log(smooth.high / smooth.low) ** 2)
    if need.any():
        order = np.argsort(smooth.high)
        running = np.append(0.0, np.cumsum(need[order])) / need.sum()
        radii = np.append(smooth.low.min(), smooth.high[order])
        count += _NODES_IN_SPECTRUM * np.interp(knots, SPHERE * radii**3, running)
    count += _NODES_AT_GOAL / math.pi * np.arctan(np.log(knots / goal) / _GOAL_WIDTH)
    first, last, at_goal = np.interp((*span, goal), knots, count)
    steps = np.arange(math.floor(first - at_goal + 0.5), math.ceil(last - at_goal - 0.5) + 1) + 0.5
    spaced = np.exp(np.interp(at_goal + steps, count, np.log(knots)))
    return np.append(span[0], spaced[spaced > span[0] * (1.0 + TOLERANCE)])


def _nodes(sizes: Sizes, largest: float, goal: float, per_doubling: float, most_sums: int) -> Nodes:
    singles, smooth = _split(sizes)
    span = SPHERE * float(sizes.low.min()) ** 3, largest
    spaced = _spaced(smooth, sizes.water().sum() / sizes.number.sum(), span, per_doubling, goal)
    if smooth.number.size:
        return Nodes(np.union1d(spaced, singles[singles < largest]), 0)
    sums = _smallest_sums(singles, most_sums, largest)
    beyond = np.union1d(spaced, singles[singles < largest])
    return Nodes(np.append(sums, beyond[beyond > sums[-1] * (1.0 + TOLERANCE)]), sums.size)


def nodes_to_goal(sizes: Sizes, goal_radius: float, fineness: float = 1.0) -> Nodes:
    """Some 400, to a little beyond the goal. Some droplets must be smaller than that."""
    goal, mean = SPHERE * goal_radius**3, sizes.water().sum() / sizes.number.sum()
    per_doubling = fineness * max(20.0, 200.0 / (4.0 + math.log2(max(goal / mean, 1.0))))
    largest = goal * 2.0 ** (_NODES_BEYOND_GOAL / per_doubling)
    return _nodes(sizes, largest, goal, per_doubling, round(256 * fineness))


def nodes_to_rain(sizes: Sizes, fineness: float = 1.0) -> Nodes:
    """Some 450, to 1500 times the radius of the mean volume, which takes a cloud beyond the largest raindrops."""
    mean = sizes.water().sum() / sizes.number.sum()
    largest = max(1500.0**3 * mean, SPHERE * (8.0 * sizes.high.max()) ** 3)
    return _nodes(sizes, largest, 1e3 * largest, 10.0 * fineness, round(64 * fineness))


def locate(nodes: Floats, volumes: Floats) -> tuple[Ints, Floats]:
    """The node at or below each volume, and how far the volume is on the way to the next, from 0 to 1.

    What lies beyond the last node gets the number len(nodes).
    """
    lower = np.searchsorted(nodes, volumes * (1.0 + 1e-14), "right").clip(1) - 1
    way = ((volumes - nodes[lower]) / np.append(np.diff(nodes), math.inf)[lower]).clip(0.0)
    return np.where(volumes > nodes[-1] * (1.0 + 1e-14), nodes.size, lower), way


def shared_out(nodes: Floats, stay: Floats, advance: Floats, blur: Floats) -> Floats:
    """The number at each node, of drops that lie between the nodes.

    For the interval above each node, the arguments are the drops' sums of 1 - w, w and w (1 - w), w being the `way`
    of `locate`. Sharing by the first two keeps number and water (Kumar and Ramkrishna 1996), but adds w (1 - w) h**2 to
    the variance of the volume, and that would widen the far tail. So each node takes this much variance back from
    its two neighbours, though never more than the interval between them gave: no number turns negative.
    """
    numbers = stay.copy()
    numbers[1:] += advance[:-1]
    widths = np.diff(nodes)
    below, above, both = widths[:-1], widths[1:], widths[:-1] + widths[1:]
    added = blur[:-1] * widths**2
    # Most drops have only just left a node. For them these weights give cubic interpolation.
    wanted = (added[:-1] + 2.0 * added[1:]) / 3.0
    taken = np.minimum(wanted, both * np.minimum(added[:-1] / below, added[1:] / above))
    from_below, from_above = taken / (below * both), taken / (above * both)
    numbers[:-2] -= from_below
    numbers[2:] -= from_above
    numbers[1:-1] += from_below + from_above
    return numbers


def numbers_at(nodes: Floats, sizes: Sizes) -> Floats:
    """The spectrum on the nodes, less what lies beyond the last."""
    is_single = sizes.low == sizes.high
    single, smooth = sizes.where(is_single), sizes.where(~is_single)
    # Cut the segments at the nodes, and put two Gauss points into each piece.
    cuts = np.unique(np.concatenate((smooth.low, smooth.high, np.cbrt(nodes / SPHERE))))
    per_radius = np.zeros(cuts.size - 1)
    for low, high, number in zip(*smooth, strict=True):
        per_radius[cuts.searchsorted(low) : cuts.searchsorted(high)] += number / (high - low)
    points = [cuts[:-1] + np.diff(cuts) * (0.5 + side * 0.5 / math.sqrt(3.0)) for side in (-1.0, 1.0)]
    radii = np.concatenate((single.low, *points))
    numbers = np.concatenate((single.number, *[0.5 * per_radius * np.diff(cuts)] * 2))
    lower, way = locate(nodes, SPHERE * radii**3)
    sums = (np.bincount(lower, numbers * part, nodes.size + 1)[:-1] for part in (1.0 - way, way, way * (1.0 - way)))
    return shared_out(nodes, *(own.astype(float) for own in sums)).clip(0.0)
