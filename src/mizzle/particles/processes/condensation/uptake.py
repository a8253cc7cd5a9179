"""The droplets' water at the points of the grid, and how fast it can change the vapour there."""

import math

import numpy as np

from mizzle.compiled import Floats
from mizzle.module import Runtime
from mizzle.moist.vapour import Vapour
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.state.cells import global_cells
from mizzle.particles.state.rank_store import RankStore
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import droplet_mass

_RELAXED_PER_STEP = 0.25  # The share of the supersaturation that the droplets may use up in a step.
_SWELLING_PER_STEP = 0.02  # Of the radius that the water is in.


class GridUptake:
    """A droplet belongs to the grid point that was nearest when `locate` was last called."""

    def __init__(self, model: DropletModel, store: RankStore, runtime: Runtime, vapour: Vapour) -> None:
        self._vapour, self._store, self._domain = vapour, store, runtime.domain
        has_own_density = model.settings.is_pencil or model.motion.given("rhoa")
        air_density = model.motion.rhoa if has_own_density else vapour.pars.rhoa
        self._per_volume = droplet_mass(1.0, model.radius.rhopmat) / air_density
        self._shape = runtime.domain.shape[::-1]
        self.locate()

    def locate(self) -> None:
        cells = global_cells(self._store.axes, self._store.view()[0]) - np.array(self._domain.start)[:, None]
        self.home = np.ravel_multi_index(tuple(cells[::-1]), self._shape)

    def by_cell(self, values: Floats) -> Floats:
        """In kg/kg, of values for a**3. They are summed as two whole numbers, so that their order cannot matter."""
        values = values * self._store.view()[0][NUMBER]
        unit = 2.0 ** (math.frexp(self._domain.comm.maximum(np.abs(values).max(initial=0.0)))[1] - 26)
        high = np.rint(values / unit)
        low = np.rint((values / unit - high) * 2.0**26)
        sums = [np.bincount(self.home, own, math.prod(self._shape)) for own in (high, low)]
        return ((sums[0] + sums[1] * 2.0**-26) * (unit * self._per_volume)).reshape(self._shape)

    def fastest_change(self, coefficient: float) -> tuple[float, float]:
        """The highest rate at which droplets with this G use up the supersaturation; and 1 over the longest step."""
        self.locate()
        radius, drying = self._store.view()[0][RADIUS], self._vapour.drying()
        uptake, liquid = self.by_cell(3.0 * coefficient * radius), self.by_cell(radius**3)
        relaxing = self._domain.comm.maximum((uptake * drying).max())
        # Against the liquid, and a little of what would saturate the air, so that the last traces set no limit.
        supersaturation = np.abs(self._vapour.supersaturation())
        scale = liquid + 0.01 * supersaturation / drying + 1e-300
        swelling = self._domain.comm.maximum((uptake * supersaturation / (3.0 * scale)).max())
        return relaxing, max(relaxing / _RELAXED_PER_STEP, swelling / _SWELLING_PER_STEP)
