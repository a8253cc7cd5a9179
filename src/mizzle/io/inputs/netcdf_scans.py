"""Size distributions in NetCDF: NCAR-RAF's histograms, and variables on a coordinate of size, as ARM writes them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.table_units import parse_unit
from mizzle.errors import InputError, Place
from mizzle.io.inputs import netcdf, scans
from mizzle.io.inputs.scans import Density, Scans

_SIZE = re.compile(r"diam|radi(us|i)|size|bin|class|(?<![a-z])(dp?|r)(?![a-z])", re.I)
_PARTS = {"width": "width|spread|delta|^d_?d$", "low": "low|min|left", "high": "upper|high|max|right", "centre": ""}


def _sizes_along(dimension: str, variables: dict[str, Any]) -> dict[str, str]:
    """The names of the variables that give the bins' centres, edges or widths."""
    parts = {}
    for name, own in variables.items():
        unit = netcdf.unit_of(own)
        is_size = scans.is_length(unit) and _SIZE.search(netcdf.words_of(name, own))
        if own.dims == (dimension,) and (is_size or (not unit and re.search("diam|radius", name, re.I))):
            part = next(part for part, pattern in _PARTS.items() if re.search(pattern, name, re.I))
            if part == "centre" and "bounds" not in own.attrs:
                part = scans.part_in(name, "; ".join(netcdf.descriptions_of(own)))
            if part not in parts or name == dimension:
                parts[part] = name
    return parts


def _size_dimension(variable: Any, variables: dict[str, Any]) -> str | None:
    has_sizes = (own for own in variable.dims[::-1] if "time" not in own.lower() and _sizes_along(own, variables))
    return next(has_sizes, None)


def _is_distribution(name: str, variable: Any, variables: dict[str, Any]) -> bool:
    if name.startswith("qc_") or not ("CellSizes" in variable.attrs or _size_dimension(variable, variables)):
        return False
    unit = netcdf.unit_of(variable)
    return scans.is_concentration(unit) or scans.density_in(name, unit) is not None


def _choose(variables: dict[str, Any], wanted: str, place: Place) -> str:
    fitting = [name for name, own in variables.items() if _is_distribution(name, own, variables)]
    if wanted in variables and variables[wanted].ndim > 0:
        return wanted
    if len(fitting) == 1 and not wanted:
        return fitting[0]
    if not fitting:
        arrays = ", ".join([name for name, own in variables.items() if own.ndim > 1][:30]) or "none"
        cause = f"no variable is a concentration by size; name one in table_variable (its arrays are {arrays})"
        raise InputError.at(place, cause)
    cause = f"there is no array '{wanted}'" if wanted else "there are several size distributions"
    raise InputError.at(place, f"{cause}; set table_variable to one of {', '.join(map(repr, fitting))}")


def _by_scan_and_bin(name: str, variable: Any, size_dimension: str, place: Place) -> Floats:
    """Samples within a second, as NCAR's fast files have them, are averaged."""
    others = [own for own in variable.dims if own != size_dimension]
    values = netcdf.values_of(variable.transpose(*others, size_dimension))
    if sum(variable.sizes[own] > 1 and not own.startswith("sps") for own in others) > 1:
        raise InputError.at(place, f"'{name}' has the dimensions {', '.join(variable.dims)}: more than time and size")
    samples = values.shape[-2] if others and others[-1].startswith("sps") else 1
    values = values.reshape(-1, samples, values.shape[-1])
    return np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)


def _from_raf(name: str, variable: Any, place: Place) -> Scans:
    """With as many edges as bins, bin 0 is a dummy, and each edge is the upper one of its bin."""
    values, attributes = _by_scan_and_bin(name, variable, variable.dims[-1], place), variable.attrs
    edges = np.atleast_1d(np.asarray(attributes["CellSizes"], float))
    dummies = values.shape[1] + 1 - edges.size
    first = max(int(attributes.get("FirstBin", 0)), dummies)
    last = min(int(attributes.get("LastBin", values.shape[1])), values.shape[1] - 1)
    if dummies not in (0, 1) or last < first:
        raise InputError.at(place, f"the CellSizes, FirstBin and LastBin of '{name}' do not fit its bins")
    words = netcdf.words_of(name, variable)
    return Scans(
        layout=f"NCAR-RAF NetCDF, '{name}', bins {first} to {last}",
        place=place,
        values=values[:, first : last + 1],
        density=scans.density_in(*words.split("; ")) if scans.densities_in(words) else Density(),
        unit=netcdf.unit_of(variable),
        sizes=scans.edges_as_sizes(edges[first - dummies : last + 2 - dummies]),
        size_kind="diameter",
        size_unit=str(attributes.get("CellSizeUnits", "um")),
    )


def _sizes(dimension: str, count: int, variables: dict[str, Any], place: Place) -> tuple[dict[str, Floats], str, str]:
    """With the words about them, and their unit."""
    names = list(_sizes_along(dimension, variables).items())
    sizes = {part: netcdf.values_of(variables[name]) for part, name in names}
    for name, own in variables.items():
        is_named = any(name == variables[other].attrs.get("bounds") for _, other in names)
        if is_named or (re.search("bound|bnds|edge|limit", name, re.I) and "time" not in name.lower()):
            if dimension in own.dims and own.ndim == 2 and own.size == 2 * count:
                sizes["low"], sizes["high"] = np.sort(netcdf.values_of(own.transpose(dimension, ...))).T
            elif own.shape == (count + 1,) and _SIZE.search(name):
                sizes |= scans.edges_as_sizes(netcdf.values_of(own))
            else:
                continue
            names.append(("edges", name))
    units = [unit for _, name in names if (unit := netcdf.unit_of(variables[name]))]
    if len({parse_unit(unit) for unit in units}) > 1:
        raise InputError.at(place, f"the bins' sizes are in {' and '.join(dict.fromkeys(units))}; give table_diameters")
    return sizes, "; ".join(netcdf.words_of(name, variables[name]) for _, name in names), units[0] if units else ""


def _with_times(found: Scans, variable: Any, variables: dict[str, Any]) -> Scans:
    for name in variable.dims:
        if "time" in name.lower() and name in variables and variables[name].shape == (len(found.values),):
            return found._replace(times=netcdf.values_of(variables[name]), time_name=name)
    return found


def read_netcdf_scans(path: Path, wanted: str, has_diameters: bool) -> Scans:
    place = Place(str(path))
    with netcdf.opened(path) as variables:
        name = _choose(variables, wanted, place)
        variable = variables[name]
        if "CellSizes" in variable.attrs:
            return _with_times(_from_raf(name, variable, place), variable, variables)
        dimension, words = _size_dimension(variable, variables) or variable.dims[-1], netcdf.words_of(name, variable)
        sizes, size_words, size_unit = (
            ({}, "", "") if has_diameters else _sizes(dimension, variable.sizes[dimension], variables, place)
        )
        is_aerodynamic, unit = "aerodynamic" in dimension.lower(), netcdf.unit_of(variable)
        found = Scans(
            layout=f"NetCDF, '{name}'",
            place=place,
            values=_by_scan_and_bin(name, variable, dimension, place),
            density=scans.density_in(unit, *words.split("; ")),
            unit=unit if parse_unit(unit) else scans.value_unit_in(unit) or unit,
            sizes=sizes,
            size_kind=scans.size_kind_in(size_words) or scans.size_kind_in(words),
            size_unit=size_unit,
            notices=(f"{path}: aerodynamic diameters are taken as they are",) if is_aerodynamic else (),
        )
        return _with_times(found, variable, variables)
