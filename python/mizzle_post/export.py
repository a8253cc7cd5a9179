"""`mizzle export`: all that the readers find, as NetCDF or CSV files."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas

from mizzle.errors import InputError
from mizzle.io import files
from mizzle_post import means, netcdf, read
from mizzle_post.kernel import NoCount
from mizzle_post.record import Exportable
from mizzle_post.runs import Scan

# Each reader, and the file in data/ that shows that it has something to read.
_READERS: dict[str, tuple[Callable[[Path], Exportable], str]] = {
    "param": (read.param, "param.nml"),
    "growth": (read.growth, "growth.h5"),
    "ts": (read.ts, "time_series.dat"),
    "pvar": (read.pvar, "allprocs/pvar.h5"),
    "var": (lambda data: read.var(data, trimall=True), "allprocs/var.h5"),
    "kernel": (read.kernel, "allprocs/pvar.h5"),
    "air": (read.air, "air.dat"),
    "size_distribution": (read.size_distribution, "particle_size_dist.dat"),
    "collisions": (read.collisions, "collisions.dat"),
    "power": (read.power, "allprocs/SPECTRUM*.h5"),
    "pstalk": (read.pstalk, "allprocs/PSTALK*.h5"),
}


def _results(directory: Path) -> Iterator[tuple[str, Exportable]]:
    if Scan.is_in(directory):
        yield "scan", Scan.open(directory)
        return
    if not (data := directory if (directory / "grid.h5").exists() else directory / "data").joinpath("grid.h5").exists():
        raise InputError(f"{data}: there is nothing to export; run start and run first")
    for name, (reader, needs) in _READERS.items():
        if any(path.stat().st_size for path in data.glob(needs)) and (name != "var" or read.variables(data)):
            with suppress(NoCount):
                yield name, reader(data)
    averaged = means.stored(data)
    for name in ("ts", "air", "size_distribution"):
        if _READERS[name][1] in averaged:
            yield f"{name}_ensemble", getattr(read, name)(data, ensemble=True)


def _tables(name: str, dataset: Any) -> Iterator[tuple[str, Any]]:
    """One for each set of dimensions. The largest bears the plain name; units stand in the header."""
    shapes = dict.fromkeys(own.dims for own in dataset.data_vars.values())
    for n, dimensions in enumerate(
        sorted(shapes, key=lambda own: -sum(v.size for v in dataset.values() if v.dims == own))
    ):
        part = dataset[[key for key, own in dataset.data_vars.items() if own.dims == dimensions]]
        table = part.to_dataframe(dimensions).reset_index() if dimensions else part.expand_dims("_").to_dataframe()
        units = {key: own.attrs.get("units", "1") for key, own in part.variables.items()}
        table = table.rename(columns={key: f"{key} [{unit}]" for key, unit in units.items() if unit != "1"})
        yield f"{name}_{'_'.join(dimensions) or 'summary'}" if n else name, table


def plain_cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it. A number stays as it is."""
    if not isinstance(value, str) or re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", value):
        return value
    value = re.sub("\r\n?", "\n", value)  # A lone carriage return is not quoted, and would begin a row.
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def write_csv(table: pandas.DataFrame, path: Path) -> None:
    """Whole or not at all, and with no formula in any cell."""
    texts = {name: table[name].map(plain_cell) for name in table.select_dtypes(exclude=["number", "bool"])}
    with files.reporting(path):
        table.assign(**texts).rename(columns=plain_cell).to_csv(files.draft(path), index=False)
        files.sync(files.draft(path))
        files.publish(path)


def export(directory: Path, as_csv: bool = False, folder: Path | None = None) -> Iterator[Path]:
    """Into `folder`, or else export/ in the run directory."""
    for name, result in _results(directory):
        (target := folder or directory / "export").mkdir(parents=True, exist_ok=True)
        dataset = result.to_xarray()
        if not as_csv:
            netcdf.write(dataset, path := target / f"{name}.nc")
            yield path
        elif name == "param":
            rows = [(key, str(own.values.tolist()), own.attrs.get("units", "")) for key, own in dataset.items()]
            write_csv(pandas.DataFrame(rows, columns=["name", "value", "units"]), path := target / "param.csv")
            yield path
        else:
            for stem, table in _tables(name, dataset):
                write_csv(table, path := target / f"{stem}.csv")
                yield path
