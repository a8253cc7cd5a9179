"""Exports of TSI's Aerosol Instrument Manager, for the SMPS and the APS, with a row or a column for each scan."""

import re
from itertools import zip_longest

import numpy as np

from mizzle.compiled import Floats
from mizzle.config import table_cells
from mizzle.config.table_cells import NUMERIC
from mizzle.config.table_units import plain
from mizzle.config.tables import Row, measured_number, number
from mizzle.errors import InputError, Place
from mizzle.io.inputs.scans import Density, Scans, density_in, edges_as_sizes

_HEADER = re.compile(r'"?(Sample #|Scan Number)"? *([,;\t])')
_UNITS = {"number": "#/cm3", "diameter": "mm/cm3", "surface": "nm2/cm3", "volume": "nm3/cm3", "mass": "ug/m3"}
_AERODYNAMIC = "Aerodynamic Diameter"

Records = list[tuple[str, list[tuple[Place, str]]]]  # Each label, with its cell in every scan.


def is_tsi(lines: list[str]) -> bool:
    has_mark = any(re.match(r'"?(Sample File|AIM Version|Channels/Decade)', line) for line in lines[:100])
    return has_mark and any(map(_HEADER.match, lines))


def _records(rows: list[Row], has_row_per_scan: bool) -> Records:
    if has_row_per_scan:
        padded = [(place, cells + [""] * len(rows[0][1])) for place, cells in rows[1:]]
        return [(label, [(place, cells[n]) for place, cells in padded]) for n, label in enumerate(rows[0][1])]
    scans = range(len(rows[0][1]) - 1)
    return [
        (cells[0], [(place, cell) for _, cell in zip_longest(scans, cells[1 : len(scans) + 1], fillvalue="")])
        for place, cells in rows
    ]


def _find(records: Records, start: str) -> tuple[str, list[tuple[Place, str]]] | None:
    return next((record for record in records if re.match(start, record[0])), None)


def _numbers(cells: list[tuple[Place, str]]) -> Floats:
    """The APS writes a unit after a total."""
    return np.array([measured_number(cell.partition("(")[0].strip(), place) for place, cell in cells])


def _sizes(centres: Floats, channels: str, place: Place) -> dict[str, Floats]:
    """The midpoints are rounded, but the channels are evenly spaced in the logarithm."""
    steps = np.arange(centres.size)
    per_decade = number(channels, place) if channels else round(steps[-1] / np.log10(centres[-1] / centres[0]))
    offsets = per_decade * np.log10(centres) - steps
    if np.ptp(offsets) > 0.9:
        raise InputError.at(place, f"these midpoints are not {per_decade:g} to a decade; are some channels cut out?")
    return edges_as_sizes(10.0 ** ((offsets.mean() + np.arange(centres.size + 1) - 0.5) / per_decade))


def _density(settings: dict[str, str], records: Records, place: Place) -> Density | None:
    if aerodynamic := _find(records, _AERODYNAMIC):  # The APS names its quantity in each scan.
        named = aerodynamic[1][0][1]
        return Density() if named == "dN" else density_in(named)
    units, weight = settings.get("Units", "").lower(), settings.get("Weight", "").lower().removesuffix(" area")
    per = {"dw/dlogdp": "log", "dw": "bin", "concentration": "bin", "concentration (dw)": "bin"}.get(units)
    if units and not per:
        raise InputError.at(place, f"the units '{units}' give no concentration; export dw/dlogDp or dw")
    return Density(weight, per) if per and weight in _UNITS else None


def _unit(density: Density | None, total_label: str, is_aerodynamic: bool) -> str:
    """The total's label has it, though a change of encoding has often spoilt the exponents."""
    if not density:
        return ""
    unit = _UNITS[density.weight]
    if is_aerodynamic:
        unit = unit.replace("nm", "um").replace("ug", "mg")
    written = re.search(r"\(([num][mg])", plain(total_label))
    return written[1] + unit[2:] if written and density.weight != "number" else unit


def read_tsi(lines: list[str], file: str) -> Scans:
    headers = [(n, found[2]) for n, line in enumerate(lines) if (found := _HEADER.match(line))]
    if len(headers) > 1:
        raise InputError.at(Place(file, headers[1][0] + 1), "a second export begins here; keep one in the file")
    start, delimiter = headers[0]
    place = Place(file, start + 1)
    above = [[cell.strip(' "') for cell in line.split(delimiter)] for line in lines[:start]]
    settings = {cells[0]: cells[1] for cells in above if len(cells) > 1}
    rows = [(Place(file, n), line) for n, line in enumerate(lines[start:], start + 1) if line.strip(" \t,;")]
    split = [(own, table_cells.split(line, delimiter, own)) for own, line in rows]
    if len(split) < 2 or len(split[0][1]) < 2:
        raise InputError.at(place, "the export has no scans")
    has_row_per_scan = not NUMERIC.fullmatch(split[0][1][1])
    records = _records(split, has_row_per_scan)
    is_channel = [bool(NUMERIC.fullmatch(label)) for label, _ in records] + [False]
    if sum(is_channel) < 2:
        raise InputError.at(place, "the export has no channels of size")
    first = is_channel.index(True)
    end = is_channel.index(False, first)  # Raw counts may follow.
    if has_row_per_scan and end < len(records) and len(split[-1][1]) <= end:
        raise InputError.at(split[-1][0], "this scan is cut short; remove it")
    density, is_aerodynamic = _density(settings, records, place), _find(records, _AERODYNAMIC) is not None
    total, material = _find(records, "Total Conc"), _find(records, r"(Aerosol )?Density")
    grams_per_cm3 = _numbers(material[1])[0] if material else measured_number(settings.get("Density", ""), place)
    centres = np.array([number(label, place) for label, _ in records[first:end]])
    notices = [
        f"{file}: the channel {label} has no lower edge, and is left out" for label, _ in records if label[:1] == "<"
    ]
    if is_aerodynamic:
        notices.append(f"{file}: aerodynamic diameters are taken as they are")
    instrument, line = "APS" if is_aerodynamic else "SMPS", "row" if has_row_per_scan else "column"
    return Scans(
        layout=f"TSI's {instrument} export, a {line} a scan",
        place=place,
        values=np.column_stack([_numbers(cells) for _, cells in records[first:end]]),
        density=density,
        unit=_unit(density, total[0] if total else "", is_aerodynamic),
        sizes=_sizes(centres, settings.get("Channels/Decade", ""), place),
        size_kind="diameter",
        size_unit="um" if is_aerodynamic else "nm",
        totals=_numbers(total[1]) if total and not is_aerodynamic else None,
        material_density=1e3 * float(np.nan_to_num(grams_per_cm3)),
        notices=tuple(notices),
    )
