"""The exact times at which T and t10 come, whether a collision or condensation brings them. Watching changes nothing.

Counting the large droplets takes a pass over the cloud, so it is seldom done. Each count also gives a bound on what
condensation can add up to some horizon, and so the slack that collisions must use up before the goal can be near. As a
goal comes near, the horizon is drawn in.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.particles.collisions.spectrum.growing import cloud as clouds
from mizzle.particles.collisions.spectrum.growing.cloud import (
    COLUMNS,
    COUNT,
    DROPLETS,
    GROUPS,
    HIGH,
    IS_INDIVIDUAL,
    LOW,
    START,
    Cloud,
)
from mizzle.particles.realization import tracking
from mizzle.particles.realization.tracking import T10, T
from mizzle.particles.setup.rules import Goals
from mizzle.physics.coalescence import TOLERANCE

# Of the step in hand: its beginning and end; the sum of the volumes at its end, and of their gains; and a volume that
# no droplet passes in it.
BEGIN, END, WATER, WATER_GAIN, CEILING, STEP_LENGTH = range(6)
HORIZON, SLACK, _SPAN, GOAL_LENGTH = range(4)
_RESOLUTION = 1e-9  # Of a goal's time, as a share of the step.


class Watch(NamedTuple):
    step: Floats
    goals: Floats  # [goal, item].

    @inline
    def left(self, time: float) -> float:
        """The share of the step after this time. Only a step in which nothing grows may be endless."""
        return 1.0 - (time - self.step[BEGIN]) / (self.step[END] - self.step[BEGIN])

    @inline
    def water(self, time: float) -> float:
        return self.step[WATER] - self.left(time) * self.step[WATER_GAIN]

    @inline
    def next_horizon(self) -> float:
        return min(self.goals[T, HORIZON], self.goals[T10, HORIZON])


def make_watch() -> Watch:
    return Watch(np.zeros(STEP_LENGTH), np.zeros((2, GOAL_LENGTH)))


@inline
def _threshold(goals: Goals, goal: int) -> float:
    """The volume from which a droplet counts."""
    return (goals.radius * (1.0 - TOLERANCE) if goal == T else goals.water_radius * (1.0 + TOLERANCE)) ** 3


@inline
def _amount(goals: Goals, goal: int, volume: float) -> float:
    """What a droplet gives to a goal."""
    if volume < _threshold(goals, goal):
        return 0.0
    return 1.0 if goal == T else volume


@inline
def _needed(goals: Goals, goal: int, cloud: Cloud, water: float) -> float:
    if goal == T:
        return goals.least_number / cloud.number
    return goals.water_fraction * (1.0 - TOLERANCE) * max(water, goals.least_water / cloud.number)


@inline
def _largest_in(droplet: clouds.Droplet, cloud: Cloud, lefts: tuple[float, float]) -> float:
    return max(droplet.volume(cloud, lefts[0]), droplet.volume(cloud, lefts[1]))


@routine
def most_reached(goals: Goals, goal: int, cloud: Cloud, watch: Watch, first: float, last: float) -> float:
    """A bound on what all droplets give to a goal between two times, without collisions. It is exact for one time."""
    threshold, lefts, total = _threshold(goals, goal), (watch.left(first), watch.left(last)), 0.0
    if watch.step[CEILING] < threshold:
        return 0.0
    for column in range(cloud.sizes[COLUMNS]):
        volume = _largest_in(clouds.individual(column), cloud, lefts)
        total += _amount(goals, goal, volume) * cloud.columns[IS_INDIVIDUAL, column]
    for group in range(cloud.sizes[GROUPS]):
        own = cloud.groups[group]
        low = _largest_in(clouds.individual(own[LOW]), cloud, lefts)
        high = _largest_in(clouds.individual(own[HIGH]), cloud, lefts)
        if min(low, high) >= threshold:
            total += own[COUNT] if goal == T else own[COUNT] * low + cloud.upper_weights[group] * (high - low)
        elif max(low, high) >= threshold:
            for member in range(own[START], own[START] + own[COUNT]):
                total += _amount(goals, goal, _largest_in(clouds.member_of(cloud, group, member), cloud, lefts))
    return total


@inline
def _largest_volume(cloud: Cloud, left: float) -> float:
    largest = 0.0
    for column in range(cloud.sizes[COLUMNS]):
        largest = max(largest, clouds.individual(column).volume(cloud, left) * cloud.columns[IS_INDIVIDUAL, column])
    for is_thorough in (False, True):  # One member of each group first, which spares the search of nearly all.
        for group in range(cloud.sizes[GROUPS]):
            own = cloud.groups[group]
            ends = clouds.individual(own[LOW]).volume(cloud, left), clouds.individual(own[HIGH]).volume(cloud, left)
            if max(ends) > largest:
                for member in range(own[START], own[START] + (own[COUNT] if is_thorough else min(own[COUNT], 1))):
                    largest = max(largest, clouds.member_of(cloud, group, member).volume(cloud, left))
    return largest


@routine
def take_note(goals: Goals, cloud: Cloud, watch: Watch, record: tracking.Record, census: Floats, time: float) -> None:
    """Of the largest droplet, and of whether the realization is over. The goals' times are set by `review`."""
    if goals.is_followed:
        census[tracking.DROPLETS], census[tracking.WATER] = cloud.sizes[DROPLETS], cloud.number * watch.water(time)
        census[tracking.TOP_RADIUS] = np.cbrt(_largest_volume(cloud, watch.left(time)))
    tracking.note(goals, record, census, time, time)


@routine
def review(goals: Goals, goal: int, cloud: Cloud, watch: Watch, track: Floats, time: float) -> bool:
    """Set the goal's time if it has just come, and say so. Otherwise find its next horizon, and the slack."""
    own, end = watch.goals[goal], watch.step[END]
    span = min(end - time, 2.0 * own[_SPAN]) if time > watch.step[BEGIN] else end - time
    own[HORIZON] = own[SLACK] = math.inf
    if not (goals.is_followed and math.isnan(track[goal]) and (goal == T or goals.follows_water)):
        return False
    needed, is_counted = _needed(goals, goal, cloud, watch.water(time)), False
    while True:
        horizon = time + span if span < math.inf else time
        least_needed = min(needed, _needed(goals, goal, cloud, watch.water(horizon)))
        slack = least_needed - most_reached(goals, goal, cloud, watch, time, horizon)
        if slack > 0.0 or (is_counted and not span > _RESOLUTION * (end - watch.step[BEGIN])):
            own[HORIZON], own[SLACK], own[_SPAN] = time + span if time + span < end else math.inf, slack, span
            return False
        if not is_counted and most_reached(goals, goal, cloud, watch, time, time) >= needed:
            track[goal] = max(0.0, time - goals.origin)
            return True
        span, is_counted = 0.5 * span, True


@inline
def note_merger(goals: Goals, watch: Watch, parents: tuple[float, float], most: float, lost_gain: float) -> bool:
    """Of their volumes now, the most that the drop will have in the step, and the growth that merging forgoes.

    Returns whether a goal needs a `review`.
    """
    watch.step[CEILING] = max(watch.step[CEILING], most)
    watch.goals[T10, SLACK] -= goals.water_fraction * abs(lost_gain)
    for goal in (T, T10):
        before = _amount(goals, goal, parents[0]) + _amount(goals, goal, parents[1])
        watch.goals[goal, SLACK] -= _amount(goals, goal, most) - before
    return min(watch.goals[T, SLACK], watch.goals[T10, SLACK]) <= 0.0
