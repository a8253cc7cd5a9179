"""Model time: where a run stands, and how long its next step is."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mizzle.compiled import inline
from mizzle.config.core import CorePars


@dataclass
class Clock:
    time: float = 0.0
    step: int = 0
    dt: float = 0.0


class Timing(NamedTuple):
    start: float
    end: float
    fixed: float
    longest: float
    shortest: float
    most_steps: int
    order: int
    lands: bool  # Shorten the last step to end at tmax. A run that does not can be continued as if unbroken.

    @classmethod
    def of(cls, core: CorePars) -> "Timing":
        return cls(core.tstart, core.tmax, core.dt, core.dtmax, core.dtmin, core.nt, core.itorder, core.nreal > 1)


@inline
def whole_step(timing: Timing, limit: float) -> float:
    return timing.fixed if timing.fixed > 0.0 else min(limit, timing.longest)


@inline
def next_step(timing: Timing, time: float, limit: float) -> float:
    dt = whole_step(timing, limit)
    lands = timing.lands or (timing.fixed == 0.0 and dt > timing.end - timing.start)
    left = timing.end - time
    return left if lands and 0.0 < left < dt * (1.0 - 1e-9) else dt


@inline
def has_reached(time: float, target: float) -> bool:
    """Allows for the rounding in a sum of many steps."""
    return time >= target - 1e-11 * abs(target)


class Schedule(NamedTuple):
    """Every multiple of `interval`. If that is negative: its absolute value, then six times a decade."""

    interval: float

    def after(self, time: float) -> float:
        if self.interval == 0.0:
            return math.inf
        time += 2e-11 * abs(time)
        if self.interval > 0.0:
            return (math.floor(time / self.interval) + 1) * self.interval
        first = -self.interval
        return first if time < first else first * 10.0 ** ((math.floor(6.0 * math.log10(time / first)) + 1) / 6.0)
