"""What the calls of a `Simulation` cost beyond their work, in processor time."""

import itertools
import time
from collections.abc import Callable
from typing import Any

from bench.timing import REPEATS, show
from mizzle import Simulation

AEROSOL: dict[str, Any] = dict(
    initap="aerosol", aerosol_concentration=1e8, aerosol_radius=6e-8, aerosol_sigma=1.6, aerosol_kappa=0.61
)
COLLIDING: dict[str, Any] = AEROSOL | dict(ldroplet_coagulation=True, collision_efficiency="hall")
PARCEL: dict[str, Any] = COLLIDING | dict(temperature0=288.0, parcel__pressure0=9e4, updraft=1.0)
BOX: dict[str, Any] = dict(air_temperature=283.0, initap="exponential-volume", a0_initdist=1e-5, concentration=1e8)
HOST: dict[str, Any] = COLLIDING | dict(host_temperature=288.0, host_pressure=9e4)
# So few droplets, over so short a time, are next to no work.
SETUPS: dict[str, dict[str, Any]] = {
    "parcel, steps": PARCEL | dict(npar=64),
    "parcel, exact": PARCEL | dict(Lxyz=[0.01, 0.01, 0.0064]),
    "box, spectrum": BOX | dict(npar=64),
    "box, events": BOX | dict(npar=64, collision_engine="events"),
    "host, 4 cells": HOST | dict(host_cells=4, npar=64),
}
_CALLS, _SPAN = 200, 1e-3


def cost(call: Callable[[], Any]) -> float:
    """In microseconds."""
    call()
    times = []
    for _ in range(REPEATS):
        begun = time.process_time()
        for _ in range(_CALLS):
            call()
        times.append(time.process_time() - begun)
    return 1e6 * min(times) / _CALLS


def _each_call(label: str, simulation: Simulation) -> None:
    times = itertools.count(simulation.advance(10.0).t + _SPAN, _SPAN)
    actions: dict[str, Callable[[], Any]] = {
        "advance": lambda: simulation.advance(next(times)),
        "diagnostic": lambda: simulation.diagnostic("water"),
        "droplets": simulation.droplets,
        "air": simulation.air,
        "copy": simulation.copy,
    }
    if not label.startswith("box"):
        actions["set_air"] = lambda: simulation.set_air(supersaturation=1e-3)
        actions["set_air, advance and air"] = lambda: actions["set_air"]().advance(next(times)).air()
    for name, action in actions.items():
        show(f"{label}: {name}", cost(action), "us", "" if " " in name else "1000")


def calls() -> None:
    """Each call of a Simulation, where it has next to no work."""
    for label, values in SETUPS.items():
        _each_call(label, Simulation.new(**values))
