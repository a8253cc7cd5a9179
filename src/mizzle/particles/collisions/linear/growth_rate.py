"""For linear sampling: how fast the droplets of a cell grow, which limits a sub-step."""

from mizzle.compiled import Floats, inline, routine
from mizzle.compiled.lanes import lane_count, lane_maximum, lane_sum, load_padded, spread
from mizzle.compiled.primitives import SCRATCH_LENGTH, larger, scratch
from mizzle.particles.collisions.linear.candidates import Group, tile_of
from mizzle.particles.collisions.outcome import relative_speed
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.collision import CollisionLaw, collision_kernel

_PARTNERS = 16


@inline
def _water_and_largest(radii: Floats, numbers: Floats) -> tuple[float, float]:
    water = largest = spread(0.0)
    for n in range(0, radii.size, lane_count(radii)):
        radius = load_padded(radii, n, 0.0)
        water, largest = water + load_padded(numbers, n, 0.0) * radius * radius * radius, larger(largest, radius)
    return lane_sum(water), lane_maximum(largest)


@routine
def fastest_growth(law: CollisionLaw, state: Floats, group: Group) -> float:
    """About the highest d ln(m)/dt: of the largest droplet and a few others, against partners spread over the water.

    The water is summed by blocks, so that only the few blocks that hold one of these are searched.
    """
    members, radius, number = group.members, state[RADIUS], state[NUMBER]
    partners, blocks, rooms = scratch(), scratch(), (scratch(), scratch())
    length, water, top, top_start = SCRATCH_LENGTH * (1 + members.size // SCRATCH_LENGTH**2), 0.0, 0.0, 0
    for start in range(0, members.size, SCRATCH_LENGTH):
        own, high = _water_and_largest(*tile_of(state, group, start, rooms))
        water += own
        blocks[start // length] = water
        top, top_start = (high, start) if high > top else (top, top_start)
    found, below, fastest = 0, 0.0, 0.0
    for start in range(0, members.size, length):
        at_end = blocks[start // length]
        for i in members[start : start + length]:
            if (found + 0.5) * water > _PARTNERS * at_end:
                break
            below += number[i] * radius[i] ** 3
            while found < _PARTNERS and (found + 0.5) * water <= _PARTNERS * below:
                partners[found], found = i, found + 1
        below = at_end
    partners[found] = members[top_start]
    for i in members[top_start : top_start + SCRATCH_LENGTH]:
        if radius[i] == top:
            partners[found] = i
            break
    for own in range(found, -1, -5):
        i, rate = int(partners[own]), 0.0
        for n in range(found):
            j = int(partners[n])
            kernel = collision_kernel(law, radius[i], radius[j], relative_speed(state, i, j))
            rate += kernel / max(radius[i], radius[j]) ** 3 if i != j else 0.0
        fastest = max(fastest, rate * water / _PARTNERS)
    return fastest
