"""Approach III with several lucky droplets, whose collisions with one another are the jumps.

In each step every channel (a droplet with the background, or a pair of droplets) is tried in turn, and
fires with its probability p. Summing the hazards -ln(1 - p) until they pass one exponential draw finds
the next channel to fire without visiting the empty steps.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, inline, kernel
from mizzle.compiled.primitives import scratch

SKIPPED = -1.0  # In a record of waits: a mass that a jump passed over.
_BATCH = 32


class Channels(NamedTuple):
    """Masses are counted from the lucky droplets' first. The last, that of one that has left, has no hazard."""

    hazard: Floats  # [kind, mass, partner's mass]; the partner after the last is the background.
    members: Ints  # [channel, 2]; the droplet after the last is the background.
    first_mass: int
    step: float


def channels(background: Floats, mutual: Floats, droplets: int, first_mass: int, step: float) -> Channels:
    """From rates [kind, mass] and [kind, mass, mass]."""
    kinds, masses = background.shape
    hazard = np.zeros((kinds, masses + 1, masses + 2))
    with np.errstate(divide="ignore"):
        hazard[:, :masses, -1] = np.minimum(-np.log1p(-background * step), 40.0)
        hazard[:, :masses, :masses] = np.minimum(-np.log1p(-mutual * step), 40.0)
    members = [(i, j) for i in range(droplets) for j in range(i + 1, droplets + 1)]
    return Channels(hazard, np.array(members), first_mass, step)


@inline
def _next_to_fire(hazards: Floats, count: int, total: float, budget: float) -> tuple[float, int]:
    """Whole steps that pass, and the channel, when `budget` is counted from the beginning of a step."""
    steps = np.floor(budget / total)
    budget = min(budget - steps * total, total * (1.0 - 1e-15))
    channel, running = 0, 0.0
    for c in range(count - 1):
        running += hazards[c]
        channel += running <= budget
    return steps, channel


@kernel
def grow_together(
    seed: int, first: int, model: Channels, kind: Ints, total: Floats, jumps: Ints, record: Floats, mass: Ints
) -> None:
    """total[i] becomes T of droplet 1, and jumps[i] its jumps. The last row of `record` takes its final mass."""
    hazards, draws = scratch(), scratch()
    members, count, gone = model.members, model.members.shape[0], model.hazard.shape[1] - 1
    for i in range(total.size):
        source, table = random.stream(seed, random.JUMPS, first + i, 0, 0), model.hazard[kind[i]]
        for droplet in range(mass.size):
            mass[droplet] = 0
        mass[mass.size - 1] = gone + 1
        step, last_step, channel, drawn = 1.0, 0.0, -1, 0
        while mass[0] < gone:
            if drawn % (2 * _BATCH) == 0:
                for n in range(_BATCH):
                    a, b = random.words(source, drawn // 2 + n)
                    draws[n], draws[n + _BATCH] = random.exponential(a), random.exponential(b)
            budget, whole = draws[drawn % (2 * _BATCH)], 0.0
            drawn += 1
            for c in range(count):
                own, other = mass[np.uint64(members[c, 0])], mass[np.uint64(members[c, 1])]
                hazards[c] = table[np.uint64(own), np.uint64(other)]
                whole += hazards[c]
                budget += hazards[c] if c <= channel else 0.0  # Those were tried in this step already.
            passed, channel = _next_to_fire(hazards, count, whole, budget)
            step += passed
            taker, giver = members[channel, 0], members[channel, 1]
            gain = 1
            if giver < mass.size - 1:
                taker, giver = (taker, giver) if mass[taker] >= mass[giver] else (giver, taker)
                gain = mass[giver] + model.first_mass
                jumps[i] += taker == 0
            if record.size and taker == 0:
                record[mass[0], i], record[gone, i] = (step - last_step) * model.step, mass[0] + gain
                for skipped in range(mass[0] + 1, min(mass[0] + gain, gone)):
                    record[skipped, i] = SKIPPED
                last_step = step
            mass[taker] = min(mass[taker] + gain, gone)
        total[i] = step * model.step if step < math.inf else math.nan
