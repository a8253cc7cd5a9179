"""The seams of the superdroplets: a realization in memory, and a new air, process and collision method."""

import ast
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

from helpers import ONE_CELL, ROOT, assert_mean, write_table
from mizzle.clock import Clock
from mizzle.compiled import inline
from mizzle.drivers.model import Model
from mizzle.module import Runtime
from mizzle.parallel.domain import Domain
from mizzle.parallel.threads import Threads
from mizzle.particles.air import registry as airs
from mizzle.particles.air.still import BoxAir, StillAir
from mizzle.particles.collisions import registry as methods
from mizzle.particles.collisions.outcome import collide_pair
from mizzle.particles.collisions.stepped import SteppedMethod
from mizzle.particles.module import Superdroplets
from mizzle.particles.processes import registry as processes
from mizzle.particles.processes.process import Process
from mizzle.particles.setup.rules import DONE
from mizzle.particles.state import attributes
from mizzle_post import read
from test_conformance import mixed_cloud

PARTICLES = ROOT / "src/mizzle/particles"


def in_memory(run):
    droplets = Model(run.directory).setup.find(Superdroplets)
    droplets.runtime = Runtime(Domain(droplets.model.grid.shape), Threads(), Clock())
    droplets.begin()
    return droplets.realization


def by_id(realization):
    state, ids = realization.view()
    return np.vstack((ids, state))[:, np.argsort(ids)]


@pytest.fixture(params=["spectrum", "events", "steps", "contact", "parcel"])
def realization(request, make):
    if request.param == "parcel":
        return in_memory(
            make(
                "superdroplet_parcel",
                npar=200,
                nreal=1,
                updraft=8.0,
                aerosol_concentration=3e7,
                lstop_at_t10=None,
                lstop_at_reference_radius=None,
                tmax=300.0,
            )
        )
    return in_memory(mixed_cloud(make, dict(collision_engine=request.param)))


def test_a_realization_is_copied_restored_and_given_new_random_numbers(realization):
    realization.advance(40.0)
    snapshot, twin, other = realization.snapshot(), realization.copy(), realization.copy(seed=7)
    np.testing.assert_array_equal(by_id(other), by_id(realization))
    for own in (realization, twin, other):
        own.advance(300.0)
    final = by_id(realization)
    assert realization.runtime.clock.time == pytest.approx(300.0)
    np.testing.assert_array_equal(by_id(twin), final)
    assert not np.array_equal(by_id(other)[7], final[7])
    realization.restore(snapshot)
    assert realization.runtime.clock.time < 50.0
    realization.advance(300.0)
    np.testing.assert_array_equal(by_id(realization), final)


@pytest.mark.parametrize("engine", ["spectrum", "events", "steps", "contact"])
def test_droplets_are_added_in_mid_run(make, engine):
    realization = in_memory(mixed_cloud(make, dict(collision_engine=engine)))
    first = realization.view()[0].copy()
    realization.advance(40.0)
    realization.add_droplets(first)
    assert realization.view()[1].max() == 120
    before = realization.tracks[0].copy()
    realization.advance(300.0)
    last = realization.view()[0]
    assert last[7] @ last[6] ** 3 == pytest.approx(2 * first[7] @ first[6] ** 3, rel=1e-12, abs=0)
    assert (realization.tracks[0] != before).any() and last.shape[1] < 120


@pytest.mark.parametrize("engine", ["spectrum", "events", "steps"])
def test_attributes_merge_by_sum_by_mass_or_by_the_larger_parent(make, engine, monkeypatch):
    more = [
        attributes.Attribute("heat", "K", "heat", attributes.BY_MASS),
        attributes.Attribute("birth", "s", "birth", attributes.BY_LARGER),
    ]
    monkeypatch.setattr(attributes, "ATTRIBUTES", [*attributes.ATTRIBUTES, *more])
    run = mixed_cloud(make, dict(collision_engine=engine), heat=np.arange(60.0), birth=np.arange(60.0)).run()
    first, last = read.pvar(run, 0), read.pvar(run)
    assert last.npswarm @ (last.ap**3 * last.heat) == pytest.approx(
        first.npswarm @ (first.ap**3 * first.heat), rel=1e-12, abs=0
    )
    assert set(last.birth) <= set(first.birth) and not set(last.heat) <= set(first.heat)
    for multiplicities in ([1.0, 1.0], [1.0, 3.0], [3.0, 1.0]):
        pair = write_table(run, ap=[30e-6, 20e-6], xi=multiplicities, heat=0.0, birth=[5.0, 9.0]).set(tmax=1e5)
        drops = read.pvar(pair.start().run())
        assert drops.ap.max() > 31e-6 and (drops.birth[drops.ap > 29e-6] == 5.0).all()


class Source(Process):
    """One superdroplet like the first, in each step."""

    name = "a source"

    @classmethod
    def choose(cls, model):
        return cls

    def apply(self, step, records):
        self.store.add_new(self.model.population.sample[0][:, :1])
        return DONE


def test_a_new_process(make, monkeypatch):
    monkeypatch.setattr(processes, "PROCESSES", [*processes.PROCESSES, Source])
    run = make("column", **ONE_CELL, npar=2, nreal=3, dt=1.0, nt=50, npar_stalk=None).run()
    assert read.pvar(run).id.tolist() == list(range(1, 53)) and (run.growth().superdroplets_left == 52).all()


class LocalWind(BoxAir):
    def finish(self, store, dt):
        store.view()[0][2] += 0.25 * dt
        return True


class Wind(StillAir):
    """It blows upward at 0.25 m/s."""

    name, flows = "wind", True

    def local(self, model, rules, runtime):
        return LocalWind(model, rules, runtime)


def test_a_new_air(make, monkeypatch):
    monkeypatch.setattr(airs, "AIRS", [Wind])
    run = make("column", **ONE_CELL | dict(nzgrid=4), npar=5, nreal=1, dt=0.1, nt=3, collision_engine="steps").run()
    np.testing.assert_allclose(read.pvar(run).zp, (read.pvar(run, 0).zp + 0.075) % 1.0)


class FirstTwo(NamedTuple):
    """A cell's first two superdroplets collide at this rate."""

    rate: float

    @inline
    def hazard(self, size, chance, crowding):
        return 1.0 if size > 1 else 0.0

    @inline
    def collide(self, rules, droplets, members, spare, cell, record):
        rest = cell.duration - cell.budget / self.rate
        if rest > 0.0:
            pair = np.int64(members[0]), np.int64(members[1]), 1.0, 0.0
            collide_pair(rules, cell.medium, droplets.state, droplets.ids, pair, cell.end, rest, record)
        return DONE


class Neighbours(SteppedMethod):
    name, example = "neighbours", {"collision_engine": "neighbours"}
    sampler = partial(FirstTwo, 0.5)


def test_a_new_collision_method(make, monkeypatch):
    monkeypatch.setattr(methods, "METHODS", [*methods.METHODS, Neighbours])
    pair = ONE_CELL | dict(npar=2, reference_radius=12e-6, lstop_at_reference_radius=True, dt=1.0, nreal=2000)
    assert_mean(make("column", **pair, collision_engine="neighbours").run().growth().T, 2.0)


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_only_the_registry_knows_a_collision_method_and_none_knows_its_air():
    folders = {".".join(method.__module__.split(".")[:4]) for method in methods.METHODS}
    kinds_of_air = ("mizzle.moist.", "mizzle.fields.", *(f"{kind.__module__}." for kind in airs.AIRS))
    for path in PARTICLES.rglob("*.py"):
        own = ".".join(path.relative_to(ROOT / "src").parts[:-1][:4])
        for name in imports_of(path):
            is_foreign = any(name.startswith(f"{folder}.") for folder in folders - {own})
            assert not is_foreign or path == PARTICLES / "collisions/registry.py", (path, name)
            assert not (own.startswith("mizzle.particles.collisions") and name.startswith(kinds_of_air)), (path, name)
