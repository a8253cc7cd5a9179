"""A realization's first droplets: sorted into the groups of their family, or else as individuals."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, inline, routine
from mizzle.particles.collisions.spectrum.growing import cloud as clouds
from mizzle.particles.collisions.spectrum.growing.cloud import ATTRIBUTES, DROPLETS, GAIN, PLACE, VOLUME, Cloud
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import COUNT, CURRENT, Batch, draw, fill
from mizzle.particles.setup.family import Family, knot_below, place_of
from mizzle.physics.coalescence import NUMBER, RADIUS


class Source(NamedTuple):
    """The batch's program gives the cube roots of places in `family`. If that has no knots, it gives whole droplets."""

    family: Family
    unsorted: Floats  # Room for the places.
    starts: Ints  # Room for an index at each knot.


def make_source(family: Family, members: int) -> Source:
    return Source(family, np.empty(members), np.zeros(len(family.knots), np.int64))


@routine
def add_individuals(cloud: Cloud, state: Floats, ids: Ints, count: int) -> None:
    for i in range(count):
        column = clouds.new_column(cloud)
        cloud.columns[VOLUME, column], cloud.columns[GAIN, column] = state[RADIUS, i] ** 3, 0.0
        for row in range(NUMBER + 1, state.shape[0]):
            cloud.columns[ATTRIBUTES + row - NUMBER - 1, column] = state[row, i]
        clouds.make_individual(cloud, column, ids[i])
        clouds.tell_solver(cloud, column)
    cloud.sizes[DROPLETS] += count


@inline
def _interval(source: Source, place: float) -> np.uint64:
    return np.uint64(min(max(knot_below(place) - source.family.first, 0), source.starts.size - 2))


@inline
def _add_node(cloud: Cloud, family: Family, knot: int) -> int:
    column, columns = clouds.new_column(cloud), cloud.columns
    columns[VOLUME, column], columns[GAIN, column] = family.knots[knot, 0], 0.0
    columns[PLACE, column] = place_of(family.first + knot)
    for n in range(1, family.knots.shape[1]):
        columns[ATTRIBUTES + n - 1, column] = family.knots[knot, n]
    clouds.tell_solver(cloud, column)
    return column


@routine
def _sort_into_groups(cloud: Cloud, source: Source) -> None:
    places, ends = source.unsorted, source.starts
    for n in range(ends.size):
        ends[n] = 0
    for i in range(places.size):
        ends[_interval(source, places[i]) + np.uint64(1)] += 1
    for n in range(1, ends.size):
        ends[n] += ends[n - 1]
    for i in range(places.size):  # This moves each interval's entry from its start to its end.
        interval = _interval(source, places[i])
        index = np.uint64(ends[interval])
        ends[interval] += 1
        cloud.places[index] = places[i]
        if cloud.names.size:
            cloud.names[index] = i + 1
    start, node = 0, clouds.NO_COLUMN
    for knot in range(ends.size - 1):
        if ends[knot] == start:
            node = clouds.NO_COLUMN
            continue
        low = _add_node(cloud, source.family, knot) if node == clouds.NO_COLUMN else node
        node = _add_node(cloud, source.family, knot + 1)
        clouds.add_group(cloud, low, node, start, ends[knot] - start)
        start = ends[knot]
    cloud.sizes[DROPLETS] = places.size


@routine
def draw_cloud(batch: Batch, cloud: Cloud, source: Source, start_time: float) -> None:
    piece, radii = batch.ids.size, batch.state[RADIUS]
    fill(batch, start_time, piece)
    clouds.clear(cloud)
    for start in range(0, batch.counters[COUNT], piece):
        count = min(piece, batch.counters[COUNT] - start)
        if start:
            batch.tracks[batch.counters[CURRENT], tracking.LOG_RATIO] += draw(batch, start, count, True)
        if not source.starts.size:
            add_individuals(cloud, batch.state, batch.ids, count)
            continue
        places = source.unsorted[start:]
        for i in range(count):
            places[i] = radii[i] ** 3
    if source.starts.size:
        _sort_into_groups(cloud, source)
