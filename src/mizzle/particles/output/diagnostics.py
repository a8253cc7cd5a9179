"""Diagnostics of the superdroplets of realization 0. Means are over superdroplets, not weighted by n."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.module import Module, Setup, diagnostic
from mizzle.particles.module import Superdroplets
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import ID_MASK
from mizzle.physics.coalescence import NUMBER, RADIUS, VARIABLES, VELOCITY

# Name: row of the state, and power.
_MEANS = {"apm": (RADIUS, 1), "ap2m": (RADIUS, 2), "ap3m": (RADIUS, 3), "npswarmm": (NUMBER, 1)}
_MEANS |= {f"{name}{'2' * (power - 1)}m": (n, power) for n, name in enumerate(VARIABLES[:RADIUS]) for power in (1, 2)}
_EXTREMES = {"apmin": (RADIUS, -1), "apmax": (RADIUS, 1), "npswarmmin": (NUMBER, -1), "npswarmmax": (NUMBER, 1)}


class ParticleDiagnostics(Module):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        droplets = setup.find(Superdroplets)
        assert droplets
        self.droplets, self.model = droplets, droplets.model
        pars = self.model.motion
        self.default_columns: tuple[str, ...] = ("nparsum", "apm", "apmax", "admom0", "admom3", "ncoag")
        if droplets.method.can_lose_coalescences:
            self.default_columns += ("ncoag_deficit",)
        if "rmv" in (pars.bcpx, pars.bcpy, pars.bcpz):
            self.default_columns += ("rainfall",)
        is_given = pars.given("log_ap_min_dist", "log_ap_max_dist")
        low, high = (pars.log_ap_min_dist, pars.log_ap_max_dist) if is_given else (-7.0, -2.0)
        if high <= low:
            raise pars.error("log_ap_max_dist", "this must be above log_ap_min_dist")
        self._log_edges = np.linspace(low, high, pars.nbin_ap_dist + 1)

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        return setup.find(Superdroplets) is not None

    def _states(self, in_motion: bool = False) -> Iterator[Floats]:
        for state, ids in self.droplets.realization.pieces(in_motion):
            yield state if self.model.sharing.sets == 1 else state[:, ids <= ID_MASK]

    def _count(self) -> int:
        return sum(state.shape[1] for state in self._states())

    def _sum(self, values: Iterable[Floats]) -> float:
        return math.fsum(map(self.runtime.domain.comm.exact_sum, values))

    def _largest(self, values: Iterable[Floats]) -> float:
        largest = self.runtime.domain.comm.maximum(max(own.max(initial=-math.inf) for own in values))
        return largest if largest > -math.inf else 0.0

    @diagnostic("Superdroplets in all.")
    def nparsum(self) -> float:
        return float(self.runtime.domain.comm.sums(self._count())[0])

    @diagnostic("Most and fewest superdroplets on a rank.", ("nparmax", "nparmin"))
    def _per_rank(self, name: str) -> float:
        sign = 1 if name == "nparmax" else -1
        return sign * self.runtime.domain.comm.maximum(sign * self._count())

    @diagnostic("Mean radius, n, position or velocity component, or of the power that the digit gives.", tuple(_MEANS))
    def _mean(self, name: str) -> float:
        row, power = _MEANS[name]
        return self._sum(state[row] ** power for state in self._states(row < RADIUS)) / max(1.0, self.nparsum())

    @diagnostic("Extremes of radius and n.", tuple(_EXTREMES))
    def _extreme(self, name: str) -> float:
        row, sign = _EXTREMES[name]
        return abs(self._largest(sign * state[row] for state in self._states()))

    @diagnostic(
        "admomK is the sum of radius^K over the droplets in a cubic metre; from K=12 its log10. npsm is admom0. "
        "In a parcel or a shaft that is a cubic metre of the box at the start.",
        (*(f"admom{k}" for k in range(25)), "npsm"),
    )
    def _moment(self, name: str) -> float:
        power = 0 if name == "npsm" else int(name.removeprefix("admom"))
        moment = self._sum(state[NUMBER] * state[RADIUS] ** power for state in self._states()) / self.model.whole_cells
        if power >= 12 and self.model.number.llog10_for_admom_above10:
            return math.log10(moment) if moment else -math.inf
        return moment

    @diagnostic("Largest speed of a droplet.")
    def vpmax(self) -> float:
        return math.sqrt(self._largest((state[VELOCITY:RADIUS] ** 2).sum(axis=0) for state in self._states(True)))

    def _by_cell(self) -> tuple[Floats, Callable[[Floats], Array], Floats]:
        """The state in the order of the IDs, which fixes the rounding; a sum over each cell; and the counts."""
        state, ids = self.droplets.realization.view()
        state = state[:, np.argsort(ids)]
        cells = np.ravel_multi_index(tuple(self.droplets.realization.air.cells_of(state)), self.model.grid.shape)
        _, home, counts = np.unique(cells, return_inverse=True, return_counts=True)
        return state, lambda values: np.bincount(home, values, counts.size)[home], counts[home].astype(float)

    @diagnostic("Root of the mean, and of the largest, velocity variance within a cell.", ("dvpm", "dvpmax"))
    def _dispersion(self, name: str) -> float:
        state, cell_sum, counts = self._by_cell()
        variance = cell_sum(np.sum([(v - cell_sum(v) / counts) ** 2 for v in state[VELOCITY:RADIUS]], axis=0)) / counts
        return math.sqrt(
            self._largest([variance]) if name == "dvpmax" else self._sum([variance / counts]) / self.model.cells
        )

    @diagnostic("Mean and largest number of superdroplets in a cell.", ("npm", "npmax"))
    def _occupation(self, name: str) -> float:
        return self.nparsum() / self.model.whole_cells if name == "npm" else self._largest([self._by_cell()[2]])

    @diagnostic(
        "Collisions since the start, and coalescences that linear sampling had to leave out.",
        ("ncoag", "ncoag_deficit"),
    )
    def _collisions(self, name: str) -> float:
        return self.droplets.realization.tracks[0, tracking.COLLISIONS if name == "ncoag" else tracking.DEFICIT]

    @diagnostic("Collisions per superdroplet in the step before the row.")
    def ncoagpm(self) -> float:
        return self.droplets.realization.latest_collisions / max(1.0, self.nparsum())

    @diagnostic("Water in the box (kg).")
    def water(self) -> float:
        return self._sum(map(self.model.water_density, self._states())) * self.model.grid.cell_volume

    @diagnostic("Water (kg), and superdroplets, that have left the box.", ("rainfall", "nrain"))
    def _rain(self, name: str) -> float:
        return float(self.droplets.realization.rain if name == "rainfall" else self.droplets.realization.rained)

    def report(self) -> None:
        """particle_size_dist.dat: the bins, then for each row t and the sum of n times mass in each bin."""
        if not self.model.motion.loutput_psize_dist:
            return
        edges, water = self._log_edges, np.zeros(self._log_edges.size + 1)
        for state in self._states():
            bins = np.searchsorted(edges, np.log10(state[RADIUS]), side="right")
            densities = self.model.water_density(state) * self.droplets.realization.air.density_factors(state)
            water += np.bincount(bins, densities, edges.size + 1)

        def line(values: Floats) -> str:
            return " ".join(f"{value:.8e}" for value in values) + "\n"

        header = f"{edges[0]} {edges[-1]} {edges.size - 1}\n" + "".join(
            map(line, (0.5 * (edges[1:] + edges[:-1]), edges[:-1], edges[1:]))
        )
        row = f"{self.runtime.clock.time:.10e}\n" + line(self.runtime.domain.comm.sums(water)[1:-1])
        self.runtime.journal("particle_size_dist.dat", row, header)
