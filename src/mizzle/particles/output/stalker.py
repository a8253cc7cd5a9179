"""The stalker: the first npar_stalk superdroplets of realization 0, recorded at set times."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mizzle.clock import Schedule
from mizzle.compiled import Floats
from mizzle.config.section import Section, logical, positive
from mizzle.errors import InputError
from mizzle.io.snapshot import PIECE_LENGTH, Piece, Writer
from mizzle.module import Module, Output, Setup
from mizzle.particles.module import Superdroplets
from mizzle.physics.coalescence import RADIUS, VARIABLES, VELOCITY

_DERIVED = ("ux", "uy", "uz", "rho", "rhopswarm", "relvel")
_SWITCHES: dict[str, tuple[str, ...]] = {"xx": VARIABLES[:3], "vv": VARIABLES[3:6], "uu": ("ux", "uy", "uz")}
_SWITCHES |= {name: (name,) for name in ("ap", "npswarm", "rho", "rhopswarm", "relvel")}


def _switch(default: bool, quantity: str) -> Any:
    return logical(default, f"Record {quantity}.", stage="start", neutral=True)


class StalkerPars(Section):
    PREFIX = "particles_stalker"

    dstalk: float = positive(0.1, "s", "Time between records.", neutral=True)
    lstalk_xx: bool = _switch(True, "the position")
    lstalk_vv: bool = _switch(True, "the velocity")
    lstalk_ap: bool = _switch(True, "the radius")
    lstalk_uu: bool = _switch(True, "the air's velocity")
    lstalk_rho: bool = _switch(True, "the air's density")
    lstalk_rhopswarm: bool = _switch(True, "the water density n m")
    lstalk_npswarm: bool = _switch(False, "the number density n")
    lstalk_relvel: bool = _switch(False, "the speed through the air")
    lstalk_guu: bool = logical(
        False, "Velocity gradients are not recorded.", choices=(False,), stage="start", neutral=True
    )


class Stalker(Module):
    SECTIONS = (StalkerPars,)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pars, droplets = setup.settings[StalkerPars], setup.find(Superdroplets)
        if droplets is None:
            assert not Superdroplets.wanted(setup)  # Or else a fault has been found there.
            raise InputError.at(self.pars.home, "the stalker needs the particle modules")
        if not 1 <= setup.core.npar_stalk <= setup.core.npar:
            raise setup.core.error("npar_stalk", "the stalker needs this to be from 1 to npar")
        self.droplets = droplets
        self.names = [
            name for switch, names in _SWITCHES.items() if getattr(self.pars, f"lstalk_{switch}") for name in names
        ]
        self.names += droplets.variables[len(VARIABLES) :]

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        return super().wanted(setup) or (setup.core.npar_stalk > 0 and not setup.settings.is_pencil)

    def outputs(self) -> list[Output]:
        # Padded, as the Pencil Code's reader sorts the names as text.
        return [Output("PSTALK{:07d}.h5", Schedule(self.pars.dstalk), self._write, at_start=True)]

    def _quantities(self, state: Floats) -> Floats:
        air = self.droplets.cloud.flow.air_at(state)
        water = self.droplets.model.water_density(state)
        rows = np.vstack((state, air, water, np.linalg.norm(state[VELOCITY:RADIUS] - air[:3], axis=0)))
        return rows[[(*self.droplets.variables, *_DERIVED).index(name) for name in self.names]]

    def _write(self, writer: Writer) -> None:
        """Every file holds the same IDs in order; a superdroplet that is gone reads NaN."""
        count, comm = self.setup.core.npar_stalk, self.runtime.domain.comm
        state, ids = self.droplets.cloud.view(count)
        writer.put({"time": self.runtime.clock.time, "proc": {"distribution": np.array([count])}})

        def pieces() -> Iterator[Piece]:
            for first in range(0, count, PIECE_LENGTH):
                where = slice(first, min(first + PIECE_LENGTH, count))
                own = (ids > where.start) & (ids <= where.stop)
                table = np.full((len(self.names), where.stop - first), np.nan)
                for numbers, values in comm.gather((ids[own], self._quantities(state[:, own]))):
                    table[:, numbers - first - 1] = values
                if comm.is_root:
                    yield Piece("stalker/ID", where, np.arange(first, where.stop) + 1)
                    yield from (
                        Piece(f"stalker/{name}", where, row) for name, row in zip(self.names, table, strict=True)
                    )

        datasets: dict[str, tuple[tuple[int, ...], Any]] = {f"stalker/{name}": ((count,), float) for name in self.names}
        stream = pieces()
        writer.stream(datasets | {"stalker/ID": ((count,), np.int64)}, stream if comm.is_root else list(stream))
