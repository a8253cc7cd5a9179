"""The stalker: the first npar_stalk superdroplets of realization 0, recorded at set times."""

from typing import Any

import numpy as np

from mizzle.clock import Schedule
from mizzle.compiled import Floats
from mizzle.config.section import Section, logical, positive
from mizzle.errors import InputError
from mizzle.io.snapshot import Dataset, Piece, Writer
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
        air = self.droplets.realization.air.at(state)
        water = self.droplets.model.water_density(state)
        rows = np.vstack((state, air, water, np.linalg.norm(state[VELOCITY:RADIUS] - air[:3], axis=0)))
        return rows[[(*self.droplets.variables, *_DERIVED).index(name) for name in self.names]]

    def _write(self, writer: Writer) -> None:
        """Every file holds the same IDs in order; a superdroplet that is gone reads NaN."""
        count, comm = self.setup.core.npar_stalk, self.runtime.domain.comm
        state, ids = self.droplets.realization.view(count)
        writer.put({"time": self.runtime.clock.time, "proc": {"distribution": np.array([count])}})

        # Each rank writes an equal share of the IDs.
        edges = count * np.arange(comm.size + 1) // comm.size
        first, end = edges[comm.rank : comm.rank + 2].tolist()
        rows = comm.deliver(np.column_stack((ids, self._quantities(state).T)), np.searchsorted(edges, ids) - 1)
        table = np.full((len(self.names), end - first), np.nan)
        table[:, rows[:, 0].astype(int) - first - 1] = rows[:, 1:].T
        known = {own.file_name: own.unit for own in self.droplets.model.population.attributes}
        datasets = {f"stalker/{name}": Dataset((count,), float, known.get(name)) for name in self.names}
        datasets["stalker/ID"] = Dataset((count,), np.int64)
        columns = zip(datasets, (*table, np.arange(first, end) + 1), strict=True)
        writer.stream(datasets, (Piece(name, (first,), values) for name, values in columns))
