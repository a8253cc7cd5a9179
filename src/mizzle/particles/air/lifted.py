"""What a parcel and a rain shaft share: cells that move and expand with their air."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mizzle.clock import Timing
from mizzle.compiled import Floats, Ints, kernel
from mizzle.errors import InputError
from mizzle.gas.parameters import EosPars, ViscosityPars
from mizzle.grid import Grid
from mizzle.module import Runtime, Setup
from mizzle.moist import parcel
from mizzle.moist.given_air import completed
from mizzle.moist.lifting import LIFT, MASS, PEAK, PRESSURE, TEMPERATURE, VAPOUR, Lifting, dry_densities, ground_cell
from mizzle.particles.air.air import Air, LocalAir
from mizzle.particles.air.humidity import Humidity
from mizzle.particles.air.lifted_cells import Following, LiftedCells, longest_lifted_step
from mizzle.particles.air.still import StillAir
from mizzle.particles.setup.activation_error import activation_warnings
from mizzle.particles.setup.aerosol import Strata
from mizzle.particles.setup.parameters import MotionPars
from mizzle.particles.setup.rules import Rules
from mizzle.particles.state.cells import Cells
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import no_step
from mizzle.physics import koehler, moist_air
from mizzle.physics.collision import GEOMETRIC
from mizzle.physics.fall import Medium

if TYPE_CHECKING:
    from mizzle.particles.setup.model import DropletModel

_CONDENSED_PER_METRE, _DEEPEST_CLOUD = 2e-6, 3000.0  # kg/m^3, and m. Only for a forecast of the cost.


class LiftedHumidity(Humidity):
    name = "a parcel or a shaft"

    def __init__(self, air: "LiftedAir") -> None:
        self._air = air

    def first_cells(self) -> Floats:
        """The aerosol's number follows the air's density."""
        lifting = self._air.lifting
        states = lifting.initial[:, [PRESSURE, TEMPERATURE, VAPOUR]].tolist()
        ascents = [koehler.ascent(p, t, q, moist_air.supersaturation(p, t, q)) for p, t, q in states]
        masses = lifting.initial[:, MASS]
        return np.column_stack((ascents, masses / masses[ground_cell(lifting)]))[:, None, :]

    def reservoir(self, cell_air: Any, cells: int) -> tuple[Any, Floats]:
        return cell_air.lifting, cell_air.table


@kernel
def _locate(cells: LiftedCells, rules: Rules, droplets: Droplets, start: int) -> None:
    cells.fall_through(rules, droplets, (start, droplets.size), 0.0)


@kernel
def _begin(cells: LiftedCells, rules: Rules, droplets: Droplets, time: float) -> None:
    cells.begin(rules, droplets, time)


@kernel
def _find_supersaturations(table: Floats, out: Floats) -> None:
    for cell in range(out.size):
        out[cell] = moist_air.supersaturation(table[cell, PRESSURE], table[cell, TEMPERATURE], table[cell, VAPOUR])


class LocalLiftedAir(LocalAir):
    cells: LiftedCells

    def __init__(self, air: "LiftedAir", model: "DropletModel", rules: Rules, runtime: Runtime) -> None:
        super().__init__(model, rules, runtime)
        self.lifting = lifting = air.lifting
        self._air = air
        self.cells = LiftedCells(
            lifting=lifting,
            table=lifting.initial.copy(),
            edges=np.zeros((2, lifting.edges.size)),
            cell_volume=model.grid.cell_volume,
            following=air.following(),
        )

    def table(self) -> Floats:
        """The air of every cell, from the ranks that own them."""
        axis, own = self.rules.axes[2], np.zeros_like(self.cells.table)
        block = slice(axis.block_start, axis.block_start + axis.block_cells)
        own[block] = self.cells.table[block]
        return self.runtime.domain.comm.sums(own)

    @staticmethod
    def supersaturations(table: Floats) -> Floats:
        """Compiled, as a host may have many cells and ask at every step."""
        _find_supersaturations(table, out := np.empty(len(table)))
        return out

    def make_cells(self, sets: int, capacity: int) -> Cells:
        cells = super().make_cells(sets, capacity)
        return cells._replace(media=np.zeros((cells.number.size, 3)))

    def cells_of(self, state: Floats) -> Ints:
        cells = np.zeros((3, state.shape[1]), np.int64)
        if not self.lifting.is_parcel():
            cells[2] = np.searchsorted(self.cells.edges[1, 1:-1], state[2], "right")
        return cells

    def locate(self, droplets: Droplets, start: int) -> None:
        _locate(self.cells, self.rules, droplets, start)

    def begin(self, droplets: Droplets) -> None:
        _begin(self.cells, self.rules, droplets, self.runtime.clock.time)

    def at(self, state: Floats) -> Floats:
        """Velocities are relative to the air, so it is at rest."""
        table, rows = self.cells.table, np.zeros((4, state.shape[1]))
        rows[3] = ((1.0 + table[:, VAPOUR]) * dry_densities(table))[self.cells_of(state)[2]]
        return rows

    def change(self, values: Mapping[str, Floats]) -> None:
        """Each cell keeps its dry air, so its volume follows."""
        table, columns = self.cells.table, [PRESSURE, TEMPERATURE, VAPOUR]
        if not self.lifting.is_parcel() and {"temperature", "pressure"} & values.keys():
            raise InputError("set_air: a shaft's sounding holds its temperature and pressure; set only its vapour")
        if imposed := sorted(self.lifting.imposed() & values.keys()):
            raise InputError(f"set_air: the trajectory gives the {imposed[0]}; leave that out of one or the other")
        table[:, columns] = completed(values, table[:, columns].T, self._air.least_pressure).T
        np.maximum(table[:, PEAK], self.supersaturations(table), out=table[:, PEAK])

    def record(self) -> dict[str, Any]:
        return {"air": self.table()}

    def restore(self, saved: dict[str, Any], time: float) -> None:
        if "air" in saved and (
            lacking := self.cells.table.shape[1] - saved["air"].shape[1]
        ):  # From an earlier release.
            saved = {"air": np.pad(saved["air"], ((0, 0), (0, lacking)))}
        if "air" in saved:
            self.cells.table[:] = saved["air"]
            if time == self.model.timing.start:  # An exact method begins anew then, but not with other air.
                self.cells = self.cells._replace(lifting=self.lifting._replace(initial=saved["air"].copy()))
            # The updraft may have changed, and goes on from the height reached.
            lift = self.lifting.lift_at(time)
            if abs(shift := saved["air"][0, LIFT] - lift) > 1e-9 * abs(lift):
                self.lifting.updraft.lifts[:] += shift
        self.cells.set_edges(no_step(time))


class LiftedAir(Air):
    has_fixed_cells = False
    rules_version = 4  # In 2 aerosol was drawn otherwise, and up to 3 droplets fell as in the air of the start.
    where: ClassVar[str] = "in a parcel or a shaft"
    module_kind: ClassVar[type[parcel.LiftedAir]]

    def __init__(self, setup: Setup) -> None:
        module = setup.find(self.module_kind)
        assert module
        self._module, self._liftings = module, dict[Grid, Lifting]()
        super().__init__(setup)

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return setup.find(cls.module_kind) is not None

    @property
    def lifting(self) -> Lifting:
        """For the box as it is now. A cloud's concentration may still resize it during the set-up."""
        grid = self.setup.grid
        if grid not in self._liftings:
            self._liftings[grid] = self._module.lifting(grid)
        return self._liftings[grid]

    @cached_property
    def least_pressure(self) -> float:
        """That for which `extreme_media` allow."""
        return self._module.thinnest_air()[0]

    def _humidity(self) -> Humidity:
        return LiftedHumidity(self)

    def adopt_defaults(self) -> None:
        """Water that falls through this air, and not the Pencil Code's dust."""
        settings, lifting = self.setup.settings, self.lifting
        pressure, temperature, vapour = lifting.initial[ground_cell(lifting), [PRESSURE, TEMPERATURE, VAPOUR]].tolist()
        density = (1.0 + vapour) * moist_air.dry_density(pressure, temperature, vapour)
        settings.adopt(EosPars, rho0=density)
        settings.adopt(MotionPars, gravz_profile="const", gravz=-moist_air.GRAVITY)
        if not settings[MotionPars].ldragforce_dust_par:
            settings.adopt(MotionPars, fall_speed="beard")
            if settings[MotionPars].ldraglaw_purestokes and settings[MotionPars].fall_speed == "beard":
                settings.notices.append("droplets fall at Beard's speed; Stokes drag also needs ldragforce_dust_par=T")
        if not settings[ViscosityPars].nu:
            settings.adopt(MotionPars, lnu_draglaw=True, nu_draglaw=moist_air.dynamic_viscosity(temperature) / density)

    def following(self) -> Following:
        settings = self.setup.settings
        has_own_viscosity = settings[MotionPars].given("nu_draglaw") or settings[ViscosityPars].nu > 0.0
        return Following(density=not settings[EosPars].given("rho0"), viscosity=not has_own_viscosity)

    def check(self, model: "DropletModel") -> None:
        settings, reason = self.setup.settings, self.where
        StillAir(self.setup).check(model)
        free = [f"lnocollapse_{axis}dir_onecell" for axis in "xyz"]
        settings.without_effect(model.motion, (*free, "bcpz", "gravx", "lcolumn_realizations"), reason)
        settings.without_effect(model.core, ("nprocx", "nprocy"), reason)
        if self.following().viscosity:
            settings.without_effect(model.motion, ["beard_free_path"], f"{reason}, where it follows the air")
        if not (model.core.given("tmax", "nt") or model.has_own_end or settings.is_in_memory):
            model.core.refuse("tmax", f"{reason} this must be given, or nt")
        is_geometric = model.collides and model.rules.collisions.law.kernel == GEOMETRIC
        if is_geometric and not model.coagulation.given("collision_efficiency", "efficiency_table", "rcrit"):
            settings.notices.append(
                "the collision efficiency is left at 1, which makes rain far too early; cloud droplets need "
                "collision_efficiency='hall'"
            )

    def sample_warnings(self, sample: list[Strata], volume: float) -> list[str]:
        return activation_warnings(sample, volume, self.lifting)

    def extreme_media(self, first: Medium) -> list[Medium]:
        """They do not depend on how far this run lifts the air, so that a later tmax changes no event."""
        following, ground = self.following(), self.lifting.initial[ground_cell(self.lifting)]
        at_ground = following.medium_in(first, *ground[[PRESSURE, TEMPERATURE, VAPOUR]].tolist())
        return [at_ground, following.medium_in(first, *self._module.thinnest_air(), 0.0)]

    def longest_step(self, rules: Rules, timing: Timing, time: float) -> float:
        return longest_lifted_step(self.lifting, rules, timing, time)

    def is_known_after_tmax(self) -> bool:
        return self.lifting.is_parcel() and self.lifting.updraft.times.size == 1

    def condensed_by(self, time: float) -> float:
        return _CONDENSED_PER_METRE * min(max(self.lifting.lift_at(time), 0.0), _DEEPEST_CLOUD)
