"""A batch of realizations of growing droplets, as Python holds it: its arrays, its snapshots and its restarts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mizzle.compiled import Floats, Ints, kernel
from mizzle.particles.air.air import LocalAir
from mizzle.particles.collisions.method import Steering
from mizzle.particles.collisions.spectrum import well_mixed
from mizzle.particles.collisions.spectrum.growing import cloud as clouds
from mizzle.particles.collisions.spectrum.growing import drawing, foresight, loop, rain
from mizzle.particles.collisions.spectrum.growing.classes import make_classes
from mizzle.particles.collisions.spectrum.growing.cloud import ATTRIBUTES, COLUMNS, COUNT, GROUPS, START, Cloud
from mizzle.particles.collisions.spectrum.growing.watch import make_watch
from mizzle.particles.collisions.spectrum.pairs import NATURAL, PROPOSALS
from mizzle.particles.processes.condensation.continuous import SteadyGrowth
from mizzle.particles.processes.registry import processes_of
from mizzle.particles.realization.batch import EMPTY, PHASE, UNDER_WAY, Batch, Limits
from mizzle.particles.realization.worker import Parts, Worker
from mizzle.particles.setup.initial import initial_state
from mizzle.physics.coalescence import NUMBER, RADIUS

if TYPE_CHECKING:
    from mizzle.particles.collisions.spectrum.growing.method import GrowingSpectrum

_PIECE = 1 << 17  # Droplets that are handed to Python at once.
_INDEX = ("counts", "padded", "sums", "counters", "spans", "seats", "ranked", "tallies")
_add_individuals = kernel(drawing.add_individuals)
_book_cloud_ahead = kernel(rain.book_cloud_ahead)


@kernel
def _write_droplets(cloud: Cloud, left: float, cursor: Ints, state: Floats, ids: Ints) -> None:
    """The next droplets: first the individuals, and then the groups. The cursor is a column, a group and a member."""
    for i in range(ids.size):
        while cursor[0] < cloud.sizes[COLUMNS] and not cloud.columns[clouds.IS_INDIVIDUAL, cursor[0]]:
            cursor[0] += 1
        if cursor[0] < cloud.sizes[COLUMNS]:
            droplet = clouds.individual(cursor[0])
            cursor[0] += 1
        else:
            while cursor[2] == cloud.groups[cursor[1], COUNT]:
                cursor[1], cursor[2] = cursor[1] + 1, 0
            droplet = clouds.member_of(cloud, cursor[1], cloud.groups[cursor[1], START] + cursor[2])
            cursor[2] += 1
        state[RADIUS, i], state[NUMBER, i] = droplet.volume(cloud, left), cloud.number
        ids[i] = droplet.name(cloud)
        for row in range(NUMBER + 1, state.shape[0]):
            state[row, i] = droplet.value(cloud, ATTRIBUTES + row - NUMBER - 1)


class GrowingWorker(Worker):
    def __init__(self, method: "GrowingSpectrum", batch: Batch, air: LocalAir, told: Steering | None) -> None:
        super().__init__(method.model, batch._replace(program=method.program))
        self.method, count, knots = method, method.model.population.count, len(method.family.knots)
        processes = [kind(air) for kind in processes_of(self.model)]
        self._growth = processes[0].continuous() if processes else SteadyGrowth()
        members = count if knots else 0
        cloud = self._make_cloud(members, min(2 * count, 2 * knots) if knots else count, has_ids=False)
        self._solver = loop.GrowingSolver(
            batch=self.batch,
            air=air.cells,
            growth=self._growth,
            source=drawing.make_source(method.family, members),
            cloud=cloud,
            bounds=method.bounds,
            classes=make_classes(method.bounds, method.number, len(cloud.links)),
            watch=make_watch(),
            tilt=foresight.make_tilt(told.learnt if told else [None], len(method.bounds.coarse)),
            progress=np.zeros(loop.PROGRESS_LENGTH),
            flags=np.zeros(loop.FLAGS_LENGTH, np.int64),
            shown=np.zeros(3),
        )

    def _make_cloud(self, members: int, columns: int, has_ids: bool) -> Cloud:
        attributes = self.model.population.program.rows - NUMBER - 1
        return clouds.make_cloud(members, columns, attributes, self.method.number, self._growth.feels_solute(), has_ids)

    def _take_cloud(self, cloud: Cloud, index: dict[str, Any]) -> None:
        """With an index that has as much room as the cloud, and begins with these arrays."""
        classes = make_classes(self.method.bounds, self.method.number, len(cloud.links))
        for name, values in index.items():
            getattr(classes, name)[: len(values)] = values
        self._solver = self._solver._replace(cloud=cloud, classes=classes)

    def solver(self) -> loop.GrowingSolver:
        return self._solver

    def advance(self, limits: Limits) -> int:
        self._book_ahead(1.0)
        while (status := super().advance(limits)) == loop.NEEDS_ROOM:
            cloud, index = self._solver.cloud, self._solver.classes._asdict()  # With the rates that a tilt has added.
            self._take_cloud(clouds.resized(cloud, len(cloud.links) * 3 // 2 + 256), index)
        self._book_ahead(-1.0)
        return status

    def _book_ahead(self, sign: float) -> None:
        """While the loop runs, the ledger holds the growth of the whole step. In between, only that up to now."""
        if self.batch.ledger.is_kept and self.batch.counters[PHASE] == UNDER_WAY:
            _book_cloud_ahead(self.batch.ledger, self._solver.cloud, self._solver.watch.left(self.reached()), sign)

    def pieces(self, time: float, in_motion: bool) -> Iterator[tuple[Floats, Ints]]:
        own, cursor = self._solver, np.zeros(3, np.int64)
        left, count = own.watch.left(self.reached()), own.cloud.sizes[clouds.DROPLETS]
        for first in range(0, count, _PIECE):
            ids = np.empty(min(_PIECE, count - first), np.int64)
            state = np.empty((self.model.population.program.rows, ids.size))
            _write_droplets(own.cloud, left, cursor, state, ids)
            np.cbrt(state[RADIUS], out=state[RADIUS])
            if in_motion:
                medium = own.air.well_mixed(self.rules, tuple(own.shown.tolist()))[0]
                well_mixed.set_motion(self.model, medium, state)
            yield state, ids

    def survey(self) -> foresight.Survey:
        return foresight.survey(self._solver, self.rules, self.method.grid)

    def is_spent(self) -> bool:
        classes = self._solver.classes
        rates = classes.counts * (classes.sums[NATURAL] + classes.within[NATURAL] * (classes.counts - 1))
        return bool(self._growth.is_idle() and self.batch.counters[PHASE] == UNDER_WAY and rates.sum() <= 0.0)

    def _running_state(self) -> dict[str, Any]:
        """The arrays of fixed size that a restart needs."""
        own = self._solver
        arrays = {f"growth_{name}": item for name, item in own.growth._asdict().items() if isinstance(item, np.ndarray)}
        arrays |= {"step": own.watch.step, "goals": own.watch.goals, "progress": own.progress, "flags": own.flags}
        return arrays | {"shown": own.shown, "time": self.batch.time, "news": self.batch.news}

    def record(self) -> dict[str, Any]:
        cloud = self._solver.cloud
        used, groups = cloud.sizes[COLUMNS], cloud.sizes[GROUPS]
        held = {"columns": cloud.columns[:, :used], "links": cloud.links[:used], "sizes": cloud.sizes}
        held |= {"groups": cloud.groups[:groups], "upper_weights": cloud.upper_weights[:groups]}
        held |= {"places": cloud.places, "names": cloud.names}
        index = {name: getattr(self._solver.classes, name) for name in _INDEX}
        proposals = self._solver.classes.counters[PROPOSALS]
        return {"cloud": held, "index": index, "running": self._running_state(), "proposals": proposals}

    def _is_as_drawn(self, parts: Parts) -> bool:
        program, count = self.model.population.program, 0
        for state, ids in parts():
            if not np.array_equal(state[RADIUS:], initial_state(program, self.batch.first, ids)[RADIUS:]):
                return False
            count += ids.size
        return count == self.model.population.count

    def restore(self, parts: Parts, saved: dict[str, Any], is_same: bool) -> None:
        """Droplets from elsewhere, or under other rules, lie on no known curve, and all become individuals."""
        own, is_at_start = self._solver, self.batch.time[0] == self.model.timing.start
        if is_same and "cloud" in saved:
            held = own.cloud._replace(**saved["cloud"])
            self._take_cloud(clouds.resized(held, len(saved["index"]["ranked"])), saved["index"])
            for name, array in self._running_state().items():
                array[:] = saved["running"][name]
            self.batch.counters[PHASE] = UNDER_WAY
        elif is_at_start and self._is_as_drawn(parts):
            self._solver = own._replace(cloud=own.cloud._replace(names=np.empty(own.cloud.places.size, np.uint32)))
            self.batch.counters[PHASE] = EMPTY
            return
        else:
            self._take_cloud(self._make_cloud(0, int(self.batch.offsets[1]), has_ids=True), {})
            for state, ids in parts():
                self.method.check_numbers(state[NUMBER])
                _add_individuals(self._solver.cloud, state, ids, ids.size)
            self._solver.classes.counters[PROPOSALS] = saved.get("proposals", 0) + 1
        self._solver = self._solver._replace(source=drawing.make_source(self.method.family, 0))
