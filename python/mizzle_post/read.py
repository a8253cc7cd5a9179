"""Readers of a run's data/ directory, with the Pencil Code's attribute names, in double precision.

Each takes the data directory, or the run directory above it. All work while the run is going.
"""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import f90nml
import numpy as np

from mizzle.grid import GHOSTS
from mizzle.io import hdf5
from mizzle.physics.fall import SPHERE
from mizzle_post.growth import Growth
from mizzle_post.kernel import Kernel

Directory = str | PathLike[str]


class Record(SimpleNamespace):
    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __repr__(self) -> str:
        return f"Record({', '.join(vars(self))})"


def _data(datadir: Directory) -> Path:
    path = Path(datadir)
    return path / "data" if (path / "start.in").exists() else path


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


def growth(datadir: Directory = "data") -> Growth:
    return Growth(_data(datadir) / "growth.h5")


def kernel(datadir: Directory = "data") -> Kernel:
    return Kernel(_snapshot(datadir, "pvar", None))


def ts(datadir: Directory = "data") -> Record:
    """An array for each column, and their names in `keys`. A column added later is NaN in the earlier rows."""
    parts: list[tuple[list[str], list[list[str]]]] = []
    for line in _whole_lines(_data(datadir) / "time_series.dat"):
        if line.startswith("#--"):
            parts.append((re.findall(r"\w+", line), []))
        elif parts and line.strip() and not line.startswith("#"):
            parts[-1][1].append(line.split())
    tables = [dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True)) for names, rows in parts]
    keys = list(dict.fromkeys(name for names, _ in parts for name in names))
    blanks = [np.full(len(rows), np.nan) for _, rows in parts]
    columns = {
        key: np.concatenate([t.get(key, blank) for t, blank in zip(tables, blanks, strict=True)]) for key in keys
    }
    return Record(**columns, keys=keys)


def param(datadir: Directory = "data") -> Record:
    """Every parameter in lower case. One that differs between modules is only under them: `par.particles.gravz`."""
    modules: dict[str, dict[str, Any]] = {}
    for name in ("param.nml", "param2.nml"):
        if name == "param.nml" or (_data(datadir) / name).exists():
            for group, values in f90nml.read(_data(datadir) / name).items():
                modules.setdefault(re.sub(r"_?(init_|run_)?pars$", "", group), {}).update(values)
    merged = {name: value for values in modules.values() for name, value in values.items()}
    clashes = {name for values in modules.values() for name, value in values.items() if value != merged[name]}
    by_module = {module: Record(**values) for module, values in modules.items() if module}
    return Record(**by_module | {name: value for name, value in merged.items() if name not in clashes})


def dim(datadir: Directory = "data") -> Record:
    (sizes,) = _contents(_data(datadir) / "grid.h5", ["settings"])
    sizes = {name: value.decode() if isinstance(value, bytes) else int(value) for name, value in sizes.items()}
    for axis in "xyz":
        sizes |= {f"n{axis}grid": sizes[f"n{axis}"], f"m{axis}grid": sizes[f"m{axis}"], f"nghost{axis}": GHOSTS}
    return Record(**sizes, mw=sizes["mx"] * sizes["my"] * sizes["mz"])


def pdim(datadir: Directory = "data") -> Record:
    numbers = map(int, (_data(datadir) / "pdim.dat").read_text().split())
    return Record(**dict(zip(("npar", "mpvar", "npar_stalk", "mpaux"), numbers, strict=True)))


def _trimmed(values: dict[str, Any], trim: bool) -> dict[str, Any]:
    return {name: value[(slice(GHOSTS, -GHOSTS),) * value.ndim] if trim else value for name, value in values.items()}


def grid(datadir: Directory = "data", trim: bool = False) -> Record:
    return Record(**_trimmed(_contents(_data(datadir) / "grid.h5", ["grid"])[0], trim))


def variables(datadir: Directory = "data") -> list[str]:
    """The names of the variables on the grid, in the order of `var().f`."""
    return re.findall(r"^i(\w+)=", (_data(datadir) / "index.pro").read_text(), re.MULTILINE)


def var(datadir: Directory = "data", ivar: int | str | None = None, trimall: bool = False) -> Record:
    """The latest state, or snapshot `ivar`. Arrays are [z, y, x], with three ghost layers unless `trimall`."""
    time, points, fields = _contents(_snapshot(datadir, "var", ivar), ["time", "grid", "data"])
    fields = _trimmed(fields, trimall)
    order = variables(datadir)
    stacked = np.stack([fields[name] for name in order])
    extras = {"f": stacked} | ({"uu": stacked[:3]} if "ux" in fields else {})
    extras |= {"rho": np.exp(fields["lnrho"])} if "lnrho" in fields else {}
    return Record(**{"t": float(time)} | _trimmed(points, trimall) | extras | dict(zip(order, stacked, strict=True)))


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
    return Record(t=float(time), id=part["ID"], ipar=part["ID"], **part, **vectors)


def snapshots(datadir: Directory = "data", kind: str = "PVAR") -> list[int]:
    """The numbers of the snapshots of a kind, 'VAR' or 'PVAR'."""
    return [int(path.stem.removeprefix(kind)) for path in _numbered(datadir, kind)]


def pstalk(datadir: Directory = "data") -> Record:
    """`t`, `ipar`, and each quantity as [particle, time]; NaN once a superdroplet is gone."""
    times, records = zip(*(_contents(path, ["time", "stalker"]) for path in _numbered(datadir, "PSTALK")), strict=True)
    quantities = {name: np.stack([record[name] for record in records], axis=1) for name in records[0] if name != "ID"}
    return Record(t=np.array(times), ipar=records[0]["ID"], **quantities)


def power(datadir: Directory = "data") -> Record:
    """The kinetic energy spectrum `E` as [time, k], with `t` and `k`."""
    times, k, energy = zip(
        *(_contents(path, ["time", "k", "E"]) for path in _numbered(datadir, "SPECTRUM")), strict=True
    )
    return Record(t=np.array(times), k=k[0], E=np.array(energy))


def size_distribution(datadir: Directory = "data") -> Record:
    """`water` (kg/m^3) in each bin as [time, bin], `dwater_dlnr`, `t`, and the bins' `radius` and `edges` (m)."""
    lines = _whole_lines(_data(datadir) / "particle_size_dist.dat")
    centres, lower, upper = (np.array(line.split(), float) for line in lines[1:4])
    sums = np.array([line.split() for line in lines[5::2]], float).reshape(-1, centres.size)
    sizes, pars = dim(datadir), param(datadir)
    counts = zip((sizes.nx, sizes.ny, sizes.nz), pars.lperi, strict=True)
    cells = np.prod([n - (n > 1 and not is_periodic) for n, is_periodic in counts])  # Two half cells make one.
    if pars.lcolumn_realizations:
        cells = sizes.nx if pars.particles.gravx and not pars.particles.gravz else sizes.nz
    bins = {"radius": 10.0**centres, "edges": 10.0 ** np.append(lower, upper[-1])}
    times = np.array(lines[4::2], float)[: len(sums)]
    return Record(t=times, water=sums / cells, dwater_dlnr=sums / cells / ((upper - lower) * np.log(10.0)), **bins)


def air(datadir: Directory = "data") -> Record:
    """Of a parcel or a shaft: `t` and `precipitation` (mm), and the rest as [time, cell], or a parcel's by time."""
    header, *lines = _whole_lines(_data(datadir) / "air.dat")
    names, cells = header.partition(";")[0].split()[1:], dim(datadir).nz
    table = np.array([line.split() for line in lines[: len(lines) // cells * cells]], float).reshape(
        -1, cells, len(names)
    )
    columns = dict(zip(names, np.moveaxis(table, 2, 0), strict=True))
    return Record(
        **{name: own[:, 0] if cells == 1 or name in ("t", "precipitation") else own for name, own in columns.items()}
    )


def collisions(datadir: Directory = "data") -> Record:
    """The collision log of realization 0: the state of both superdroplets before each collision."""
    path, names = _data(datadir) / "collisions.dat", ("t", "id_i", "id_j", "ap_i", "ap_j", "npswarm_i", "npswarm_j")
    lines = _whole_lines(path) if path.exists() or not param(datadir).lcollision_output else []
    table = np.array([line.split() for line in lines[1:]], float).reshape(-1, len(names)).T
    return Record(
        **{name: row.astype(int) if name.startswith("id") else row for name, row in zip(names, table, strict=True)}
    )
