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
def next_step(timing: Timing, time: float, limit: float) -> float:
    if timing.fixed > 0.0:
        left = timing.end - time
        return left if timing.lands and 0.0 < left < timing.fixed * (1.0 - 1e-9) else timing.fixed
    dt = min(limit, timing.longest)
    if (timing.lands or dt > timing.end - timing.start) and time < timing.end:
        return min(dt, timing.end - time)
    return dt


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
