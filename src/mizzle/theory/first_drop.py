"""When the first drop of a cloud reaches the reference radius, by the mean field.

While one drop takes little of the box's water, such drops come independently. So P(T < t) = 1 - exp(-V c(t)), where
c(t) is the concentration of drops that have reached the radius, and V is the box's volume.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mizzle.compiled import Floats
from mizzle.theory.growth_time import Moments
from mizzle.theory.mean_field import Cloud, Equation, steps

_FEWEST_DROPS, _MOST_DROPS = 1e-18, 30.0  # The range of V c that is solved for. Beyond, it is a power of t.
_ENOUGH_DROPS = 10.0
_LONGEST_WAIT = 1e12  # In units of the time in which the most active droplet collides.
_POINTS_IN_A_STEP = 4


class _Solution(NamedTuple):
    times: Floats
    arrivals: Floats  # V (c(t) - c(0)), rising.
    numbers_at_median: Floats  # At each node.


class FirstDropTime:
    """The distribution of T, with the methods of `GrowthTime`. The equation is solved when first needed.

    Its values are NaN where the mean field gives none, as for droplets that never collide.
    """

    def __init__(self, cloud: Cloud, goal_volume: float, number_at_goal: float) -> None:
        """`number_at_goal` is c(0)."""
        self.cloud, self.goal_volume = cloud, goal_volume
        self._drops_at_start = number_at_goal * cloud.box_volume

    @cached_property
    def _solution(self) -> _Solution:
        cloud, kernel = self.cloud, self.cloud.kernel()
        has_arrived = cloud.node_volume >= self.goal_volume
        kernel[np.ix_(has_arrived, has_arrived)] = 0.0  # Two that have arrived still count as two.
        equation = Equation(cloud.node_volume, kernel)

        def slope(values: Floats) -> Floats:
            change, passing = equation.rates(values[:-1])
            return np.append(change, passing + change[has_arrived].sum())

        times, arrivals, at_median = [0.0], [_FEWEST_DROPS], cloud.number_density
        if fastest := (kernel @ cloud.number_density)[cloud.number_density > 0.0].max(initial=0.0):
            start, water = np.append(cloud.number_density, 0.0), cloud.number_density @ cloud.node_volume
            for step in steps(slope, start, _LONGEST_WAIT / fastest, 1e-3 * _FEWEST_DROPS / cloud.box_volume):
                for time in np.linspace(step.t_min, step.t_max, _POINTS_IN_A_STEP + 1)[1:]:
                    values = step(time)
                    if (drops := values[-1] * cloud.box_volume) > arrivals[-1] * (1.0 + 1e-6):
                        at_median = values[:-1].clip(0.0) if arrivals[-1] < math.log(2.0) else at_median
                        times.append(time)
                        arrivals.append(drops)
                is_used_up = values[:-1] @ (cloud.node_volume * ~has_arrived) < 0.1 * water
                if arrivals[-1] > _MOST_DROPS or is_used_up:
                    break
        return _Solution(np.array(times[1:]), np.array(arrivals[1:]), at_median)

    @property
    def _is_solved(self) -> bool:
        return self._solution.times.size > 1

    @property
    def is_complete(self) -> bool:
        """Whether so many drops reach the goal that next to no box stays without one."""
        return self._is_solved and self._solution.arrivals[-1] > _ENOUGH_DROPS

    def growth_noise(self) -> float:
        """How much the growth rate of a drop near the goal differs between boxes, as a relative variance.

        That is sum(n g**2) / (V sum(n g)**2), with g = K v the water that one partner brings. It is large where a
        drop feeds on a few rare partners, as near the gel point.
        """
        cloud, numbers = self.cloud, self._solution.numbers_at_median
        below = int(np.searchsorted(cloud.node_volume, self.goal_volume))
        gains = (cloud.kernel()[below - 1] * cloud.node_volume)[:below]
        total = numbers[:below] @ gains
        return float(numbers[:below] @ gains**2 / (cloud.box_volume * total**2)) if total else 0.0

    @cached_property
    def _curve(self) -> Any:
        """ln(arrivals) against ln(t), as a smooth rising curve that goes on straight at both ends."""
        from scipy.interpolate import PchipInterpolator

        x, y = np.log(self._solution.times), np.log(self._solution.arrivals)
        far = 1000.0
        first, last = (y[1] - y[0]) / (x[1] - x[0]), (y[-1] - y[-2]) / (x[-1] - x[-2])
        last = max(last, 1.0)  # Arrivals that level off would put the rarest late boxes beyond any time.
        x = np.concatenate(([x[0] - far], x, [x[-1] + far]))
        return PchipInterpolator(x, np.concatenate(([y[0] - far * first], y, [y[-1] + far * last])))

    def _arrivals(self, times: Floats) -> Floats:
        if not self._is_solved:
            return np.full(times.shape, np.nan)
        if not self.is_complete:
            times = np.where(times > self._solution.times[-1], np.nan, times)
        log_arrivals = self._curve(np.log(times.clip(1e-300, 1e300)))
        return np.where(times <= 0.0, 0.0, np.exp(np.minimum(log_arrivals, 100.0)))

    def _drops(self, t: ArrayLike) -> Floats:
        """V c(t)."""
        times = np.asarray(t, float)
        return self._drops_at_start * (times >= 0.0) + self._arrivals(times)

    def cdf(self, t: ArrayLike) -> Any:
        """P(T <= t). At t = 0 it is the chance that a droplet begins at the reference radius."""
        return -np.expm1(-self._drops(t))[()]

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t)."""
        return np.exp(-self._drops(t))[()]

    def pdf(self, t: ArrayLike) -> Any:
        times = np.asarray(t, float)
        positive = times.clip(1e-300, 1e300)
        power = self._curve(np.log(positive), 1) if self._is_solved else np.nan
        return (self.sf(times) * self._arrivals(times) * power / positive)[()]

    def time_of_arrivals(self, count: ArrayLike) -> Any:
        """When on average so many drops in the box have grown to the reference radius."""
        counts = np.asarray(count, float)
        if not self._is_solved:
            return np.full(counts.shape, np.nan)[()]
        target = np.log(counts.clip(1e-300))
        low, high = np.full(counts.shape, -690.0), np.full(counts.shape, 690.0)
        for _ in range(60):
            middle = 0.5 * (low + high)
            is_early = self._curve(middle) < target
            low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
        is_known = self.is_complete | (counts <= self._solution.arrivals[-1])
        return np.where(counts > 0.0, np.where(is_known, np.exp(high), np.nan), 0.0)[()]

    def quantile(self, probability: ArrayLike) -> Any:
        """The t with P(T < t) = probability, in seconds."""
        p = np.asarray(probability, float)
        if not ((p > 0.0) & (p < 1.0)).all():
            raise ValueError("a probability must lie strictly between 0 and 1")
        return self.time_of_arrivals(-np.log1p(-p) - self._drops_at_start)

    @property
    def mean(self) -> float:
        return self.moments.mean_T

    @cached_property
    def moments(self) -> Moments:
        """Those of X leave out the boxes with T = 0. In the others the arrivals by T are a unit exponential."""
        if not self.is_complete:
            return Moments(*[math.nan] * len(Moments._fields))
        arrivals = np.exp(np.arange(-36.0, 4.0, 0.02))
        weights = arrivals * np.exp(-arrivals)
        weights /= weights.sum()
        times, later = self.time_of_arrivals(arrivals), math.exp(-self._drops_at_start)
        mean = later * float(weights @ times)
        sigma = math.sqrt(later * (weights @ (times - mean) ** 2) + (1.0 - later) * mean**2)
        centre = float(weights @ np.log(times))
        m2, m3, m4 = (float(weights @ (np.log(times) - centre) ** n) for n in (2, 3, 4))
        mean_X = centre - math.log(weights @ times) + self._drops_at_start
        return Moments(mean, sigma, mean_X, math.sqrt(m2), m3 / m2**1.5, m4 / m2**2 - 3.0)
