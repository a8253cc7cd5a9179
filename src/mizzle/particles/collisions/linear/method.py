"""Linear sampling, as the seam sees it."""

from typing import Any

from mizzle.particles.collisions.forecast import Forecast
from mizzle.particles.collisions.linear.sampler import LinearSampler
from mizzle.particles.collisions.stepped import SECONDS_PER_MOVE, SteppedMethod
from mizzle.particles.setup.parameters import CoagulationPars

_SECONDS_PER_COLLISION = 3e-7
_SUBSTEPS_PER_SPAN = 25  # Of a forecast. A droplet gains about 1 % in each.
_NEEDS_SHIMA = "linear sampling belongs to droplet_coagulation_model='shima'"


class LinearSampling(SteppedMethod):
    title, example = "Linear sampling", {"pair_sampling": "linear"}
    can_lose_coalescences = True

    @classmethod
    def is_meant(cls, pars: CoagulationPars) -> bool:
        return pars.pair_sampling == "linear"

    def obstacles(self) -> dict[str, Any]:
        is_offered = not self.is_meant(self.model.coagulation)  # Once it is asked for, `check` names the line.
        return {_NEEDS_SHIMA: is_offered and not self.model.rules.collisions.scheme.symmetric}

    def check(self) -> None:
        if not self.model.rules.collisions.scheme.symmetric:
            self.model.coagulation.refuse("pair_sampling", _NEEDS_SHIMA)

    def sampler(self) -> LinearSampler:
        return LinearSampler(most_substeps=self.model.coagulation.max_substeps)

    def seconds(self, forecast: Forecast) -> float:
        sampling = _SUBSTEPS_PER_SPAN * forecast.spans.size * self.superdroplets * SECONDS_PER_MOVE
        return super().seconds(forecast) + sampling + _SECONDS_PER_COLLISION * forecast.collisions
