"""Cloud and rain in realization 0, and the rates that turn one into the other.

All are for a cubic metre of the air as it now is: of a parcel that has expanded, or of a shaft above the ground.
"""

import math
from collections.abc import Callable

import numpy as np

from mizzle.compiled import Floats
from mizzle.module import Module, Setup, diagnostic
from mizzle.particles.module import Superdroplets
from mizzle.particles.setup.categories import categories_of
from mizzle.particles.setup.rules import ID_MASK
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS

_MILLIMETRES = 1e3  # In a metre.


class RainDiagnostics(Module):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        droplets = setup.find(Superdroplets)
        assert droplets
        self.droplets, self.model = droplets, droplets.model
        cloud, rain = categories_of(self.model)
        self._cloud, self._rain, self._both = (cloud, rain), (rain, math.inf), (cloud, math.inf)
        if rain <= cloud:
            self.model.motion.refuse("rain_radius", "this must be above 1 micrometre, where cloud begins")
        if self.model.motion.given("rain_radius"):
            self.default_columns = ("lwc", "rwc", "autoconversion", "accretion")

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        return setup.find(Superdroplets) is not None

    def _total(self, quantity: Callable[[Floats], Floats], radii: tuple[float, float]) -> float:
        """A function of the radius, summed over the droplets in a cubic metre that lie between two radii."""
        realization, sums = self.droplets.realization, []
        for state, ids in realization.pieces(in_motion=False):
            is_counted = (radii[0] <= state[RADIUS]) & (state[RADIUS] < radii[1]) & (ids <= ID_MASK)
            numbers = (state[NUMBER] * realization.air.density_factors(state))[is_counted]
            sums.append(self.runtime.domain.comm.exact_sum(numbers * quantity(state[RADIUS][is_counted])))
        return math.fsum(sums) / self.model.whole_cells

    def _water(self, radii: tuple[float, float]) -> float:
        return self._total(lambda radius: fall.droplet_mass(radius, self.model.radius.rhopmat), radii)

    @diagnostic("Liquid water content (kg/m^3): the water in all droplets above 1 micrometre, rain included.")
    def lwc(self) -> float:
        return self._water(self._both)

    @diagnostic("Rain water content (kg/m^3): the water in drops above rain_radius.")
    def rwc(self) -> float:
        return self._water(self._rain)

    @diagnostic("Cloud droplets, from 1 micrometre to rain_radius, in a cubic metre.")
    def cloud_number(self) -> float:
        return self._total(np.ones_like, self._cloud)

    @diagnostic("Raindrops, above rain_radius, in a cubic metre.")
    def rain_number(self) -> float:
        return self._total(np.ones_like, self._rain)

    @diagnostic("Effective radius: sum of r^3 over sum of r^2, from 1 micrometre to rain_radius; 0 without cloud.")
    def reff(self) -> float:
        area = self._total(np.square, self._cloud)
        return self._total(lambda radius: radius**3, self._cloud) / area if area else 0.0

    @diagnostic("Standard deviation over mean of the radii from 1 micrometre to rain_radius; 0 without cloud.")
    def dispersion(self) -> float:
        if not (number := self.cloud_number()):
            return 0.0
        mean = self._total(lambda radius: radius, self._cloud) / number
        return math.sqrt(self._total(lambda radius: (radius - mean) ** 2, self._cloud) / number) / mean

    @diagnostic("Radar reflectivity (dBZ): 10 log10 of the sum of diameter^6 over all droplets, in mm^6/m^3.")
    def reflectivity(self) -> float:
        length = self.model.core.si_units[0]
        factor = self._total(lambda radius: (2.0 * _MILLIMETRES * length * radius) ** 6, (0.0, math.inf)) / length**3
        return 10.0 * math.log10(factor) if factor else -math.inf

    def _rate(self, name: str) -> float:
        return self.droplets.realization.rain_rates()[name]

    @diagnostic(
        "Water (kg/m^3/s) in raindrops that form from two droplets below rain_radius; the mean since the row before."
    )
    def autoconversion(self) -> float:
        return self._rate("autoconversion")

    @diagnostic("Water (kg/m^3/s) in the droplets below rain_radius that rain collects; the mean since the row before.")
    def accretion(self) -> float:
        return self._rate("accretion")

    @diagnostic(
        "Water (kg/m^3/s) in the droplets that condensation takes past rain_radius, less those that evaporate back; "
        "the mean since the row before."
    )
    def rain_crossing(self) -> float:
        return self._rate("rain_crossing")

    @diagnostic("Water (kg/m^3/s) that condenses on rain, less what evaporates; the mean since the row before.")
    def rain_condensation(self) -> float:
        return self._rate("rain_condensation")

    @diagnostic("Change of rwc (kg/m^3/s) by rain that leaves the box, so negative; the mean since the row before.")
    def rain_fallout(self) -> float:
        return self._rate("rain_fallout")

    @diagnostic("Change of rwc (kg/m^3/s) as the air of a parcel or a shaft expands; the mean since the row before.")
    def rain_expansion(self) -> float:
        return self._rate("rain_expansion")

    @diagnostic(
        "Rain (kg/m^3/s) that is added to the run, or taken from droplets that collisions do not deplete; "
        "the mean since the row before."
    )
    def rain_sources(self) -> float:
        return self._rate("rain_sources")

    @diagnostic("Mergers (1/m^3/s) of two cloud droplets into one below rain_radius; the mean since the row before.")
    def cloud_selfcollection(self) -> float:
        return self._rate("cloud_selfcollection")

    @diagnostic("Mergers (1/m^3/s) of two drops above rain_radius; the mean since the row before.")
    def rain_selfcollection(self) -> float:
        return self._rate("rain_selfcollection")
