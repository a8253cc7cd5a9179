"""A cell list of the boxes that droplets sweep in a step. It gives the pairs whose boxes overlap.

A box is entered in every cell that it meets, so one fast drop does not widen the search for all. Boxes are first sorted
into slabs in z, whose cells then fit the cache. Coordinates are 16-bit shares of the whole box, so they wrap by
themselves. Only the speed depends on the cells, never the pairs.
"""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints, as_index, inline, kernel
from mizzle.compiled.lanes import lane_count, lane_maximum, lane_sum, load_padded, spread
from mizzle.compiled.primitives import fma, larger, scratch, smaller
from mizzle.particles.setup.rules import ID_MASK, PERIODIC, SET_SHIFT, Axes, Axis
from mizzle.physics.coalescence import RADIUS

BITS = 16
_PERIOD, _MASK = 1 << BITS, (1 << BITS) - 1
_TILE = 512
_LOAD = 0.25  # Boxes for each cell.


class Mesh(NamedTuple):
    bits: tuple[int, int, int]  # Each axis has 2**bits cells.
    reach: float  # A box extends this many radii beyond the path.
    shares_background: bool  # Only each set's ID 1 meets anything, and only the others of set 0.


class Slabs(NamedTuple):
    """What each thread has sorted. Where the background is shared, a slab has a second bucket for it."""

    boxes: Ints  # [thread, 2 * entry]: the lower corner, then the extents; the top 16 bits of each are half the index.
    starts: Ints  # [thread, bucket].
    extents: Floats  # [thread]: their sum along each axis, and the longest, as shares of the whole box.


class Table(NamedTuple):
    """One thread's cells of the slab in hand, each a chain of nodes, and the pairs that it has found."""

    heads: Array
    nodes: Ints  # Three words each: a box, and the next node.
    pairs: Ints  # Two indices in each, the lower one above.


def choose_bits(extents: Floats, boxes: float) -> tuple[int, int, int]:
    """Halve the cells wherever that makes the fewest boxes straddle two, until most are empty."""
    bits, straddling = [0, 0, 0], extents * (1.0, 1.0, 2.0)  # A second slab costs more than a second cell.
    while 1.5 * _LOAD * 2 ** sum(bits) < boxes and straddling.min() < 0.4:
        bits[axis := int(straddling.argmin())] += 1
        straddling[axis] *= 2.0 if bits[axis] < 12 else np.inf
    return bits[0], bits[1], bits[2]


@inline
def nearest_image(axis: Axis, gap: float) -> float:
    period = axis.size * (axis.boundary == PERIODIC)
    return gap - period * np.floor(gap * (1.0 / axis.size) + 0.5)


@inline
def _sweep(
    axis: Axis, state: Floats, n: int, first: int, count: int, reach: float, low: Floats, extent: Floats
) -> None:
    """Along axis n, rounded outwards. The last three rows of the state hold where the step began."""
    x, start, radius = state[n, first:], state[state.shape[0] - 3 + n, first:], state[RADIUS, first:]
    scale = _PERIOD / axis.size
    for i in range(count):
        way, rim = nearest_image(axis, x[i] - start[i]), reach * radius[i]
        corner = np.floor((x[i] - axis.lower - larger(way, 0.0) - rim) * scale - 1e-3)
        low[i] = corner - _PERIOD * np.floor(corner * (1.0 / _PERIOD))
        extent[i] = smaller(np.floor((abs(way) + 2.0 * rim) * scale + 1.01), float(_MASK))


@inline
def _span(low: int, extent: int, bits: int) -> tuple[int, int]:
    """The first cell along an axis, and the one after the last. They are not yet wrapped."""
    first = low >> BITS - bits
    return first, min((low + extent >> BITS - bits) + 1, first + (1 << bits))


@inline
def _bucket(mesh: Mesh, name: int, slab: int) -> np.uint64:
    slab &= (1 << mesh.bits[2]) - 1
    return np.uint64(
        2 * slab + (name & ID_MASK > 1) if mesh.shares_background else name >> SET_SHIFT << mesh.bits[2] | slab
    )


@kernel
def sort_boxes(axes: Axes, state: Floats, ids: Ints, mesh: Mesh, slabs: Slabs, part: int, first: int, end: int) -> int:
    """A counting sort. Returns the words needed; if `boxes` has fewer, nothing is sorted."""
    lows, extents, corners, sizes = scratch(), scratch(), scratch(), scratch()
    boxes, starts, sums = slabs.boxes[part], slabs.starts[part], slabs.extents[part]
    for start in range(first, end, _TILE):
        count, names = min(_TILE, end - start), ids[start:]
        _sweep(axes[2], state, 2, start, count, mesh.reach, lows, extents)
        for i in range(count):
            for slab in range(*_span(int(lows[i]), int(extents[i]), mesh.bits[2])):
                starts[_bucket(mesh, names[i], slab) + np.uint64(2)] += 2
    for n in range(2, starts.size):
        starts[n] += starts[n - 1]
    needed, places = starts[starts.size - 1], starts[1:]
    for start in range(first, end if needed <= boxes.size else first, _TILE):
        count, names = min(_TILE, end - start), ids[start:]
        for i in range(count):
            corners[i] = sizes[i] = 0.0
        for n in range(3):
            _sweep(axes[n], state, n, start, count, mesh.reach, lows, extents)
            unit, total, longest = float(1 << BITS * n), spread(0.0), spread(0.0)
            for i in range(count):
                corners[i], sizes[i] = fma(lows[i], unit, corners[i]), fma(extents[i], unit, sizes[i])
            for i in range(0, count, lane_count(extents)):
                own = load_padded(extents[:count], i, 0.0)
                total, longest = total + own, larger(longest, own)
            sums[n] += lane_sum(total) / _PERIOD
            sums[3] = max(sums[3], lane_maximum(longest) / _PERIOD)
        for i in range(count):
            corner, size = int(corners[i]), int(sizes[i])
            for slab in range(*_span(corner >> 2 * BITS, size >> 2 * BITS, mesh.bits[2])):
                bucket = _bucket(mesh, names[i], slab)
                place = places[bucket]
                boxes[np.uint64(place)] = corner | start + i << 3 * BITS
                boxes[np.uint64(place + 1)] = size | start + i >> BITS << 3 * BITS
                places[bucket] = place + 2
    return needed


@inline
def _index(corner: int, size: int) -> int:
    return corner >> 3 * BITS & _MASK | size >> 3 * BITS << BITS


@inline
def _overlap(corner: int, size: int, other_corner: int, other_size: int) -> bool:
    does = True
    for shift in (0, BITS, 2 * BITS):
        own, other = size >> shift & _MASK, other_size >> shift & _MASK
        does &= (other_corner >> shift) - (corner >> shift) + other & _MASK <= own + other
    return does


@kernel
def find_pairs(mesh: Mesh, slabs: Slabs, table: Table, first: int, end: int) -> tuple[int, int]:
    """In the slabs that begin from word `first` to `end` of all threads' boxes. A pair may come more than once.

    Returns the pairs, and the words of nodes, that are needed. If the table has too few, the pairs are not all there.
    """
    heads, nodes, pairs, kinds = table.heads, table.nodes, table.pairs, 1 + mesh.shares_background
    (x_bits, y_bits, _), found, most, stale, used = mesh.bits, 0, 0, 0, 0
    for n in range(heads.size):
        heads[n] = -1
    for bucket in range(slabs.starts.shape[1] - 2):
        position = 0
        for starts in slabs.starts:
            position += starts[bucket - bucket % kinds]
        if not first <= position < end:
            continue
        # Nodes are numbered on from slab to slab, so that earlier heads need no clearing.
        enters, looks = bucket % kinds == 0, bucket % kinds == kinds - 1
        stale, used = (stale + used, 0) if enters else (stale, used)
        for part in range(slabs.starts.shape[0] if enters or used else 0):
            boxes = slabs.boxes[part]
            for word in range(slabs.starts[part, bucket], slabs.starts[part, bucket + 1], 2):
                corner, size = boxes[np.uint64(word)], boxes[np.uint64(word + 1)]
                x0, x1 = _span(corner & _MASK, size & _MASK, x_bits)
                y, y1 = _span(corner >> BITS & _MASK, size >> BITS & _MASK, y_bits)
                x = x0
                while y < y1:  # One loop for both axes has one exit to mispredict.
                    cell = np.uint64((y & (1 << y_bits) - 1) << x_bits | x & (1 << x_bits) - 1)
                    head = node = as_index(heads[cell]) - stale
                    while node >= 0 and looks:
                        other, other_size = nodes[np.uint64(3 * node)], nodes[np.uint64(3 * node + 1)]
                        if _overlap(corner, size, other, other_size):
                            i, j = _index(corner, size), _index(other, other_size)
                            pairs[min(found, pairs.size - 1)] = min(i, j) << 32 | max(i, j)
                            found += 1
                        node = nodes[np.uint64(3 * node + 2)]
                    if enters:
                        if 3 * used + 3 <= nodes.size:
                            nodes[np.uint64(3 * used)], nodes[np.uint64(3 * used + 1)] = corner, size
                            nodes[np.uint64(3 * used + 2)], heads[cell] = head, stale + used
                        used += 1
                    is_last = x + 1 == x1
                    x, y = x + 1 - is_last * (x1 - x0), y + is_last
        most = max(most, 3 * used)
    return found, most
