"""A measured size distribution, from the scans of its file to the particles in each bin of radius."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config import tables
from mizzle.config.section import LARGEST_RADIUS
from mizzle.config.settings import Settings
from mizzle.config.table_header import Columns
from mizzle.config.table_units import parse_unit
from mizzle.config.text import read_lines
from mizzle.errors import InputError, Place
from mizzle.io.inputs import bin_columns, icartt, netcdf, netcdf_scans, scans, table_scans, tsi
from mizzle.io.inputs.scans import Density, Scans
from mizzle.particles.setup.parameters import RadiusPars

TABLE_SETTINGS = ("table_scan", "table_last_scan", "table_variable", "table_quantity", "table_sizes", "table_diameters")
_MOST_OVERLAP = 0.2  # Of the narrower bin's width. Rounded edges overlap by less.
_TOTALS_AGREE = 0.01
_NUMBER_UNITS = {"n_per_cm3": "1/cm3", "n_per_m3": "1/m3", "n_per_litre": "1/litre"}
# What each of our own names gives, and its factor to a radius in m.
_SIZE_COLUMNS = {
    f"{symbol}{suffix}_{unit}": (part, to_radius * metres)
    for symbol, to_radius in (("r", 1.0), ("d", 0.5))
    for suffix, part in (("", "centre"), ("_low", "low"), ("_high", "high"))
    for unit, metres in tables.LENGTH_UNITS.items()
}
_OWN_COLUMNS = Columns(
    names=(*_SIZE_COLUMNS, *_NUMBER_UNITS),
    needs="edges r_low_um and r_high_um, or two or more centres r_um (d_ for diameters; _nm, _mm, _cm or _m for those "
    "units), and the droplets in each bin as n_per_cm3, n_per_litre or n_per_m3, or a density such as dN/dlogD [cm-3]",
    aliases={"n_per_liter": "n_per_litre", "n_per_l": "n_per_litre"},
)
_OWN_NUMBER = re.compile(r"\bn[_ \[(]+per[_ ](cm3|m3|l|litre|liter)\b", re.I)
_OWN_SIZE = re.compile(r"\b[rd](_low)?[_ \[(]+\w?m\b", re.I)
# The powers of m and kg in a particle's weight, and that weight for a diameter of 1 m and a density of 1 kg/m^3.
_WEIGHTS = {
    "number": (0, 0, 1.0),
    "diameter": (1, 0, 1.0),
    "surface": (2, 0, math.pi),
    "volume": (3, 0, math.pi / 6.0),
    "mass": (0, 1, math.pi / 6.0),
}


class Bins(NamedTuple):
    """By rising radius."""

    low: Floats
    high: Floats
    number: Floats  # In a cubic metre.


def _from_own_names(path: Path) -> Scans:
    table = tables.read_table(path, _OWN_COLUMNS)
    sizes: dict[str, Floats] = {}
    numbers = [name for name in table.header if name in _NUMBER_UNITS]
    for name in table.header:
        part, factor = _SIZE_COLUMNS.get(name, ("", 0.0))
        if part in sizes or name in numbers[1:]:
            raise InputError.at(table.header_place, f"{name} gives what another column has given; remove one")
        if part:
            sizes[part] = factor * table.column(name)
    if not numbers or not (sizes.keys() >= {"low", "high"} or ("centre" in sizes and len(table.rows) > 1)):
        raise _OWN_COLUMNS.lacking(table.header_place)
    return Scans(
        layout=f"a table of {', '.join(table.header)}",
        place=table.header_place,
        values=table.column(numbers[0])[None],
        density=Density(),
        unit=_NUMBER_UNITS[numbers[0]],
        sizes=sizes,
        size_kind="radius",
        size_unit="m",
        lines=tuple(table.lines),
        notices=tuple(table.notices),
    )


def _is_own_header(line: str) -> bool:
    return bool(_OWN_NUMBER.search(line) and (_OWN_SIZE.search(line) or not re.search("diam|radius|dp", line, re.I)))


def _read_scans(settings: Settings, pars: RadiusPars, path: Path) -> tuple[Scans, bool]:
    """And whether the table has our own names."""
    if netcdf.is_netcdf(path):
        return netcdf_scans.read_netcdf_scans(path, pars.table_variable, bool(pars.table_diameters)), False
    lines = read_lines(path, tables.MAX_TABLE_BYTES)
    if icartt.is_icartt(lines):
        return bin_columns.read_icartt_scans(lines, str(path), pars.table_variable), False
    if tsi.is_tsi(lines):
        settings.without_effect(pars, ["table_variable"], "in a TSI export, which has one size distribution")
        return tsi.read_tsi(lines, str(path)), False
    if not pars.given("table_variable", "table_sizes") and any(map(_is_own_header, lines)):
        return _from_own_names(path), True
    return table_scans.read_table_scans(lines, str(path), pars.table_variable, _OWN_COLUMNS.needs), False


def _with_settings(found: Scans, pars: RadiusPars) -> Scans:
    """What the user says replaces what the file does."""
    if pars.table_quantity:
        name, _, unit = pars.table_quantity.strip().partition(" ")
        density = Density() if name.lower() in ("n", "dn") else scans.density_in(name)
        if not density:
            raise pars.error("table_quantity", "begin with 'N', 'dN/dlogD', 'dN/dlnD', 'dN/dD' or 'dN/dr'")
        found = found._replace(density=density, unit=unit.strip(" []") or found.unit)
    if pars.table_sizes:
        kind, unit = scans.size_kind_in(pars.table_sizes), scans.size_unit_in(pars.table_sizes)
        if not (kind or unit) or len(re.findall(r"[^\W_]+", pars.table_sizes)) > bool(kind) + bool(unit):
            raise pars.error("table_sizes", "give 'radius' or 'diameter', and 'nm', 'um', 'mm' or 'm'")
        found = found._replace(size_kind=kind or found.size_kind, size_unit=unit or found.size_unit)
    if pars.table_diameters:
        pars.exclusive("table_diameters", "table_sizes")
        diameters, count = np.array(pars.table_diameters), found.values.shape[1]
        if diameters.size not in (count, count + 1) or (np.diff(diameters) <= 0.0).any():
            raise pars.error("table_diameters", f"give {count + 1} rising edges, or {count} centres")
        sizes = {"centre": diameters} if diameters.size == count else scans.edges_as_sizes(diameters)
        found = found._replace(sizes=sizes, size_kind="diameter", size_unit="m")
    return found


def _refuse_the_unsaid(found: Scans) -> None:
    lacking, (_, count) = [], found.values.shape
    has_edges = found.sizes.keys() >= {"low", "high"} or (
        "width" in found.sizes and bool(found.sizes.keys() & {"low", "high", "centre"})
    )
    if not (has_edges or ("centre" in found.sizes and count > 1)):
        what = f"where its {count} bins lie"
        if found.sizes.keys() == {"high"}:
            what = "where its first bin begins, as it gives only upper edges"
        elif found.sizes.keys() == {"low"}:
            what = "where its last bin ends, as it gives only lower edges"
        lacking.append(f"{what}: give their {count + 1} edges in table_diameters, in m")
    elif not (found.size_kind and scans.is_length(found.size_unit)):
        example = f"{found.size_kind or 'diameter'} {found.size_unit if scans.is_length(found.size_unit) else 'um'}"
        what = "the unit of its sizes" if found.size_kind else "whether its sizes are radii or diameters"
        lacking.append(f"{what}: set table_sizes, as in '{example}'")
    if not found.density:
        lacking.append("what its values are: set table_quantity to 'N cm-3' (in each bin), 'dN/dlogD cm-3' or the like")
    elif not parse_unit(found.unit):
        lacking.append("the unit of its values: set table_quantity, as in 'dN/dlogD cm-3' or 'N m-3' (in each bin)")
    if lacking:
        raise InputError.at(found.place, f"the file does not say {'; nor '.join(lacking)}")


def _with_density_by_unit(found: Scans) -> Scans:
    """A number per m^4 can only be per unit of size."""
    unit = parse_unit(found.unit)
    if unit and unit.powers == (-4, 0, 0, 0) and found.density in (None, Density()):
        return found._replace(density=Density("number", found.size_kind or "diameter"))
    return found


def _without_overlaps(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Rising bins that overlap only as rounded edges do are made to meet halfway."""
    low, high, width = low.copy(), high.copy(), high - low
    overlap = high[:-1] - low[1:]
    is_slight = (overlap > 1e-9 * high[:-1]) & (overlap <= _MOST_OVERLAP * np.minimum(width[:-1], width[1:]))
    halfway = 0.5 * (high[:-1] + low[1:])
    high[:-1][is_slight] = low[1:][is_slight] = halfway[is_slight]
    if -_MOST_OVERLAP * width[0] <= low[0] < 0.0:
        low[0] = 0.0
    return low, high


def _around(centres: Floats) -> tuple[Floats, Floats]:
    middles = 0.5 * (centres[1:] + centres[:-1])
    return np.append(2 * centres[0] - middles[0], middles), np.append(middles, 2 * centres[-1] - middles[-1])


def _is_logarithmic(centres: Floats, density: Density) -> bool:
    """Whether they are more evenly spaced in the logarithm. If two cannot tell, the density does."""
    if centres[0] <= 0.0 or (np.diff(centres) <= 0.0).any():
        return False
    if centres.size < 3:
        return density.per in ("log", "ln")
    return bool(np.log(np.diff(np.log(centres))).std() < np.log(np.diff(centres)).std())


def _edges(found: Scans, radii: dict[str, Floats], may_be_logarithmic: bool) -> tuple[Floats, Floats, str]:
    """And how they were found."""
    if radii.keys() >= {"low", "high"}:
        return radii["low"], radii["high"], "edges"
    if "width" in radii:
        part = next(part for part in ("low", "high", "centre") if part in radii)
        low = radii[part] - {"low": 0.0, "centre": 0.5, "high": 1.0}[part] * radii["width"]
        return low, low + radii["width"], "widths"
    if may_be_logarithmic and _is_logarithmic(radii["centre"], found.density or Density()):
        low, high = np.exp(_around(np.log(radii["centre"])))
        return low, high, "edges at the geometric means of the centres"
    low, high = _around(radii["centre"])
    return low.clip(0.0), high, "edges halfway between the centres"


def _numbers_per_value(found: Scans, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The bins' widths as the values count them, and the particles in a cubic metre for a unit of value times width."""
    density, unit = found.density, parse_unit(found.unit)
    assert density and unit
    length, mass, unit_weight = _WEIGHTS[density.weight]
    if unit.powers != (length - 3 - (density.per in ("radius", "diameter")), mass, 0, 0):
        cause = f"'{found.unit}' is not a unit of {density} in a volume of air; set table_quantity, with the unit"
        raise InputError.at(found.place, cause)
    if mass and not found.material_density:
        raise InputError.at(found.place, "the file gives mass without a density; export the number or the volume")
    if (density.per in ("log", "ln") or density.weight != "number") and low[0] <= 0.0:
        raise InputError.at(found.place, f"a bin that begins at 0 cannot hold {density}")
    if density.per in ("log", "ln"):
        widths = np.log(high / low) / (math.log(10.0) if density.per == "log" else 1.0)
    else:
        widths = {"bin": np.ones(low.size), "radius": high - low, "diameter": 2.0 * (high - low)}[density.per]
    weights = unit_weight * (2.0 * np.sqrt(low.clip(0.0) * high)) ** (length + 3 * mass) * found.material_density**mass
    return widths, unit.factor / weights


def _chosen_scans(found: Scans, pars: RadiusPars) -> tuple[slice, str]:
    count = len(found.values)
    first = pars.table_scan or 1
    last = pars.table_last_scan or pars.table_scan or count
    if max(first, last) > count:
        name = "table_scan" if first > count else "table_last_scan"
        raise pars.error(name, f"{found.place.file} has {count:,} scan{'s' if count > 1 else ''}")
    if last < first:
        raise pars.error("table_last_scan", "this must not come before table_scan")
    which = f"scan {first}" if first == last else f"the mean of scans {first} to {last}"
    which += f" of {count}"
    if found.times is not None:
        span = dict.fromkeys(f"{found.times[number - 1]:.10g}" for number in (first, last))
        which += f" (the file's {found.time_name} {' to '.join(span)})"
    return slice(first - 1, last), which


def read_bins(settings: Settings, pars: RadiusPars, parameter: str) -> Bins:
    """The file that `parameter` names. A bin's mean is over the scans that have it; if none does, it is empty."""
    found, has_own_names = _read_scans(settings, pars, settings.data_file(pars, parameter))
    found = _with_settings(found, pars)
    if not pars.table_quantity:
        found = _with_density_by_unit(found)
    _refuse_the_unsaid(found)
    settings.notices += found.notices
    size_unit, file = parse_unit(found.size_unit), found.place.file
    assert size_unit
    order = np.argsort(
        next(found.sizes[part] for part in ("low", "centre", "high") if part in found.sizes), kind="stable"
    )
    to_radius = size_unit.factor * (0.5 if found.size_kind == "diameter" else 1.0)
    radii = {part: to_radius * values[order] for part, values in found.sizes.items()}

    def place(n: int) -> Place:
        return Place(file, found.lines[order[n]]) if found.lines else found.place

    written_low, written_high, edges = _edges(found, radii, may_be_logarithmic=not has_own_names)
    low, high = _without_overlaps(written_low, written_high)
    if edges == "edges" and (high != written_high).any():
        settings.notices.append(f"{file}: bins that overlap slightly meet halfway instead")
    if "centres" in edges:
        gaps = np.diff(radii["centre"])
        for n in np.flatnonzero(gaps[1:] > 5.0 * gaps[:-1])[:1] + 1:
            settings.notices.append(
                f"{place(n + 1)}: this centre lies far from the one below, and both bins are taken to "
                "reach halfway; if there are no particles between them, give the bins' edges"
            )
    chosen, which = _chosen_scans(found, pars)
    values = np.ma.masked_invalid(found.values[chosen]).mean(axis=0).filled(np.nan)[order]
    faults = {
        "a bin's size is missing": np.isnan(low + high),
        "a concentration cannot be negative": (values < 0.0) & bool(found.lines),
        "this bin ends before it begins, or overlaps the one below": (high < low)
        | (low < np.append(0.0, high[:-1]) * (1 - 1e-9)),
        "no droplet has this size; check the unit in the header": (high > LARGEST_RADIUS) | (high < 2e-10),
    }
    for cause, rows in faults.items():
        if rows.any():
            raise InputError.at(place(int(rows.argmax())), cause)
    for is_emptied, why in ((np.isnan(values), "missing"), (values < 0.0, "negative")):
        if is_emptied.any():
            settings.notices.append(f"{file}: {is_emptied.sum()} of {low.size} bins are {why}, and are taken as empty")
    widths, per_value = _numbers_per_value(found, written_low, written_high)
    amounts = np.nan_to_num(values).clip(0.0) * widths
    if found.totals is not None and abs(amounts.sum() - (own := found.totals[chosen].mean())) > _TOTALS_AGREE * own:
        settings.notices.append(
            f"{file}: the bins add up to {amounts.sum():.5g}, but the file's own total is {own:.5g}"
        )
    bins = Bins(low, high, amounts * per_value)
    if not bins.number.any():
        raise InputError.at(found.place, f"there are no particles in {which}; choose another table_scan")
    sizes = "" if has_own_names else f", by {found.size_kind} in {found.size_unit}"
    settings.readings[parameter] = (
        f"{found.layout}; {found.density}, in {found.unit}{sizes}; {low.size} bins with {edges}"
    )
    settings.readings[f"{parameter} holds"] = f"{_summary(bins)}; {which}"
    if has_own_names:
        return bins
    first, last = np.flatnonzero(bins.number)[[0, -1]]
    return Bins(*(own[first : last + 1] for own in bins))


def _summary(bins: Bins) -> str:
    total = bins.number.sum()
    mean = 1e6 * bins.number @ (0.5 * (bins.low + bins.high)) / total
    return f"{1e-6 * total:.5g} per cm^3, of mean radius {mean:.4g} micrometres (diameter {2.0 * mean:.4g})"
