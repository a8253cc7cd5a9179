"""All pairs in a cell, as the seam sees it."""

from mizzle.particles.collisions.all_pairs.sampler import AllPairsSampler
from mizzle.particles.collisions.forecast import Forecast
from mizzle.particles.collisions.stepped import SteppedMethod
from mizzle.particles.setup.parameters import CoagulationPars
from mizzle.particles.setup.rules import MethodNeeds
from mizzle.physics.coalescence import NUMBER

_SECONDS_PER_PROPOSAL = 2e-8


class AllPairs(SteppedMethod):
    title, example = "All pairs", {"collision_engine": "steps"}

    @classmethod
    def is_meant(cls, pars: CoagulationPars) -> bool:
        return pars.pair_sampling == "all"

    @classmethod
    def needs(cls, pars: CoagulationPars) -> MethodNeeds:
        return MethodNeeds(is_continuous=True)

    def sampler(self) -> AllPairsSampler:
        return AllPairsSampler()

    def seconds(self, forecast: Forecast) -> float:
        """Every pair of a cell is proposed at the largest rate that any pair could have."""
        pairs = 0.5 * self.superdroplets * self.model.rules.collisions.neighbours
        densest = self.model.population.sample[0][NUMBER].max()
        proposals = pairs * densest * (forecast.kernel_bounds @ forecast.spans)
        return super().seconds(forecast) + _SECONDS_PER_PROPOSAL * proposals
