"""The droplets and the air of a run in memory, under the names that the readers of `mizzle_post` give them."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from mizzle import units
from mizzle.errors import InputError
from mizzle.fields import Fields
from mizzle.grid import AXES
from mizzle.moist.vapour import Vapour
from mizzle.particles.output.lifted_diagnostics import LiftedDiagnostics
from mizzle.particles.realization import tracking
from mizzle.particles.realization.realization import Realization
from mizzle.particles.setup.parameters import RadiusPars
from mizzle.particles.setup.water_in_air import CloudPars
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.fall import SPHERE
from mizzle.simulation.course import Course

if TYPE_CHECKING:
    from xarray import Dataset

_REPEATED = ("ID", "ipar", "xxp", "vvp")


class Reading(SimpleNamespace):
    """Values by name. They are copies, which neither follow the simulation nor change it."""

    __slots__ = ("_is_si",)

    def __init__(self, is_si: bool = True, /, **values: Any) -> None:
        super().__init__(**values)
        self._is_si = is_si

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __repr__(self) -> str:
        return f"Reading({', '.join(vars(self))})"

    def to_xarray(self) -> "Dataset":
        import xarray  # It takes a second to load.

        values, variables = vars(self), {}
        by_rank = {0: (), 1: ("id",) if "id" in values else ("cell",), 3: ("z", "y", "x")}
        for name in [name for name in values if name not in _REPEATED]:
            dimensions = (name,) if name in AXES and "x" in values else by_rank[np.ndim(values[name])]
            unit = units.of(name) if self._is_si else None
            variables[name] = (dimensions, values[name], {"units": unit} if unit else {})
        return xarray.Dataset(variables).set_coords("t")


def droplets(realization: Realization) -> Reading:
    """As `read.pvar`, with the multiplicity `xi` and the number of the `cell`."""
    model, (state, ids) = realization.model, realization.view()
    if (ids[1:] < ids[:-1]).any():
        order = np.argsort(ids)
        state, ids = state.take(order, axis=1), ids[order]
    values: dict[str, Any] = {"t": float(realization.runtime.clock.time), "id": ids, "ipar": ids, "ID": ids}
    values |= dict(zip(model.population.variables, state, strict=True))
    values |= {"xxp": state[:VELOCITY], "vvp": state[VELOCITY:RADIUS], "xi": state[NUMBER] * model.grid.cell_volume}
    x, y, z = realization.air.cells_of(state)
    values["cell"] = (z * model.grid.shape[1] + y) * model.grid.shape[0] + x
    if "vdry" in values:
        dry = values["vdry"]
        values |= {"adry": np.cbrt(dry / SPHERE), "kappa": values["kappa_vdry"] / np.maximum(dry, 1e-300)}
    return Reading(model.core.is_si, **values)


def air(course: Course) -> Reading:
    """As `read.air` at one time; on a grid, as `read.var` without its ghosts."""
    values: dict[str, Any] = {"t": float(course.clock.time)}
    if lifted := course.setup.find(LiftedDiagnostics):
        by_cell = lifted.by_cell()
        cells = by_cell["vapour"].size
        is_single = cells == 1 and lifted.model.air.has_neighbours  # A host's cells are an array, even if one.
        for name in [name for name in by_cell if name != "t"]:
            own = by_cell[name]
            values[name] = own if name == "precipitation" else float(own[0]) if is_single else np.full(cells, own)
        return Reading(**values)
    values |= _of_box(course)
    if course.fields:
        values |= _on_grid(course.fields, course.setup.find(Vapour))
    return Reading(course.setup.core.is_si, **values)


def _of_box(course: Course) -> dict[str, float]:
    if not course.droplets:
        return {}
    settings, values = course.setup.settings, {"rho": course.droplets.model.rules.motion.medium.air_density}
    if CloudPars in settings:
        values |= {"temperature": settings[CloudPars].air_temperature, "pressure": settings[CloudPars].air_pressure}
    if (held := settings[RadiusPars]).ambient_supersaturation is not None:
        values |= {"temperature": held.ambient_temperature, "pressure": held.ambient_pressure}
        values["supersaturation"] = held.ambient_supersaturation
    return values


def _on_grid(fields: Fields, vapour: Vapour | None) -> dict[str, Any]:
    values = {axis: fields.setup.grid.coordinates(n) for n, axis in enumerate(AXES)}
    values |= {name: fields[name].copy() for name in fields.variables}
    if "lnrho" in values:
        values["rho"] = np.exp(values["lnrho"])
    if vapour:
        values["vapour"] = values["acc"]
        if vapour.pars.lttc:
            values["temperature"] = values["ttc"]
        if vapour.pars.lcondensation_rate:
            values["supersaturation"] = vapour.supersaturation()
    return values


def growth(realization: Realization) -> Reading:
    """This realization's entry in `read.growth`."""
    goals = realization.rules.goals
    if not goals.is_followed:
        raise InputError("growth: T is not followed; begin with lcheck_reference_radius=True, or lcheck_t10=True")
    columns = tracking.result_columns(goals, realization.tracks[:1], reports_deficit=False)
    values = {name: column[0].item() for name, column in columns.items()}
    return Reading(realization.model.core.is_si, t=float(realization.runtime.clock.time), **values)
