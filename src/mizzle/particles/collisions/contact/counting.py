"""Counting contacts by the radii of both droplets, to measure a kernel. Whole numbers sum alike in any order."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints, kernel
from mizzle.ensemble.measured_kernel import CONTACTS, NEIGHBOURS, SHELL, SPEED_UNIT, SPEEDS
from mizzle.gas.parameters import ViscosityPars
from mizzle.parallel.comm import Comm
from mizzle.particles.air.air import LocalAir
from mizzle.particles.collisions.contact.encounters import NEVER, Encounters
from mizzle.particles.realization import tracking
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import SET_SHIFT
from mizzle.particles.state.store import Store
from mizzle.physics.coalescence import RADIUS

_MOST_RADII = 32  # More than this many different ones are put in bins.
_BLOCKS, _GROUP_BITS = 32, 6
_STEPS_BETWEEN_SAMPLES = 50  # Of the air.
_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


@kernel
def _tally(
    state: Floats, ids: Ints, owned: int, found: Encounters, edges: Floats, block: Ints, by_pair: Ints, news: Floats
) -> None:
    """A pair belongs to the rank that owns its first droplet."""
    for n in range(found.share.size):
        i, j = found.pairs[n, 0], found.pairs[n, 1]
        collides, is_near = found.share[n] != NEVER, abs(found.gap[n] - 1.0) < SHELL
        if i >= owned or not (collides or is_near):
            continue
        a = b = 0
        for edge in edges:
            a, b = (
                a + (max(state[RADIUS, i], state[RADIUS, j]) > edge),
                b + (min(state[RADIUS, i], state[RADIUS, j]) > edge),
            )
        mixed = np.uint64(ids[i]) * _MIXERS[0] + np.uint64(ids[j])
        group = (mixed ^ mixed >> np.uint64(29)) * _MIXERS[1] >> np.uint64(64 - _GROUP_BITS)
        for sums in (block, by_pair[group]):
            sums[CONTACTS, a, b] += collides
            sums[NEIGHBOURS, a, b] += is_near
            sums[SPEEDS, a, b] += is_near * int(abs(found.radial_speed[n]) / SPEED_UNIT + 0.5)
        news[ids[i] >> SET_SHIFT, tracking.NEW_COLLISIONS] += collides


class ContactCount:
    """`measured_kernel.estimate` reads its `record`. Every method is collective."""

    def __init__(self, model: DropletModel, comm: Comm, air: LocalAir, store: Store, saved: dict[str, Any]) -> None:
        self._comm, self._air, (state, ids) = comm, air, store.view()
        radii = state[RADIUS]
        distinct = np.unique(np.concatenate(comm.all_gather(np.unique(radii)[: _MOST_RADII + 1])))
        self._edges = 0.5 * (distinct[1:] + distinct[:-1])
        if distinct.size > _MOST_RADII:
            top = comm.maximum(radii.max(initial=0.0))
            self._edges = np.geomspace(distinct[0], top, model.coagulation.nbin_kernel + 1)[1:-1]
        size, classes = self._edges.size + 1, np.searchsorted(self._edges, radii)
        counts = comm.sums(np.bincount((ids >> SET_SHIFT) * size + classes, minlength=model.sharing.sets * size))
        counts = counts.reshape(model.sharing.sets, size).astype(float)
        if distinct.size > _MOST_RADII:
            distinct = np.array([comm.exact_sum(radii[classes == n]) for n in range(size)]) / counts.sum(axis=0).clip(
                1.0
            )
        pairs = counts.T @ counts
        np.fill_diagonal(pairs, 0.5 * (pairs.diagonal() - counts.sum(axis=0)))
        self._fixed = {"radius": distinct, "pairs": pairs, "volume": math.prod(model.grid.size)}
        self._fixed["viscosity"] = model.settings[ViscosityPars].nu or model.rules.motion.medium.viscosity
        self._by_time, self._by_pair = (
            saved[name] * comm.is_root if saved else np.zeros((parts, 3, size, size), np.int64)
            for name, parts in (("by_time", _BLOCKS), ("by_pair", 1 << _GROUP_BITS))
        )
        # By block: seconds and steps; then samples of the air, and their sums of S_ij S_ij and of u**2.
        self._spans: Floats = saved.get("spans", np.zeros((_BLOCKS, 5)))

    def add(self, store: Store, found: Encounters, duration: float, news: Floats) -> None:
        steps = int(self._spans[:, 1].sum())
        length = 1 << (steps // _BLOCKS).bit_length()
        if length > 1 and steps == length * _BLOCKS // 2:  # The blocks are full, and are joined in twos.
            for sums in (self._by_time, self._spans):
                sums[: _BLOCKS // 2], sums[_BLOCKS // 2 :] = sums[::2] + sums[1::2], 0
        _tally(
            store.state, store.ids, store.count, found, self._edges, self._by_time[steps // length], self._by_pair, news
        )
        air = (0.0, 0.0, 0.0) if steps % _STEPS_BETWEEN_SAMPLES else (1.0, *self._air.turbulence())
        self._spans[steps // length] += (duration, 1.0, *air)

    def record(self) -> dict[str, Any]:
        sums = {"by_time": self._comm.sums(self._by_time), "by_pair": self._comm.sums(self._by_pair)}
        return self._fixed | sums | {"spans": self._spans}
