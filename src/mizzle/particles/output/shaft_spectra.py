"""The size distribution of a shaft, in layers of fixed height."""

import math

import numpy as np

from mizzle.compiled import Floats
from mizzle.module import Module, Setup
from mizzle.particles.module import Superdroplets
from mizzle.physics.coalescence import RADIUS


class ShaftSpectra(Module):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        droplets = setup.find(Superdroplets)
        assert droplets
        self.droplets, self.model, pars = droplets, droplets.model, droplets.model.motion
        if not self.model.air.has_ground:
            setup.settings.without_effect(pars, ["nlayer_ap_dist"], "outside a shaft")
        is_given = pars.given("log_ap_min_dist", "log_ap_max_dist")
        low, high = (pars.log_ap_min_dist, pars.log_ap_max_dist) if is_given else (-7.0, -2.0)
        self._log_edges = np.linspace(low, high, pars.nbin_ap_dist + 1)
        self._heights = np.linspace(0.0, setup.grid.lower[2] + setup.grid.size[2], pars.nlayer_ap_dist + 1)

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        droplets = setup.find(Superdroplets)
        if droplets is None or not droplets.model.motion.loutput_psize_dist:
            return False
        return droplets.model.air.has_ground or droplets.model.motion.given("nlayer_ap_dist")

    def report(self) -> None:
        """size_dist_by_height.dat: the layers' edges, then for each row t and the water (kg/m^3) as [layer, bin]."""
        if not self.model.air.has_ground:
            return
        grid, (state, ids) = self.model.grid, self.droplets.realization.view()
        state = state[:, np.argsort(ids)]
        places, edges = (state[2], np.log10(state[RADIUS])), (self._heights, self._log_edges)
        mass = np.histogram2d(*places, edges, weights=self.model.water_density(state) * grid.cell_volume)[0]
        layer_volume = math.prod(grid.size[:2]) * self._heights[1]
        water = self.runtime.domain.comm.sums(mass.ravel()) / layer_volume

        def line(values: Floats) -> str:
            return " ".join(f"{value:.9g}" for value in values.tolist()) + "\n"

        row = f"{self.runtime.clock.time:.10e} {line(water)}"
        self.runtime.journal("size_dist_by_height.dat", row, line(self._heights) + line(self._log_edges))
