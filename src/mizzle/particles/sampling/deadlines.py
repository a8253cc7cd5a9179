"""A ladder for the early tail of a large cloud, or of droplets that condense.

Rung j aims at the realizations that reach their goal by a deadline, which comes about four times less often from
one rung to the next. The method's `Foresight` says which collisions to add for that, and which initial droplets to
favour. Every second rung has a pilot run, which gives the deadline of the next such rung.
"""

import math
from itertools import pairwise
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.ensemble.tilting import Deadlines
from mizzle.errors import RunError
from mizzle.particles.realization import tracking
from mizzle.particles.sampling.pilots import FEWEST_PATHS, FIRST_PILOT, Design, Pilots, luck_of
from mizzle.particles.setup.initial import RARITIES

_FIRST_CHANCE, _MOST_RATIO = 0.15, 14.0  # Of meeting the first deadline; and of one pilot's chance to the next's.
_LAST_CHANCE = 2.0  # Times tail_probability.
_MOST_RUNGS, _MOST_TRIES, _SURVEY_TIMES = 40, 8, 49
_GOOD_SHARES = (0.3, 0.75)  # Of a rung's realizations that meet its deadline.
_UNFORESEEN = 0.5  # Large droplets added to a realization, on average and at any rarity, in case foresight is wrong.


class Rung(NamedTuple):
    deadline: float  # Counted as T and t10 are.
    chance: float  # Of meeting it, as far as that is known.
    strength: float
    steering: Any
    rarities: Floats  # The chances of an initial droplet's classes.


class Trial(NamedTuple):
    """Pilot runs of one rung."""

    rung: Rung
    times: Floats
    log_ratio: Floats

    def weights(self) -> Floats:
        """Their sum estimates the chance of meeting the deadline."""
        is_early = self.times <= self.rung.deadline
        return np.where(is_early, np.exp(np.minimum(self.log_ratio, 50.0)), 0.0) / self.times.size

    def share_early(self) -> float:
        """Never quite 0 or 1."""
        return (np.count_nonzero(self.times <= self.rung.deadline) + 0.5) / (self.times.size + 1.0)

    def quantile(self, probability: float) -> float:
        order = np.argsort(self.times)
        weights = self.weights()[order]
        below = np.cumsum(weights) - 0.5 * weights
        return float(np.interp(probability, below[weights > 0.0], self.times[order][weights > 0.0]))


class DeadlineClimb:
    def __init__(self, pilots: Pilots) -> None:
        self._pilots, self._model, self._size = pilots, pilots.method.model, pilots.method.pilot_size()
        self._next, self._origin = FIRST_PILOT, self._model.rules.goals.origin
        self._last_chance = _LAST_CHANCE * (self._model.core.tail_probability or 0.5)

    def _design(self, rungs: list[Rung]) -> Design:
        ladder = Deadlines(np.array([rung.deadline for rung in rungs]), np.array([rung.chance for rung in rungs]))
        luck = luck_of(self._model, np.array([rung.rarities for rung in rungs]))
        return Design(ladder, luck, [rung.steering for rung in rungs])

    def _numbers(self, count: int) -> int:
        self._next += count
        return self._next - count

    def _try(self, rung: Rung, count: int) -> Trial:
        times, log_ratio, _ = self._pilots.run(self._numbers(count), count, self._design([rung]))
        return Trial(rung, times, log_ratio)

    def _rarities(self, steering: Any, chance: float, most_foreseen: float) -> Floats:
        """Common droplets are favoured as foresight says. Of rare ones, a realization gets at most so many more."""
        edges = np.maximum(RARITIES, RARITIES[1] / math.e)
        shares = edges[:-1, None] * (edges[1:] / edges[:-1])[:, None] ** np.linspace(1 / 32, 31 / 32, 16)
        worth = self._foresight.initial_worth(steering, shares.ravel()).reshape(shares.shape)
        factors = np.average(np.exp(worth - worth.min()), axis=1, weights=shares)
        natural = self._model.population.count * np.diff(RARITIES)
        is_rare = natural < 1.0
        foreseen = np.where(is_rare, natural * (factors - 1.0), 0.0)
        foreseen *= min(1.0, most_foreseen / max(foreseen.sum(), 1e-300))
        unforeseen = np.where(is_rare, np.minimum(1.0, natural / (0.1 * chance)), 0.0)
        unforeseen *= _UNFORESEEN / max(unforeseen.sum(), 5.0)
        return np.where(is_rare, natural + foreseen + unforeseen, natural * factors)

    def _aim(self, deadline: float, chance: float, strength: float) -> Rung:
        steering = self._foresight.steering(self._origin + deadline, strength)
        most_foreseen = 1.0 if self._pilots.goal == tracking.T else max(1.0, 0.25 * strength)  # T needs just one drop.
        return Rung(deadline, chance, strength, steering, self._rarities(steering, chance, most_foreseen))

    def _tuned(self, deadline: float, chance: float, strength: float) -> Rung:
        """With the strength at which about half of the realizations meet the deadline."""
        too_weak, too_strong = 0.0, math.inf
        for _ in range(_MOST_TRIES):
            rung = self._aim(deadline, chance, strength)
            share = self._try(rung, self._size // 4).share_early()
            if _GOOD_SHARES[0] <= share <= _GOOD_SHARES[1]:
                break
            too_weak, too_strong = (strength, too_strong) if share < 0.5 else (too_weak, strength)
            strength -= 0.6 * math.sqrt(strength) * NormalDist().inv_cdf(share)
            if not too_weak < strength < too_strong:
                strength = 0.5 * (too_weak + too_strong)
        return rung

    def _next_rung(self, below: Trial) -> Rung:
        """For T, the chance gives the strength at which one drop is expected. For t10 that must be searched for."""
        known = below.rung
        if known.steering is None:
            chance = max(_FIRST_CHANCE, self._last_chance)
        else:
            rungs_left = math.ceil(math.log(known.chance / self._last_chance) / math.log(_MOST_RATIO))
            chance = known.chance * (self._last_chance / known.chance) ** (1.0 / rungs_left)
        deadline = max(below.quantile(chance), self._instant)
        if self._pilots.goal == tracking.T:
            return self._aim(deadline, chance, -math.log(chance))
        return self._tuned(deadline, chance, known.strength + 1.2 * math.log(known.chance / chance))

    def _rung_at_the_end(self, deadline: float) -> Rung:
        """Where few realizations finish by tmax, or none, stronger and stronger tilts look for the chance of that."""
        for strength in np.arange(2.0, 4.0 - 2.0 * math.log(self._last_chance), 2.0).tolist():
            trial = self._try(self._aim(deadline, math.exp(-strength), strength), self._size // 4)
            chance = float(trial.weights().sum())
            is_enough = self._pilots.goal == tracking.T10 or chance > math.exp(-strength - 1.0)
            if trial.share_early() >= _GOOD_SHARES[0] and is_enough:
                return trial.rung
            self._pilots.say(f"tail: hardly a realization finishes; pilot runs now try P={math.exp(-strength):.0e}")
        raise RunError("the chance to finish is far below tail_probability, so no tail can be found; raise tmax")

    def climb(self) -> Design:
        """Until the wanted chance is reached. A rung whose pilot is worth too few paths ends the ladder."""
        trial = self._try(Rung(math.inf, 1.0, 0.0, None, np.diff(RARITIES)), self._size)
        rungs, is_cut_short = [trial.rung], np.isfinite(trial.times).mean() < 1.5 * _FIRST_CHANCE
        end = self._model.timing.end - self._origin if is_cut_short else trial.quantile(1.5 * _FIRST_CHANCE)
        if end <= 0.0:  # Many begin at their goal, and all rarer quantiles are 0.
            return self._design(rungs)
        if end > 1e30:
            raise RunError("hardly a realization reaches its end, so no tail can be found")
        times = self._origin + end * np.linspace(0.0, 1.0, _SURVEY_TIMES)
        count, self._instant = self._size // 12, 1e-6 * end  # A last rung may be of those that begin at their goal.
        self._foresight = self._pilots.method.foresight(times, self._pilots.surveys(self._numbers(count), count, times))
        while len(rungs) < _MOST_RUNGS and rungs[-1].chance > 2.0 * self._last_chance:
            rung = self._rung_at_the_end(end) if is_cut_short and len(rungs) == 1 else self._next_rung(trial)
            trial = self._try(rung, self._size)
            weights = trial.weights()
            if np.count_nonzero(weights) < FEWEST_PATHS:
                break
            # A pilot with one heavy path misjudges the chance, so the estimate stays near what was aimed at.
            chance = min(float(weights.sum()), 1.0)
            if len(rungs) > 1 and rung.deadline > self._instant:
                chance = float(np.clip(chance, rung.chance / 3.0, 2.0 * rung.chance))
            rungs.append(rung._replace(chance=chance))
            trial = trial._replace(rung=rungs[-1], log_ratio=trial.log_ratio + math.log(chance / weights.sum()))
            self._pilots.say(f"tail: pilot runs have reached about P={chance:.0e}, at {rung.deadline:.4g} s")
            if rung.deadline == self._instant:
                break
        return self._design(self._filled_in(rungs))

    def _filled_in(self, rungs: list[Rung]) -> list[Rung]:
        """A quantile just beyond a deadline rests on the few earliest paths of the rung before, so more are better."""
        filled = rungs[:2]
        for later, earlier in pairwise(rungs[1:]):
            deadline, strength = 0.5 * (later.deadline + earlier.deadline), 0.5 * (later.strength + earlier.strength)
            filled += [self._aim(deadline, math.sqrt(later.chance * earlier.chance), strength), earlier]
        return filled
