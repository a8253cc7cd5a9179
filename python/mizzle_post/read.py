"""Readers of a run's data/ directory, with the Pencil Code's attribute names, in double precision.

Each takes the data directory, or the run directory above it. All work while the run is going.

In an ensemble, `ts`, `air` and `size_distribution` describe realization 0. With `ensemble=True` they give the mean over
all realizations, its standard error as NAME_err, and `n_realizations`. These rows end when the first realization stops
at a goal. With `ensemble="running"` they go on, as means over only those that have not yet stopped.
"""

import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mizzle import units
from mizzle.ensemble.cautions import UnfinishedWarning
from mizzle.errors import RunError
from mizzle.grid import GHOSTS
from mizzle.io import description, hdf5, means_file, series
from mizzle.particles.state.attributes import ATTRIBUTES
from mizzle.physics.fall import SPHERE
from mizzle.theory import smoluchowski
from mizzle.theory.mean_spectrum import mean_spectrum
from mizzle_post import means
from mizzle_post.growth import Growth
from mizzle_post.kernel import Kernel
from mizzle_post.record import Dimensions, Layout, Record, record

__all__ = [
    "Record", "air", "collisions", "dim", "grid", "growth", "kernel", "param", "pdim", "power", "pstalk", "pvar",
    "size_distribution", "snapshots", "ts", "var", "variables",
]  # fmt: skip

Directory = str | PathLike[str]
_ON_GRID: dict[str, Dimensions] = {name: (axis,) for axis in "xyz" for name in (axis, f"d{axis}_1", f"d{axis}_tilde")}


def _data(datadir: Directory) -> Path:
    path = Path(datadir)
    return path / "data" if (path / "start.in").exists() else path


def _record(datadir: Directory, values: dict[str, Any], **layout: Any) -> Record:
    """A text file may have been copied without the rest of data/."""
    paths = (_data(datadir) / name for name in ("allprocs/pvar.h5", "allprocs/var.h5", "growth.h5", "grid.h5"))
    for path in filter(Path.exists, paths):
        with suppress(RunError), hdf5.read(path) as file:
            return record(values, Layout(**layout, attributes=hdf5.origin(file)))
    return record(values, Layout(**layout))


def _droplet_units() -> dict[str, str]:
    return {own.file_name: own.unit for own in ATTRIBUTES}


def _whole_lines(path: Path) -> list[str]:
    """Without a last line that is still being written."""
    return path.read_text(encoding="utf-8").split("\n")[:-1]


def _snapshot(datadir: Directory, kind: str, number: int | str | None) -> Path:
    name = kind if number is None or number == -1 else number if isinstance(number, str) else f"{kind.upper()}{number}"
    return _data(datadir) / "allprocs" / f"{name.removesuffix('.h5')}.h5"


def _numbered(datadir: Directory, stem: str) -> list[Path]:
    folder = _data(datadir) / "allprocs"
    if not (paths := sorted(folder.glob(f"{stem}[0-9]*.h5"), key=lambda path: int(path.stem.removeprefix(stem)))):
        raise FileNotFoundError(2, f"No {stem} files", str(folder))
    return paths


def _contents(path: Path, names: Iterable[str]) -> list[Any]:
    with hdf5.read(path) as file:
        return [hdf5.get(file[name]) for name in names]


def _averaged(datadir: Directory, name: str, choice: means.Choice) -> means.Rows | None:
    """None for realization 0, and for a single run, which is its own mean."""
    means.check(choice)
    if not choice:
        return None
    data = _data(datadir)
    if tables := means.stored(data):
        return means.rows(tables, name, choice, data)
    pars = vars(param(datadir))
    is_lucky_droplet = not (_snapshot(datadir, "pvar", None).exists() or variables(datadir))
    if pars["nreal"] > 1 or pars.get("lcolumn_realizations") or is_lucky_droplet:
        raise means.why_none(data, pars)
    return None


def _by_name(
    split: Callable[[Any], dict[str, Any]], table: Any, averaged: means.Rows | None, choice: means.Choice
) -> dict[str, Any]:
    """`split` names the numbers in a table of rows, and may scale them. It serves for their errors too."""
    if not choice:
        return split(table)
    mean, error, count = averaged[1:] if averaged else (table, np.full_like(table, np.nan), np.ones(len(table), int))
    return split(mean) | {f"{name}_err": own for name, own in split(error).items()} | {"n_realizations": count}


def growth(datadir: Directory = "data") -> Growth:
    return Growth(_data(datadir) / "growth.h5")


def kernel(datadir: Directory = "data") -> Kernel:
    return Kernel(_snapshot(datadir, "pvar", None))


def _series(datadir: Directory) -> dict[str, Any]:
    parts: list[tuple[list[str], list[list[str]]]] = []
    lines, digits = _whole_lines(_data(datadir) / series.PRINTED), _data(datadir) / series.UNROUNDED
    unrounded = series.UnroundedRows(_whole_lines(digits) if digits.exists() else [])
    for line in lines:
        if line.startswith("#--"):
            parts.append((re.findall(r"\w+", line), []))
        elif parts and line.strip() and not line.startswith("#"):
            parts[-1][1].append(unrounded.take(line))
    tables = [dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True)) for names, rows in parts]
    keys = list(dict.fromkeys(name for names, _ in parts for name in names))
    blanks = [np.full(len(rows), np.nan) for _, rows in parts]
    return {key: np.concatenate([t.get(key, blank) for t, blank in zip(tables, blanks, strict=True)]) for key in keys}


def ts(datadir: Directory = "data", ensemble: means.Choice = False) -> Record:
    """An array for each column, unrounded, and their names in `keys`. A column added later is NaN in earlier rows."""
    if averaged := _averaged(datadir, series.PRINTED, ensemble):
        keys, table = averaged.header.split(), averaged.mean
        if (_data(datadir) / means_file.NAME).exists() and np.isnan(table).all(axis=0).any():
            lacking = ", ".join(np.compress(np.isnan(table).all(axis=0), keys))
            cause = f"where realizations share their air, {lacking} is kept only for realization 0; its mean is NaN"
            warnings.warn(cause, UnfinishedWarning, stacklevel=2)
    else:
        single = _series(datadir)
        keys, table = list(single), np.array(list(single.values())).T
    columns = _by_name(lambda rows: dict(zip(keys, rows.T.copy(), strict=True)), table, averaged, ensemble)
    axis = next((name for name in ("t", "it") if name in columns), "row")
    own: dict[str, str | None] = {name: None for name in keys if len(name) == 1 and name != "t"}  # A user's.
    if {"rad", "tauk", "tt1m", "qq1m", "qq2m", "qq3m", "qq4m"} & {*keys}:  # The lucky droplet's clock is its mass.
        own |= dict.fromkeys(("t", "dt", "qq1m", "qq2m", "qq3m", "qq4m"), "1")
    return _record(datadir, columns | {"keys": keys}, by_rank={1: (axis,)}, by_name={"keys": None}, units=own)


class _ParameterUnits(dict[str, str | None]):
    """Filled when first asked, as it takes loading the whole solver."""

    def __contains__(self, name: object) -> bool:
        from mizzle.drivers.registry import MODULES, declared_sections

        for section in () if self else declared_sections(MODULES):
            self.update({own.lower(): parameter.unit or None for own, parameter in section.parameters().items()})
        self.setdefault(str(name), self.get(str(name).rpartition("__")[2]))
        return True


def param(datadir: Directory = "data", param1: bool = False, param2: bool = False, quiet: bool = True) -> Record:
    """Every parameter in lower case. One that differs between modules is only under them: `par.particles.gravz`.

    The run's values win, unless `param1` asks for those of start alone. `param2` insists that there has been a run.
    """
    modules: dict[str, dict[str, Any]] = {}
    for name in ("param.nml", "param2.nml")[: 2 - bool(param1)]:
        if name == "param.nml" or param2 or (_data(datadir) / name).exists():
            for group, values in description.read_parameters(_data(datadir) / name).items():
                modules.setdefault(re.sub(r"_?(init_|run_)?pars$", "", group), {}).update(values)
    merged = {name: value for values in modules.values() for name, value in values.items()}
    clashes = {name for values in modules.values() for name, value in values.items() if value != merged[name]}
    by_module = {module: Record(**values) for module, values in modules.items() if module}
    values = by_module | {name: value for name, value in merged.items() if name not in clashes}
    if not quiet:
        print(values)
    return _record(datadir, values, units=_ParameterUnits())


def dim(datadir: Directory = "data") -> Record:
    (sizes,) = _contents(_data(datadir) / "grid.h5", ["settings"])
    sizes = {name: value.decode() if isinstance(value, bytes) else int(value) for name, value in sizes.items()}
    for axis in "xyz":
        sizes |= {f"n{axis}grid": sizes[f"n{axis}"], f"m{axis}grid": sizes[f"m{axis}"], f"nghost{axis}": GHOSTS}
    sizes["mw"] = sizes["mx"] * sizes["my"] * sizes["mz"]
    return _record(datadir, sizes, units=dict.fromkeys(sizes.keys() - {"precision"}, "1"))


def pdim(datadir: Directory = "data") -> Record:
    numbers = map(int, (_data(datadir) / "pdim.dat").read_text().split())
    sizes = dict(zip(("npar", "mpvar", "npar_stalk", "mpaux"), numbers, strict=True))
    return _record(datadir, sizes, units=dict.fromkeys(sizes, "1"))


def _trimmed(values: dict[str, Any], trim: bool) -> dict[str, Any]:
    return {name: value[(slice(GHOSTS, -GHOSTS),) * value.ndim] if trim else value for name, value in values.items()}


def grid(datadir: Directory = "data", trim: bool = False, quiet: bool = True) -> Record:
    return _record(datadir, _trimmed(_contents(_data(datadir) / "grid.h5", ["grid"])[0], trim), by_name=_ON_GRID)


def variables(datadir: Directory = "data") -> list[str]:
    """The names of the variables on the grid, in the order of `var().f`."""
    return re.findall(r"^i(\w+)=", (_data(datadir) / "index.pro").read_text(), re.MULTILINE)[: dim(datadir).mvar]


def var(
    datadir: Directory = "data",
    ivar: int | str | None = None,
    trimall: bool = False,
    var_file: str = "",
    quiet: bool = True,
) -> Record:
    """The latest state, or snapshot `ivar` or `var_file`. Arrays are [z, y, x], with three ghosts unless `trimall`.

    A run with nothing on the grid gives its time and coordinates.
    """
    if (
        isinstance(datadir, str)
        and re.fullmatch(r"var\.(dat|h5)|VAR\d+(\.h5)?", datadir)
        and not Path(datadir).is_dir()
    ):
        datadir, var_file = "data", datadir  # Pencil's reader takes the file first.
    path, order = _snapshot(datadir, "var", var_file.removesuffix(".dat") or ivar), variables(datadir)
    if order:
        time, points, fields = _contents(path, ["time", "grid", "data"])
    else:
        droplets, points = path.with_name(("p" if path.stem == "var" else "P") + path.name), vars(grid(datadir))
        (time,) = _contents(droplets, ["time"]) if pdim(datadir).npar else [param(datadir, param1=True).tstart]
    values: dict[str, Any] = {"t": float(time)}
    points = _trimmed(points, trimall)
    shape = [points[axis].size if axis in points else 0 for axis in "zyx"]
    stacked = np.stack([_trimmed(fields, trimall)[name] for name in order]) if order else np.empty((0, *shape))
    values |= points | {"f": stacked} | ({"uu": stacked[:3]} if "ux" in order else {})
    values |= {"rho": np.exp(stacked[order.index("lnrho")])} if "lnrho" in order else {}
    return _record(
        datadir,
        values | dict(zip(order, stacked, strict=True)),
        by_rank={3: ("z", "y", "x")},
        by_name=_ON_GRID | {"f": None, "uu": None},
        coordinates=("t",),
        units={name: units.of_dataset(f"data/{name}") for name in order},
    )


def pvar(datadir: Directory = "data", ipvar: int | str | None = None, realization: int = 0) -> Record:
    """The latest state, or snapshot `ipvar`, sorted by ID. Other realizations exist only where they share a flow."""
    time, part = _contents(_snapshot(datadir, "pvar", ipvar), ["time", "part"])
    if realization and "set" not in part:
        raise ValueError("this snapshot holds only realization 0")
    own = np.flatnonzero(part.pop("set", np.zeros(part["ID"].size)) == realization)
    order = own[np.argsort(part["ID"][own])]
    part = {name: values[order] for name, values in part.items()}
    vectors = {
        "xxp": np.stack([part[f"{axis}p"] for axis in "xyz"]),
        "vvp": np.stack([part[f"vp{axis}"] for axis in "xyz"]),
    }
    if "vdry" in part:
        vectors |= {"adry": np.cbrt(part["vdry"] / SPHERE), "kappa": part["kappa_vdry"] / part["vdry"].clip(1e-300)}
    values = {"t": float(time), "id": part["ID"], "ipar": part["ID"]} | part | vectors
    repeated = dict.fromkeys(("ID", "ipar", "xxp", "vvp"))
    return _record(datadir, values, by_rank={1: ("id",)}, by_name=repeated, coordinates=("t",), units=_droplet_units())


def snapshots(datadir: Directory = "data", kind: str = "PVAR") -> list[int]:
    """The numbers of the snapshots of a kind, 'VAR' or 'PVAR'."""
    return [int(path.stem.removeprefix(kind)) for path in _numbered(datadir, kind)]


def pstalk(datadir: Directory = "data") -> Record:
    """`t`, `ipar`, and each quantity as [particle, time]; NaN once a superdroplet is gone."""
    times, records = zip(*(_contents(path, ["time", "stalker"]) for path in _numbered(datadir, "PSTALK")), strict=True)
    quantities = {name: np.stack([own[name] for own in records], axis=1) for name in records[0] if name != "ID"}
    values = {"t": np.array(times), "ipar": records[0]["ID"]} | quantities
    axes = {"t": ("t",), "ipar": ("ipar",)}
    return _record(datadir, values, by_rank={2: ("ipar", "t")}, by_name=axes, units=_droplet_units())


def power(datadir: Directory = "data") -> Record:
    """The kinetic energy spectrum `E` as [time, k], with `t` and `k`."""
    times, k, energy = zip(
        *(_contents(path, ["time", "k", "E"]) for path in _numbered(datadir, "SPECTRUM")), strict=True
    )
    values = {"t": np.array(times), "k": k[0], "E": np.array(energy)}
    return _record(datadir, values, by_name={"t": ("t",), "k": ("k",), "E": ("t", "k")})


def _exact_sizes(datadir: Directory, edges: Any, times: Any) -> dict[str, Any]:
    with hdf5.read(_snapshot(datadir, "pvar", None)) as file:
        closed_form = hdf5.get(file["mean_field"]) if "mean_field" in file else {}
        on_nodes = hdf5.get(file["mean_field_on_nodes"]) if "mean_field_on_nodes" in file else {}
    exact = applies = None
    if not (_data(datadir) / "changes.txt").exists():
        if closed_form:
            exact, applies = smoluchowski.water_in_bins(edges, times, **closed_form), np.ones(times.size, bool)
        elif on_nodes:
            exact, applies = mean_spectrum(on_nodes, edges, times)
    return {"exact": exact, "exact_applies": applies}


def _numbers(lines: list[str], width: int) -> Any:
    return np.array([line.split() for line in lines], float).reshape(-1, width)


def _sizes_by_height(datadir: Directory, ensemble: means.Choice, times: Any) -> dict[str, Any]:
    """Of a shaft; otherwise empty. NaN at any of the `times` that has no row with the file's first layers and bins."""
    path = _data(datadir) / "size_dist_by_height.dat"
    if not (path.exists() and path.stat().st_size):
        return {}
    averaged = _averaged(datadir, path.name, ensemble)
    lines = averaged.header.splitlines() if averaged else _whole_lines(path)
    heights, log_edges = (np.array(line.split(), float) for line in lines[:2])
    shape = (heights.size - 1, log_edges.size - 1)
    width = 1 + shape[0] * shape[1]
    rows = averaged.mean if averaged else _numbers([line for line in lines[2:] if len(line.split()) == width], width)
    _, wanted, found = np.intersect1d(times, rows[:, 0], return_indices=True)

    def split(table: Any) -> dict[str, Any]:
        water = np.full((times.size, *shape), np.nan)
        water[wanted] = table[found, 1:].reshape(-1, *shape)
        return {"water_by_height": water, "dwater_dlnr_by_height": water / (np.diff(log_edges) * np.log(10.0))}

    values = _by_name(split, rows, averaged, ensemble)
    values.pop("n_realizations", None)
    return values | {"z": 0.5 * (heights[1:] + heights[:-1]), "z_edges": heights}


def size_distribution(datadir: Directory = "data", ensemble: means.Choice = False) -> Record:
    """`water` (kg/m^3) in each bin as [time, bin], `dwater_dlnr`, `t`, and the bins' `radius` and `edges` (m).

    `exact` is the mean-field solution for `dwater_dlnr`, or None if the set-up has none; solving may take a few
    seconds. `exact_applies` tells, for each time, whether the box is large enough to follow it. A shaft also has
    `water_by_height` and `dwater_dlnr_by_height` as [time, layer, bin], with the layers' `z` and `z_edges`.
    """
    path = _data(datadir) / "particle_size_dist.dat"
    averaged = _averaged(datadir, path.name, ensemble)
    lines = averaged.header.splitlines() if averaged else _whole_lines(path)
    centres, lower, upper = (np.array(line.split(), float) for line in lines[1:4])
    rows = [f"{time} {sums}" for time, sums in zip(lines[4::2], lines[5::2], strict=False)]
    sizes, pars = dim(datadir), param(datadir)
    counts = zip((sizes.nx, sizes.ny, sizes.nz), pars.lperi, strict=True)
    cells = np.prod([n - (n > 1 and not is_periodic) for n, is_periodic in counts])  # Two half cells make one.
    if pars.lcolumn_realizations:
        cells = sizes.nx if pars.particles.gravx and not pars.particles.gravz else sizes.nz
    bins = {"radius": 10.0**centres, "edges": 10.0 ** np.append(lower, upper[-1])}

    def split(table: Any) -> dict[str, Any]:
        water = table[:, 1:] / cells
        return {"t": table[:, 0], "water": water, "dwater_dlnr": water / ((upper - lower) * np.log(10.0))}

    values = _by_name(split, _numbers(rows, 1 + centres.size), averaged, ensemble)
    values |= _sizes_by_height(datadir, ensemble, values["t"])
    densities = ("exact", "water", "water_by_height", "dwater_dlnr_by_height")
    return _record(
        datadir,
        values | bins | _exact_sizes(datadir, bins["edges"], values["t"]),
        by_rank={1: ("t",), 2: ("t", "radius"), 3: ("t", "z", "radius")},
        by_name={name: (name,) for name in ("t", "z", "z_edges", *bins)},
        units=dict.fromkeys(densities, "kg/m^3") | {"z_edges": "m"},
    )


def air(datadir: Directory = "data", ensemble: means.Choice = False) -> Record:
    """Of a parcel or a shaft: `t` and `precipitation` (mm), and the rest as [time, cell], or a parcel's by time."""
    averaged = _averaged(datadir, "air.dat", ensemble)
    header, *lines = [averaged.header] if averaged else _whole_lines(_data(datadir) / "air.dat")
    names, cells = header.partition(";")[0].split()[1:], dim(datadir).nz

    def split(table: Any) -> dict[str, Any]:
        columns = zip(names, np.moveaxis(table.reshape(-1, cells, len(names)), 2, 0), strict=True)
        return {name: own[:, 0] if cells == 1 or name in ("t", "precipitation") else own for name, own in columns}

    values = _by_name(split, _numbers(lines[: len(lines) // cells * cells], cells * len(names)), averaged, ensemble)
    return _record(datadir, values, by_rank={1: ("t",), 2: ("t", "cell")}, coordinates=("z",))


def collisions(datadir: Directory = "data") -> Record:
    """The collision log of realization 0: the state of both superdroplets before each collision."""
    path, names = _data(datadir) / "collisions.dat", ("t", "id_i", "id_j", "ap_i", "ap_j", "npswarm_i", "npswarm_j")
    lines = _whole_lines(path) if path.exists() or not param(datadir).lcollision_output else []
    table = np.array([line.split() for line in lines[1:]], float).reshape(-1, len(names)).T
    values = {name: row.astype(int) if name.startswith("id") else row for name, row in zip(names, table, strict=True)}
    return _record(datadir, values, by_rank={1: ("collision",)}, coordinates=("t",))
