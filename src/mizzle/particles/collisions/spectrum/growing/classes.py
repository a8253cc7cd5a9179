"""The droplets by class of size, as they are in the middle of a step, and bounds on the kernel between the classes.

A volume's leading bits number its fine class, eight to an octave; two make a class. Fine class 0 holds all that is
smaller. A whole group belongs to the class of its middle, so a class's bound covers one more fine class on each side.
"""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints, as_index, inline, routine
from mizzle.compiled.lanes import FIXED_WIDTH, load_fixed, store
from mizzle.compiled.primitives import bits_float, float_bits, fma
from mizzle.particles.collisions.spectrum import pairs
from mizzle.particles.collisions.spectrum.bounds import bounds_between, natural_number
from mizzle.particles.collisions.spectrum.growing import cloud as clouds
from mizzle.particles.collisions.spectrum.growing.cloud import (
    COLUMNS,
    COUNT,
    GROUPS,
    HIGH,
    IS_INDIVIDUAL,
    LOW,
    SEAT,
    START,
    Cloud,
    Droplet,
)
from mizzle.particles.collisions.spectrum.pairs import NATURAL, TOP
from mizzle.physics.collision import CollisionLaw
from mizzle.physics.fall import Medium

_SHIFT = 49
_SPARE_SEATS = 16  # In each class.
_MARGIN = 1.03  # For the air between the extremes in which the bounds were taken.
MIDWAY = 0.5  # The share of the step that is left when rates are taken.
# Of a class: where its individuals' seats begin, and how many are taken; where its groups' ranks begin.
_FIRST_SEAT, _INDIVIDUALS, _FIRST_RANK, _SPAN_LENGTH = range(4)


class Bounds(NamedTuple):
    first: int
    coarse: Floats  # [class, class].
    fine: Array  # [fine class, fine class].

    @inline
    def fine_class(self, volume: float) -> int:
        return natural_number(max(as_index(float_bits(volume)) >> _SHIFT, self.first) - self.first)

    @inline
    def class_of(self, volume: float) -> int:
        return self.fine_class(volume) >> 1

    @inline
    def haze(self) -> float:
        """The volume below which all is in fine class 0."""
        return bits_float(np.uint64(self.first + 1 << _SHIFT))

    @inline
    def of_pair(self, one: float, other: float) -> float:
        last = self.fine.shape[0] - 1
        return self.fine[np.uint64(min(self.fine_class(one), last)), np.uint64(min(self.fine_class(other), last))]


def make_bounds(media: list[Medium], law: CollisionLaw, radii: tuple[float, float, float], widening: float) -> Bounds:
    """`radii` are the smallest, one below which collisions matter little, and the largest."""
    smallest, common, largest = radii
    first, last = (int(bits) >> _SHIFT for bits in (np.array([common, largest]) ** 3).view(np.int64))
    first -= first % 2
    count = ((last - first) // (2 * FIXED_WIDTH) + 3) * 2 * FIXED_WIDTH
    edges = np.cbrt(((first + np.arange(count + 1)) << _SHIFT).view(float))
    edges[0] = min(edges[0], smallest)
    media = list(dict.fromkeys(media))
    fine = np.max([bounds_between(medium, law, edges)[1][..., 1] for medium in media], axis=0)
    fine *= _MARGIN * widening if len(media) > 1 else 1.0 + 1e-6
    covering = np.lib.stride_tricks.sliding_window_view(np.pad(fine, 1), (4, 4))[::2, ::2]
    return Bounds(first, covering.max(axis=(2, 3)), fine)


class Classes(NamedTuple):
    """`pairs.BinnedPairs`, with an index to the droplets of each class: first its individuals, and then its groups.

    `tallies` is a Fenwick tree over the counts of each class's groups, which finds the n-th droplet in a few steps.
    """

    counts: Floats
    padded: Floats
    rates: Floats
    within: Floats
    sums: Floats
    counters: Ints
    spans: Ints  # [class, item].
    seats: Array  # The individuals' columns, with room after each class's.
    ranked: Array  # The groups, by class.
    tallies: Ints


def make_classes(bounds: Bounds, number: float, columns: int) -> Classes:
    """For a cloud with room for so many columns, in which one droplet has this number density."""
    size = len(bounds.coarse)
    rates, within = np.zeros((3, size, size)), np.zeros((2, size))
    rates[NATURAL], within[NATURAL] = number * bounds.coarse, number * bounds.coarse.diagonal()
    np.fill_diagonal(rates[NATURAL], 0.0)
    return Classes(
        counts=np.zeros(size),
        padded=np.zeros(size),
        rates=rates,
        within=within,
        sums=np.zeros((2, size)),
        counters=np.zeros(pairs.COUNTERS, np.int64),
        spans=np.zeros((size + 1, _SPAN_LENGTH), np.int64),
        seats=np.zeros(2 * columns + _SPARE_SEATS * size, np.int32),
        ranked=np.zeros(columns, np.int32),
        tallies=np.zeros(columns, np.int64),
    )


@inline
def middle_volume(cloud: Cloud, group: int) -> float:
    low, high = cloud.groups[group, LOW], cloud.groups[group, HIGH]
    return Droplet(low=low, high=high, weight=0.5, group=group, member=0).volume(cloud, MIDWAY)


@inline
def _seat(classes: Classes, cloud: Cloud, own: int, column: int) -> None:
    seat = classes.spans[own, _FIRST_SEAT] + classes.spans[own, _INDIVIDUALS]
    classes.seats[np.uint64(seat)], cloud.links[column, SEAT] = column, seat
    classes.spans[own, _INDIVIDUALS] += 1


@inline
def add_rates(classes: Classes, channel: int, own: int, change: float) -> None:
    """Bring the channel's sums up to a change in one class's count."""
    sums, rates = classes.sums[channel], classes.rates[channel, own]
    for n in range(0, classes.counters[TOP], FIXED_WIDTH):
        store(sums, n, fma(load_fixed(rates, n), change, load_fixed(sums, n)))


@inline
def _lay_out(classes: Classes, cloud: Cloud, bounds: Bounds) -> bool:
    """Count the individuals and the groups of each class, and make room for them. False if one is beyond all."""
    spans, size, highest, individuals = classes.spans, classes.counts.size, 0, 0
    for own in range(size + 1):
        spans[own, _INDIVIDUALS] = spans[own, _FIRST_RANK] = 0
    for column in range(cloud.sizes[COLUMNS]):
        if cloud.columns[IS_INDIVIDUAL, column]:
            own = min(bounds.class_of(clouds.individual(column).volume(cloud, MIDWAY)), size)
            spans[own, _INDIVIDUALS] += 1
            highest, individuals = max(highest, own), individuals + 1
    for group in range(cloud.sizes[GROUPS]):
        own = min(bounds.class_of(middle_volume(cloud, group)), size)
        spans[own, _FIRST_RANK] += 1
        highest = max(highest, own)
    top = (highest // FIXED_WIDTH + 2) * FIXED_WIDTH
    if top > size:
        return False
    seat = rank = 0
    for own in range(top + 1):  # Each class's first rank is left at its end, and falls as the groups are ranked.
        room = _SPARE_SEATS + spans[own, _INDIVIDUALS] * 3 // 2 + individuals // (2 * top)
        rank += spans[own, _FIRST_RANK]
        spans[own, _FIRST_SEAT], spans[own, _INDIVIDUALS], spans[own, _FIRST_RANK] = seat, 0, rank
        seat += room
    classes.counters[TOP] = top
    return True


@routine
def sort(classes: Classes, cloud: Cloud, bounds: Bounds) -> bool:
    """Index all droplets afresh. False if one has outgrown the classes."""
    if not _lay_out(classes, cloud, bounds):
        return False
    spans, counts, tallies = classes.spans, classes.counts, classes.tallies
    for column in range(cloud.sizes[COLUMNS]):
        if cloud.columns[IS_INDIVIDUAL, column]:
            _seat(classes, cloud, bounds.class_of(clouds.individual(column).volume(cloud, MIDWAY)), column)
    for own in range(counts.size):
        counts[own] = spans[own, _INDIVIDUALS] if own < classes.counters[TOP] else 0.0
        classes.sums[NATURAL, own] = 0.0
    for group in range(cloud.sizes[GROUPS]):
        own = bounds.class_of(middle_volume(cloud, group))
        spans[own, _FIRST_RANK] -= 1
        rank = np.uint64(spans[own, _FIRST_RANK])
        classes.ranked[rank], tallies[rank] = group, cloud.groups[group, COUNT]
        counts[own] += cloud.groups[group, COUNT]
    for own in range(counts.size):
        classes.padded[own] = counts[own]
        if counts[own]:
            add_rates(classes, NATURAL, own, counts[own])
            tree = tallies[spans[own, _FIRST_RANK] : spans[own + 1, _FIRST_RANK]]
            for n in range(tree.size):
                if n | n + 1 < tree.size:
                    tree[np.uint64(n | n + 1)] += tree[n]
    return True


@inline
def find(classes: Classes, cloud: Cloud, own: int, index: int) -> tuple[Droplet, int]:
    """The droplet with this index in a class, and the rank of its group there."""
    span = classes.spans[own]
    if index < span[_INDIVIDUALS]:
        return clouds.individual(as_index(classes.seats[np.uint64(span[_FIRST_SEAT] + index)])), 0
    first, left, rank, stride = span[_FIRST_RANK], index - span[_INDIVIDUALS], 0, 1
    size = classes.spans[own + 1, _FIRST_RANK] - first
    while 2 * stride <= size:
        stride *= 2
    while stride:
        tally = classes.tallies[np.uint64(first + min(rank + stride, size) - 1)]
        is_before = (rank + stride <= size) & (tally <= left)
        rank, left, stride = rank + stride * is_before, left - tally * is_before, stride >> 1
    group = as_index(classes.ranked[np.uint64(first + rank)])
    return clouds.member_of(cloud, group, cloud.groups[group, START] + left), rank


@inline
def take_out(classes: Classes, cloud: Cloud, own: int, droplet: Droplet, rank: int) -> None:
    """From the index, and from the cloud."""
    classes.counts[own] -= 1.0
    span = classes.spans[own]
    if droplet.group < 0:
        span[_INDIVIDUALS] -= 1
        seat, last = cloud.links[droplet.low, SEAT], classes.seats[np.uint64(span[_FIRST_SEAT] + span[_INDIVIDUALS])]
        classes.seats[np.uint64(seat)], cloud.links[last, SEAT] = last, seat
        clouds.free_column(cloud, droplet.low)
        return
    tree = classes.tallies[span[_FIRST_RANK] : classes.spans[own + 1, _FIRST_RANK]]
    while rank < tree.size:
        tree[np.uint64(rank)] -= 1
        rank |= rank + 1
    clouds.remove_member(cloud, droplet)


@inline
def put_in(classes: Classes, cloud: Cloud, own: int, column: int) -> bool:
    """An individual. False if its class has no room, so that all must be sorted afresh."""
    if own >= classes.counters[TOP]:
        return False
    if classes.spans[own, _FIRST_SEAT] + classes.spans[own, _INDIVIDUALS] == classes.spans[own + 1, _FIRST_SEAT]:
        return False
    _seat(classes, cloud, own, column)
    classes.counts[own] += 1.0
    return True
