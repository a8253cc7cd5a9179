"""From the keywords of `Simulation.add_droplets` to a state, with the checks that a particle table gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import LARGEST_RADIUS, RADIUS_HINT, SMALLEST_RADIUS
from mizzle.errors import InputError, nearest
from mizzle.particles.realization.realization import Realization
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.state.attributes import DRY, SOLUTE
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY

_ALTERNATIVES = (("xi", "npswarm"), ("adry", "vdry"), ("kappa", "kappa_vdry"), ("cell", "xp", "yp", "zp"))
_FASTEST = 1e3  # m/s


def _refusal(cause: str) -> InputError:
    return InputError(f"add_droplets: {cause}")


def _check_range(name: str, values: Floats, low: float, high: float, hint: str) -> None:
    if not (is_within := (low <= values) & (values <= high)).all():
        raise _refusal(f"{name}={values[is_within.argmin()]:g} is out of range; {hint}")


def _as_columns(given: Mapping[str, Any], model: DropletModel) -> dict[str, Floats]:
    known = [*model.population.variables, "xi", "cell"]
    if "vdry" in known:
        known += ["adry", "kappa"]
    for name in given:
        if name not in known:
            raise _refusal(f"droplets of this run have no '{name}'{nearest(name, known)}")
    for first, *others in _ALTERNATIVES:
        if first in given and (both := [name for name in others if name in given]):
            raise _refusal(f"give {first} or {both[0]}, not both")
    if "ap" not in given:
        raise _refusal("give the radii, as ap")
    try:
        columns = np.broadcast_arrays(*(np.array(values, float, ndmin=1) for values in given.values()))
    except (TypeError, ValueError):
        raise _refusal("give numbers, or arrays that are all of one length") from None
    if columns[0].ndim > 1:
        raise _refusal("give arrays of one dimension")
    return dict(zip(given, columns, strict=True))


def _places(columns: dict[str, Floats], realization: Realization) -> Floats:
    """Those that are not given are drawn at random, in the box or in their cell."""
    model, count = realization.model, columns["ap"].size
    key = [realization.rules.collisions.seed, realization.store.last_id]
    shares = 1e-9 + (1.0 - 2e-9) * np.random.Generator(np.random.Philox(key=key)).random((3, count))
    if "cell" in columns:
        hint = f"the cells are numbered from 0 to {model.grid.points - 1}"
        _check_range("cell", np.where(columns["cell"] % 1.0, -1.0, columns["cell"]), 0, model.grid.points - 1, hint)
        cells = np.unravel_index(columns["cell"].astype(np.int64), model.grid.shape, order="F")
    places = np.empty((3, count))
    for n, name in enumerate(model.population.variables[:VELOCITY]):
        edges = realization.air.edges(n)
        if name in columns:
            slack = 1e-12 * (edges[-1] - edges[0])
            hint = f"the box reaches from {edges[0]:g} to {edges[-1]:g}"
            _check_range(name, columns[name], edges[0] - slack, edges[-1] + slack, hint)
            places[n] = columns[name]
        elif not realization.rules.axes[n].is_free:
            places[n] = model.grid.lower[n] + 0.5 * model.grid.size[n]
        elif "cell" in columns:
            places[n] = edges[cells[n]] + shares[n] * np.diff(edges)[cells[n]]
        elif model.air.has_neighbours:
            low = max(edges[0], 0.0) if model.air.has_ground else edges[0]
            places[n] = low + shares[n] * (edges[-1] - low)
        else:
            raise _refusal("say which of the host's cells each is in, as cell")
    return places


def new_state(given: Mapping[str, Any], realization: Realization) -> Floats:
    model = realization.model
    columns = _as_columns(given, model)
    state = np.empty((len(model.population.attributes), columns["ap"].size))
    for row, attribute in enumerate(model.population.attributes):
        state[row] = columns.get(attribute.file_name, attribute.initial)
    state[:VELOCITY] = _places(columns, realization)
    _check_range("ap", state[RADIUS], SMALLEST_RADIUS, LARGEST_RADIUS / model.core.si_units[0], RADIUS_HINT)
    for row in range(VELOCITY, RADIUS):
        _check_range(model.population.variables[row], state[row], -_FASTEST, _FASTEST, "speeds are in m/s")
    for name in columns.keys() & {"xi", "npswarm"}:
        _check_range(name, columns[name], 1e-300, 1e100, "it must be above 0")
    if "npswarm" not in columns:
        state[NUMBER] = columns.get("xi", 1.0) / model.grid.cell_volume
    for row, name in enumerate(model.population.variables[NUMBER + 1 :], NUMBER + 1):
        _check_range(name, state[row], 0.0, 1e100, "it must not be negative")
    if "vdry" in model.population.variables:
        _set_solute(columns, state)
    return state


def _set_solute(columns: dict[str, Floats], state: Floats) -> None:
    if bool(columns.keys() & {"adry", "vdry"}) != bool(columns.keys() & {"kappa", "kappa_vdry"}):
        raise _refusal("give both adry and kappa, or neither for pure water")
    if "adry" in columns:
        state[DRY] = fall.SPHERE * columns["adry"] ** 3
    if "kappa" in columns:
        _check_range("kappa", columns["kappa"], 0.0, 2.0, "ammonium sulfate has 0.61")
        state[SOLUTE] = columns["kappa"] * state[DRY]
    dry_radius = np.cbrt(state[DRY] / fall.SPHERE)
    _check_range(
        "adry/ap", dry_radius / state[RADIUS], 0.0, 1.0 + 1e-9, "a droplet is no smaller than its dry particle"
    )
