"""Condensation by the implicit solver, cell by cell, after the droplets have moved."""

import math
from typing import NamedTuple

import numpy as np

from mizzle.clock import Timing
from mizzle.compiled import Floats, as_index, inline, kernel_with, routine
from mizzle.ensemble.cautions import CONDENSATION
from mizzle.moist.lifting import LIFT, MASS, PRESSURE, TEMPERATURE, VAPOUR, present_forcing
from mizzle.particles.air.air import LocalAir
from mizzle.particles.processes.condensation import solver
from mizzle.particles.processes.condensation.continuous import SolvedGrowth
from mizzle.particles.processes.condensation.uptake import GridUptake
from mizzle.particles.processes.process import Process
from mizzle.particles.realization import tracking
from mizzle.particles.setup.growth import KOEHLER
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, NOT_CONVERGED, OUT_OF_RANGE, Rules
from mizzle.particles.state.cells import Cells, sort_by_id, sort_into_cells
from mizzle.particles.state.rank_store import RankStore
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import BY_CONDENSATION, Plan, Step, shortened
from mizzle.physics import koehler, moist_air
from mizzle.physics.coalescence import RADIUS
from mizzle.physics.fall import SPHERE
from mizzle.physics.runge_kutta import Stage

_CLOUDY = 3e-4  # Liquid, in kg/kg, from which on growth within a step matters to collisions.
_MOST_CONDENSED_PER_LIFT = 4e-6  # kg/kg for each metre, or each kg/m**2 in a shaft.
_FIRST_SECONDS = 1.0  # Steps that are a share of the time so far begin as if this much had passed.
_TYPICAL_COEFFICIENT = 1e-10  # G, in m**2/s. It only sets the length of a step.


@inline
def _limited(share: float, timing: Timing, time: float, planned: Plan) -> Plan:
    return shortened(planned, share * max(time - timing.start, _FIRST_SECONDS), BY_CONDENSATION, 0.0)


class CellExchange(NamedTuple):
    reservoir: solver.Reservoir
    table: Floats
    work: Floats
    coefficient: float  # As in `solver.Cell`.
    cell_volume: float
    step_share: float  # As in `Humidity`.

    @inline
    def cell(self, cells: Cells, index: int) -> solver.Cell:
        number = as_index(cells.number[index % cells.number.size])
        air = self.table[self.reservoir.row_of(index, number)]
        return solver.Cell(
            number=number,
            air=air,
            droplets=as_index(cells.starts[index + 1] - cells.starts[index]),
            per_volume=SPHERE * koehler.WATER * self.cell_volume / air[MASS],
            coefficient=self.coefficient,
        )

    @inline
    def limit(self, rules: Rules, timing: Timing, time: float, found: Floats, planned: Plan) -> Plan:
        return _limited(self.step_share, timing, time, planned)

    @inline
    def apply(self, rules: Rules, droplets: Droplets, step: Step, records: tracking.Records) -> tuple[int, int]:
        sort_into_cells(droplets.cells, droplets.size)
        status, work, swelling = exchange_in_cells(self, droplets, step, 0, droplets.cells.starts.size - 2)
        _note_swelling(rules, step, records.tracks[0], swelling)
        return status, work


@inline
def _note_swelling(rules: Rules, step: Step, track: Floats, swelling: float) -> None:
    if swelling > 0.05 and step.start + step.dt > rules.collisions.start:
        track[tracking.EXCESS + CONDENSATION] = max(track[tracking.EXCESS + CONDENSATION], swelling)


@routine
def exchange_in_cells(
    exchange: CellExchange, droplets: Droplets, step: Step, first: int, end: int
) -> tuple[int, int, float]:
    """Returns how it went, the work done, and the largest share by which lifting has swelled a cloud's radii."""
    cells, work, swelling = droplets.cells, 0, 0.0
    for index in range(first, end):
        cell = exchange.cell(cells, index)
        air, members = cell.air, cells.members[cells.starts[index] : cells.starts[index + 1]]
        if not exchange.reservoir.begin_step(air, members.size, step.dt):
            continue
        if members.size > 1:  # Sums over them then round alike on any number of ranks.
            sort_by_id(members, droplets.ids)
        vapour, lift = air[VAPOUR], air[LIFT]
        steps, liquid = solver.exchange(
            exchange.reservoir, cell, members, droplets.state, exchange.work, step.start, step.dt
        )
        if steps < 0:
            return NOT_CONVERGED if moist_air.is_in_range(air[TEMPERATURE]) else OUT_OF_RANGE, work, swelling
        work += steps * (4 * members.size + 32)
        # A burst that uses up a cell's supersaturation is over at once. Only what the lifting sustains matters.
        if liquid > _CLOUDY:
            sustained = min(vapour - air[VAPOUR], _MOST_CONDENSED_PER_LIFT * (air[LIFT] - lift))
            swelling = max(swelling, sustained / (3.0 * liquid))
    return DONE, work, swelling


def _growth_rates(exchange: CellExchange, droplets: Droplets, out: Floats) -> None:
    """Each droplet's d(a**3)/dt, as things stand."""
    cells = droplets.cells
    for index in range(cells.starts.size - 2):
        cell = exchange.cell(cells, index)
        law = solver.growth_law(exchange.reservoir, cell, present_forcing(cell.air), 0.0)
        ambient = exchange.reservoir.supersaturation(cell.air[PRESSURE], cell.air[TEMPERATURE], cell.air[VAPOUR])
        for member in cells.members[cells.starts[index] : cells.starts[index + 1]]:
            i = np.uint64(member)
            radius, dry = droplets.state[RADIUS, i], solver.dry_of(cell, droplets.state, i)
            own = koehler.equilibrium(law.kelvin, radius, dry, solver.solute_of(cell, droplets.state, i))[0]
            hindrance = law.resistance * radius / koehler.ventilation(law, radius) + law.kinetic
            is_spent = ambient < own and radius**3 <= 1.001 * max(dry, koehler.SMALLEST**3)
            out[i] = 0.0 if is_spent else 3.0 * radius**2 * (ambient - own) / hindrance


class ImplicitCondensation(Process):
    name, is_compiled, is_continuous = "condensation", True, True

    def __init__(self, air: LocalAir) -> None:
        super().__init__(air)
        assert self.model.air.humidity
        self._humidity, self._exchange = self.model.air.humidity, list[CellExchange]()

    @classmethod
    def limit(cls, model: DropletModel, time: float, found: Floats, planned: Plan) -> Plan:
        assert model.air.humidity
        return _limited(model.air.humidity.step_share, model.timing, time, planned)

    def compiled(self, cells: Cells) -> CellExchange:
        return self._with_work(cells.starts.size - 2, cells.members.size)

    def continuous(self) -> SolvedGrowth:
        exchange = self._with_work(1, 0)
        return SolvedGrowth(
            reservoir=exchange.reservoir,
            shown=exchange.table[0],
            air=np.zeros((2, exchange.table.shape[1])),
            liquid=np.zeros(2),
            per_volume=SPHERE * koehler.WATER * exchange.cell_volume / exchange.table[0, MASS],
            coefficient=exchange.coefficient,
        )

    def _with_work(self, cells: int, most_members: int) -> CellExchange:
        if not self._exchange:
            reservoir, table = self._humidity.reservoir(self.air.cells, cells)
            exchange = CellExchange(
                reservoir=reservoir,
                table=table,
                work=np.empty((solver.WORK_ROWS, 0)),
                coefficient=0.0 if self.model.growth.law == KOEHLER else self.model.growth.coefficient,
                cell_volume=self.model.grid.cell_volume,
                step_share=self._humidity.step_share,
            )
            self._exchange.append(exchange)
        return self._exchange[0]._replace(work=np.empty((solver.WORK_ROWS, most_members + solver.PADDING)))

    def _sorted(self) -> CellExchange:
        """With the droplets in their cells, and the table up to date."""
        self.store.sort(self.runtime.threads)
        exchange = self._with_work(self.store.cells.starts.size - 2, 0)
        self._humidity.load(exchange.table)
        return exchange

    def apply(self, step: Step, records: tracking.Records) -> int:
        exchange, droplets = self._sorted(), self.store.droplets()
        in_cells, starts = kernel_with(exchange_in_cells, exchange), droplets.cells.starts

        def work_on(first: int, end: int) -> tuple[int, int, float]:
            own = self._with_work(starts.size - 2, int(np.diff(starts[first : end + 1]).max(initial=0)))
            return in_cells(own, droplets, step, first, end)

        cells = starts.size - 2
        outcomes = self.runtime.threads.deal(cells, work_on, least=512 * cells // max(1, droplets.size))
        self._humidity.store(exchange.table)
        status, _, swelling = self.runtime.domain.comm.maxima(np.max(outcomes, axis=0))
        _note_swelling(self.rules, step, records.tracks[0], swelling)
        return int(status)


class GridExchange(ImplicitCondensation):
    """With vapour on the grid. The exchange follows the grid's step, so the stages see only the liquid's weight."""

    is_compiled = is_continuous = False

    def attach(self, store: RankStore) -> None:
        super().attach(store)
        assert self._humidity.on_grid
        self._uptake = GridUptake(self.model, store, self.runtime, self._humidity.on_grid)
        self._humidity.on_grid.exchange = self._rate_and_liquid

    def longest_step(self) -> float:
        fastest = self._uptake.fastest_change(_TYPICAL_COEFFICIENT)[1]
        return 1.0 / fastest if fastest else math.inf

    def _rate_and_liquid(self, supersaturation: Floats, stage: Stage | None) -> tuple[Floats, Floats]:
        if stage is None or stage.number == 0:
            self._uptake.locate()
            self._liquid = self._uptake.by_cell(self.store.view()[0][RADIUS] ** 3)
        if stage:
            return np.zeros_like(self._liquid), self._liquid
        self.air.locate(self.store.droplets(), 0)
        exchange, rates = self._sorted(), np.zeros(self.store.count)
        kernel_with(_growth_rates, exchange)(exchange, self.store.droplets(), rates)
        return self._uptake.by_cell(rates), self._liquid
