"""Real droplets, of which condensation needs to follow only a few.

A droplet that has never collided lies on its family's curve; see `setup.family`. Only the curve's nodes are grown. The
droplets between two neighbouring nodes make a group. Each holds nothing but its place, and takes its volume and its
attributes from the two nodes, linearly in that place. A node's number density is the sum of the weights with which
droplets take from it, so the nodes hold exactly the droplets' water.

Where the curve stretches, as it does between haze and activated droplets, a group is split. A droplet that has
collided, or that is nearly alone in its group, becomes an individual, and is grown by itself.

Nodes and individuals are the columns of the solver's work array. A volume here is a radius cubed.
"""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints, as_index, inline, routine
from mizzle.particles.processes.condensation import solver
from mizzle.particles.state.attributes import DRY, SOLUTE
from mizzle.physics.coalescence import NUMBER
from mizzle.physics.fall import SPHERE

# Rows of the columns, after the solver's: the volume at the step's end, and its gain in the whole step; 1 for an
# individual and else 0; a node's place; and then the attributes that follow the number density.
VOLUME, GAIN, IS_INDIVIDUAL, PLACE, ATTRIBUTES = range(solver.WORK_ROWS, solver.WORK_ROWS + 5)
# A column's links. USERS counts the groups at a node; for a free column it is the next free one. An individual has an
# ID, and a SEAT in the index by size.
USERS, NAME, SEAT, LINKS = range(4)
LOW, HIGH, START, COUNT, GROUP_LENGTH = range(5)  # A group's two nodes, and where its members' places lie.
COLUMNS, GROUPS, FIRST_FREE, DROPLETS, SIZES_LENGTH = range(5)
NO_COLUMN = -1
_FEWEST_IN_A_GROUP = 3
_ROOM_NEEDED = _FEWEST_IN_A_GROUP + solver.PADDING  # Free columns, before any one change.


class Cloud(NamedTuple):
    columns: Floats  # [row, column].
    links: Ints  # [column, link].
    groups: Ints  # [group, item].
    upper_weights: Floats  # By group: the weight of its members on its high node.
    places: Floats  # Of the members, group by group.
    names: Array  # Their IDs. Empty in an ensemble.
    sizes: Ints
    number: float  # The number density of one droplet.
    feels_solute: bool


class Droplet(NamedTuple):
    """It is `weight` of the way from one column to another. An individual has its own column for both."""

    low: int
    high: int
    weight: float
    group: int  # -1 for an individual.
    member: int  # Its index in the places.

    @inline
    def value(self, cloud: Cloud, row: int) -> float:
        low, high = cloud.columns[row, np.uint64(self.low)], cloud.columns[row, np.uint64(self.high)]
        return low + self.weight * (high - low)

    @inline
    def volume(self, cloud: Cloud, left: float) -> float:
        """When this share of the step is `left`."""
        return self.value(cloud, VOLUME) - left * self.value(cloud, GAIN)

    @inline
    def name(self, cloud: Cloud) -> int:
        if self.group < 0:
            return cloud.links[self.low, NAME]
        return as_index(cloud.names[self.member]) if cloud.names.size else 0


def make_cloud(members: int, columns: int, attributes: int, number: float, feels_solute: bool, has_ids: bool) -> Cloud:
    """With room for so many members and columns, and as many groups as columns."""
    columns += 2 * _ROOM_NEEDED
    return Cloud(
        columns=np.zeros((ATTRIBUTES + attributes, columns)),
        links=np.zeros((columns, LINKS), np.int64),
        groups=np.zeros((columns, GROUP_LENGTH), np.int64),
        upper_weights=np.zeros(columns),
        places=np.empty(members),
        names=np.empty(members if has_ids else 0, np.uint32),
        sizes=np.array([0, 0, NO_COLUMN, 0]),
        number=number,
        feels_solute=feels_solute,
    )


def resized(cloud: Cloud, columns: int) -> Cloud:
    """With room for so many columns."""
    used, groups = cloud.sizes[COLUMNS], cloud.sizes[GROUPS]
    other = make_cloud(0, columns, len(cloud.columns) - ATTRIBUTES, cloud.number, cloud.feels_solute, False)
    other.columns[:, :used], other.links[:used] = cloud.columns[:, :used], cloud.links[:used]
    other.groups[:groups], other.upper_weights[:groups] = cloud.groups[:groups], cloud.upper_weights[:groups]
    return other._replace(places=cloud.places, names=cloud.names, sizes=cloud.sizes)


@inline
def has_room(cloud: Cloud) -> bool:
    return cloud.sizes[COLUMNS] + _ROOM_NEEDED <= cloud.links.shape[0]


@inline
def clear(cloud: Cloud) -> None:
    cloud.sizes[COLUMNS] = cloud.sizes[GROUPS] = cloud.sizes[DROPLETS] = 0
    cloud.sizes[FIRST_FREE] = NO_COLUMN


@inline
def new_column(cloud: Cloud) -> int:
    """It holds no droplet yet."""
    column = cloud.sizes[FIRST_FREE]
    if column == NO_COLUMN:
        column = cloud.sizes[COLUMNS]
        cloud.sizes[COLUMNS] += 1
    else:
        cloud.sizes[FIRST_FREE] = cloud.links[column, USERS]
    cloud.links[column, USERS] = 0
    cloud.columns[solver.DENSITY, column] = cloud.columns[IS_INDIVIDUAL, column] = 0.0
    return column


@inline
def free_column(cloud: Cloud, column: int) -> None:
    """It is still grown until it is used again, but weighs nothing."""
    cloud.columns[solver.DENSITY, column] = cloud.columns[IS_INDIVIDUAL, column] = 0.0
    cloud.links[column, USERS], cloud.sizes[FIRST_FREE] = cloud.sizes[FIRST_FREE], column


@inline
def make_individual(cloud: Cloud, column: int, name: int) -> None:
    cloud.columns[solver.DENSITY, column], cloud.columns[IS_INDIVIDUAL, column] = cloud.number, 1.0
    cloud.links[column, NAME] = name


@inline
def tell_solver(cloud: Cloud, column: int) -> None:
    """Fill in the solver's rows, from the column's volume and attributes."""
    columns, dry, solute = cloud.columns, 0.0, 0.0
    if cloud.feels_solute:
        dry = columns[ATTRIBUTES + DRY - NUMBER - 1, column] / SPHERE
        solute = columns[ATTRIBUTES + SOLUTE - NUMBER - 1, column] / SPHERE
    columns[solver.AREA, column] = np.cbrt(columns[VOLUME, column]) ** 2
    columns[solver.DRY_CUBE, column], columns[solver.SOLUTE_CUBE, column] = dry, solute
    columns[solver.LEAST_AREA, column] = solver.least_area(dry)


@inline
def individual(column: int) -> Droplet:
    return Droplet(low=column, high=column, weight=0.0, group=-1, member=0)


@inline
def member_of(cloud: Cloud, group: int, member: int) -> Droplet:
    low, high = cloud.groups[group, LOW], cloud.groups[group, HIGH]
    first, last = cloud.columns[PLACE, np.uint64(low)], cloud.columns[PLACE, np.uint64(high)]
    weight = (cloud.places[np.uint64(member)] - first) / (last - first)
    return Droplet(low=low, high=high, weight=weight, group=group, member=member)


@inline
def _weigh_on_nodes(cloud: Cloud, group: int, count: float, upper: float) -> None:
    """Add so many members, whose weights on the high node sum to `upper`."""
    cloud.columns[solver.DENSITY, cloud.groups[group, LOW]] += cloud.number * (count - upper)
    cloud.columns[solver.DENSITY, cloud.groups[group, HIGH]] += cloud.number * upper
    cloud.upper_weights[group] += upper


@routine
def add_group(cloud: Cloud, low: int, high: int, start: int, count: int) -> None:
    group, first, members = cloud.sizes[GROUPS], cloud.columns[PLACE, low], cloud.places[start : start + count]
    own = cloud.groups[group]
    own[LOW], own[HIGH], own[START], own[COUNT] = low, high, start, count
    cloud.sizes[GROUPS] += 1
    cloud.links[low, USERS] += 1
    cloud.links[high, USERS] += 1
    even = odd = 0.0  # Two sums keep the adder busy.
    for i in range(0, count - 1, 2):
        even, odd = even + (members[i] - first), odd + (members[i + 1] - first)
    if count % 2:
        even += members[count - 1] - first
    cloud.upper_weights[group] = 0.0
    _weigh_on_nodes(cloud, group, float(count), (even + odd) / (cloud.columns[PLACE, high] - first))


@inline
def _remove_group(cloud: Cloud, group: int) -> None:
    """The last group takes its number."""
    _weigh_on_nodes(cloud, group, -float(cloud.groups[group, COUNT]), -cloud.upper_weights[group])
    for node in (cloud.groups[group, LOW], cloud.groups[group, HIGH]):
        cloud.links[node, USERS] -= 1
        if cloud.links[node, USERS] == 0:
            free_column(cloud, node)
    cloud.sizes[GROUPS] -= 1
    last = cloud.sizes[GROUPS]
    cloud.upper_weights[group] = cloud.upper_weights[last]
    for item in range(GROUP_LENGTH):
        cloud.groups[group, item] = cloud.groups[last, item]


@inline
def remove_member(cloud: Cloud, droplet: Droplet) -> None:
    """The group's last member takes its index."""
    _weigh_on_nodes(cloud, droplet.group, -1.0, -droplet.weight)
    cloud.groups[droplet.group, COUNT] -= 1
    last = cloud.groups[droplet.group, START] + cloud.groups[droplet.group, COUNT]
    cloud.places[np.uint64(droplet.member)] = cloud.places[np.uint64(last)]
    if cloud.names.size:
        cloud.names[droplet.member] = cloud.names[last]


@routine
def _column_like(cloud: Cloud, droplet: Droplet) -> int:
    column = new_column(cloud)
    for row in range(VOLUME, cloud.columns.shape[0]):
        cloud.columns[row, column] = droplet.value(cloud, row)
    tell_solver(cloud, column)
    return column


@inline
def _partition(cloud: Cloud, start: int, count: int, middle: float) -> int:
    """Put the members below `middle` first, and return their number. No branch depends on a member."""
    places, names, below = cloud.places[start : start + count], cloud.names[start:], np.uint64(0)
    for i in range(count):
        place = places[i]
        places[i], places[below] = places[below], place
        if cloud.names.size:
            names[i], names[below] = names[below], names[i]
        below += np.uint64(place < middle)
    return as_index(below)


@inline
def _split(cloud: Cloud, group: int) -> None:
    """No member's volume changes by that."""
    low, high = cloud.groups[group, LOW], cloud.groups[group, HIGH]
    start, count = cloud.groups[group, START], cloud.groups[group, COUNT]
    middle = _column_like(cloud, Droplet(low=low, high=high, weight=0.5, group=group, member=0))
    below = _partition(cloud, start, count, cloud.columns[PLACE, middle])
    add_group(cloud, low, middle, start, below)
    add_group(cloud, middle, high, start + below, count - below)


@inline
def _is_too_wide(cloud: Cloud, group: int, haze: float, fineness: float) -> bool:
    """At either end of the step. Volumes in a group may differ by an eighth, and below `haze` by twice."""
    low, high, is_too_wide = individual(cloud.groups[group, LOW]), individual(cloud.groups[group, HIGH]), False
    for left in (0.0, 1.0):
        one, other = low.volume(cloud, left), high.volume(cloud, left)
        least, most = min(one, other), max(one, other)
        allowed = 0.125 * least if most > haze else least + 1e-4 * haze
        is_too_wide |= most - least > fineness * allowed
    return is_too_wide


@routine
def refine(cloud: Cloud, haze: float, fineness: float) -> bool:
    """Split the groups that are too wide, and make individuals of the smallest. False if it needs more room first."""
    group = 0
    while group < cloud.sizes[GROUPS]:
        start, count = cloud.groups[group, START], cloud.groups[group, COUNT]
        if count >= _FEWEST_IN_A_GROUP and not _is_too_wide(cloud, group, haze, fineness):
            group += 1
            continue
        if not has_room(cloud):
            return False
        first, last = cloud.columns[PLACE, cloud.groups[group, LOW]], cloud.columns[PLACE, cloud.groups[group, HIGH]]
        if count >= _FEWEST_IN_A_GROUP and last - first > 1e-13 * last:
            _split(cloud, group)
        elif count > 0:
            droplet = member_of(cloud, group, start + count - 1)
            make_individual(cloud, _column_like(cloud, droplet), droplet.name(cloud))
            remove_member(cloud, droplet)
            continue
        _remove_group(cloud, group)
    return True
