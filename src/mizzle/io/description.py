"""The files that describe a run: param.nml, grid.h5 and the index files, as the Pencil Code's readers expect."""

import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import f90nml
import numpy as np

from mizzle import __version__
from mizzle.compiled.cache import fingerprint
from mizzle.config.core import CorePars
from mizzle.config.section import Stage
from mizzle.config.settings import Settings
from mizzle.grid import AXES, GHOSTS, Grid
from mizzle.io import files, hdf5

_LONGEST_AXIS = 1 << 22  # A grid of realizations can be too long to list.
_STILL_AIR = ("ux", "uy", "uz")  # Auxiliary variables of a run that has no others.
# Pencil's reader keeps parameters and modules under one set of names, and fails on one that is both, as `special` is.
# In the files such a parameter has this ending.
_APART_FROM_MODULE = "_setting"


def provenance(settings: Settings) -> dict[str, Any]:
    return {
        "code_version": f"{__version__}+{fingerprint('mizzle.drivers.run')[:12]}",
        "seed": settings[CorePars].seed0,
        "parameters": json.dumps(settings.values("start") | settings.values("run")),
    }


def _module_of(group: str) -> str:
    return re.sub(r"_?(init_|run_)?pars$", "", group)


def read_parameters(path: Path) -> dict[str, dict[str, Any]]:
    """The groups of param.nml or param2.nml, with each parameter under its own name."""
    groups = {group: dict(values) for group, values in f90nml.read(path).items()}
    for module in map(_module_of, groups):
        for values in groups.values():
            if module + _APART_FROM_MODULE in values:
                values[module] = values.pop(module + _APART_FROM_MODULE)
    return groups


def write_parameters(data: Path, settings: Settings, stage: Stage, grid: Grid) -> None:
    """param.nml holds the start values and param2.nml the run values, with defaults; unset ones are left out."""
    groups = {
        group: {
            name.lower(): list(value) if isinstance(value, tuple) else value
            for name, value in values.items()
            if value not in (None, ())
        }
        for group, values in settings.values(stage).items()
    }
    if stage == "start":
        groups["init_pars"] |= {"lxyz": list(grid.size), "xyz1": np.add(grid.lower, grid.size).tolist()}
    # Pencil's reader wants these in either file.
    groups["io_pars"] = {"io_strategy": "HDF5", "coord_system": "cartesian"}
    groups["io_pars"] |= {"lwrite_aux": True, "lwrite_2d": False, "lshear": False}
    if stage == "run":
        groups["io_pars"] |= {
            name: value for name, value in vars(settings[CorePars]).items() if name.startswith("unit_")
        }
    for module in map(_module_of, groups):
        for values in groups.values():
            if module in values:
                values[module + _APART_FROM_MODULE] = values.pop(module)
    namelist, text = f90nml.Namelist(groups), io.StringIO()
    # One entry a line, indented by one space: all that Pencil's reader understands without f90nml.
    namelist.indent, namelist.end_comma, namelist.column_width = " ", True, 1 << 20
    namelist.logical_repr = ("F", "T")
    namelist.float_format = "#"  # 5.e-05: without the point it would take a number for text.
    namelist.write(text)
    files.write_text(data / ("param.nml" if stage == "start" else "param2.nml"), text.getvalue())


def grid_group(grid: Grid) -> dict[str, Any]:
    group: dict[str, Any] = {}
    for axis, name in enumerate(AXES):
        group |= {f"d{name}": grid.spacing[axis], f"L{name}": grid.size[axis], f"O{name}": grid.lower[axis]}
        if grid.shape[axis] <= _LONGEST_AXIS:
            points = grid.coordinates(axis, -GHOSTS, grid.shape[axis] + GHOSTS)
            group[name], group[f"d{name}_tilde"] = points, np.zeros_like(points)
            group[f"d{name}_1"] = np.full_like(points, grid.inverse_spacing[axis])
    return group


def write_still_air(data: Path, provenance: dict[str, Any], grid: Grid, time: float) -> None:
    """The var.h5 of a run with nothing on the grid, for Pencil's reader. Zeros that are never written take no room."""
    with hdf5.create(data / "allprocs/var.h5", provenance) as file:
        hdf5.put(file, {"time": time, "grid": grid_group(grid)})
        for name in _STILL_AIR:
            file.create_dataset(f"data/{name}", [n + 2 * GHOSTS for n in reversed(grid.shape)], float)


def _dimensions(grid: Grid, variables: int) -> dict[str, Any]:
    group = {"nghost": GHOSTS, "mvar": variables, "mglobal": 0, "precision": np.bytes_("D")}
    group["maux"] = 0 if variables else len(_STILL_AIR)
    for name, bound, n in zip(AXES, "lmn", grid.shape, strict=True):
        group |= {f"n{name}": n, f"m{name}": n + 2 * GHOSTS, f"nproc{name}": 1}
        group |= {f"{bound}1": GHOSTS, f"{bound}2": GHOSTS + n - 1}
    return group


def write_start(data: Path, settings: Settings, grid: Grid, variables: dict[str, Sequence[str]]) -> None:
    """`variables` lists those of 'var' and 'pvar'. grid.h5 comes last, and so marks a finished start."""
    core, fields, particles = settings[CorePars], variables.get("var", ()), variables.get("pvar", ())
    write_parameters(data, settings, "start", grid)
    for file, names in (("index.pro", fields or _STILL_AIR), ("particle_index.pro", particles)):
        files.write_text(data / file, "".join(f"i{name}={n}\n" for n, name in enumerate(names, 1)))
    files.write_text(data / "pdim.dat", f"{core.npar} {len(particles)} {core.npar_stalk} 0\n")
    start = {"start_values": json.dumps(settings.start_values), "variables": json.dumps(variables)}
    with hdf5.create(data / "grid.h5", provenance(settings) | start) as file:
        hdf5.put(file, {"grid": grid_group(grid), "settings": _dimensions(grid, len(fields))})


def read_start(data: Path) -> tuple[dict[str, dict[str, Any]], dict[str, list[str]]]:
    """The start values and the variables that `write_start` recorded."""
    with hdf5.read(data / "grid.h5") as file:
        return hdf5.attribute(file, "start_values"), hdf5.attribute(file, "variables")
