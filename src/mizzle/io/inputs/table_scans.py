"""Size distributions in plain tables, with a row for each bin or a row for each scan."""

import re

import numpy as np

from mizzle.compiled import Floats
from mizzle.config import table_cells, table_header, tables
from mizzle.config.table_cells import NUMERIC, Line
from mizzle.config.table_units import parse_unit, spellings
from mizzle.config.tables import Row
from mizzle.errors import InputError, Place
from mizzle.io.inputs import bin_columns, scans
from mizzle.io.inputs.scans import Density, Scans

_SIZE_WORDS = (
    "d|dp|dm|diam|diameters?|r|rp|radius|radii|size|bin|class|particle|drop|droplet|dry|mobility|edge|bound|limit"
)
_PARTS = {
    "width": "width|spread|delta|dd|ddp|dr",
    "low": "low|lower|min|left|dmin|rmin",
    "high": "high|upper|max|right|dmax|rmax",
    "centre": "cent(er|re)|mid|midpoint|dmid",
}
_IN_BIN = re.compile(r"d?n|ni|number|counts?|(number_)?conc(entration)?|n_?d|n\(d\)", re.I)
_NOT_A_SCAN = re.compile(r"|index|unnamed.*|bin|class|channel|no\.?|#|d?log.*|dln.*|time|date.*|scan|sample", re.I)
_SUMMARY = re.compile("total|sum|mean|av(era)?ge?|median|std|min|max", re.I)


def _size_heading(heading: str) -> tuple[str, str] | None:
    """What part of a bin it gives, and its unit."""
    for name, unit in spellings(heading):
        words = name.lower().split("_")
        is_known = all(re.fullmatch("|".join([_SIZE_WORDS, *_PARTS.values()]), word) for word in words)
        if is_known and (scans.is_length(unit) or not (unit or name.lower() in ("bin", "class"))):
            parts = (part for part, pattern in _PARTS.items() if any(re.fullmatch(pattern, word) for word in words))
            return next(parts, "centre"), unit
    return None


def _is_value_heading(heading: str) -> bool:
    return bool(scans.densities_in(heading)) or any(_IN_BIN.fullmatch(name) for name, _ in spellings(heading))


def _numbers(rows: list[Row], positions: list[int]) -> Floats:
    chosen = [(place, [cells[n] for n in positions]) for place, cells in rows]
    tables.check_marks(chosen)
    return np.array([[tables.measured_number(cell, place) for cell in cells] for place, cells in chosen])


def _rows_below(lines: list[Line], delimiter: str, width: int) -> list[Row]:
    rows = []
    for place, line in lines:
        if table_cells.comment_text(line) is None:
            line = table_cells.without_trailing_comment(line)
            own = delimiter if delimiter in line else table_cells.delimiter_of(line)
            cells = table_cells.split(line, own, place)
            written = len(cells) if own == " " else max(len(cells), min(line.count(own) + 1, width))
            if written != width:
                raise InputError.at(place, f"{written} cells, where the header has {width}")
            rows.append((place, cells + [""] * (width - len(cells))))
    return rows


def _value_columns(header: list[str], wanted: str, place: Place) -> list[int]:
    """Columns that are headed alike, but for their numbers, are scans."""
    others = [n for n, heading in enumerate(header) if not (_size_heading(heading) or _NOT_A_SCAN.fullmatch(heading))]
    if wanted:
        named = [n for n in others if header[n] == wanted] or [n for n in others if header[n].startswith(wanted)]
    else:
        named = [n for n in others if _is_value_heading(header[n])] or others
    if len({re.sub(r"[\d\W_]+", "", header[n]) for n in named}) != 1:
        choices = ", ".join(repr(header[n]) for n in others) or "there is none"
        raise InputError.at(place, f"set table_variable to the column with the size distribution: {choices}")
    return named


def _from_rows_of_bins(header: list[str], rows: list[Row], titles: str, wanted: str, place: Place) -> Scans:
    sized = {n: found for n, heading in enumerate(header) if (found := _size_heading(heading))}
    parts = [part for part, _ in sized.values()]
    if len(set(parts)) < len(parts) or len({parse_unit(unit) for _, unit in sized.values() if unit}) > 1:
        names = ", ".join(repr(header[n]) for n in sized)
        raise InputError.at(place, f"the sizes {names} repeat each other, or differ in unit; keep one kind")
    positions = _value_columns(header, wanted, place)
    sizes, values, heading = _numbers(rows, list(sized)), _numbers(rows, positions).T, header[positions[0]]
    count = len(np.unique(sizes, axis=0))
    layout = f"a table, a row a bin, '{heading}'" + (f" to '{header[positions[-1]]}'" if len(positions) > 1 else "")
    if len(positions) == 1 and 1 < count < len(sizes) and np.array_equal(sizes[count:], sizes[:-count]):
        if len(sizes) % count:
            raise InputError.at(rows[-1][0], "the last scan is cut short; remove it")
        sizes, values = sizes[:count], values.reshape(-1, count)  # One scan follows another.
    size_words = "; ".join(header[n] for n in sized)
    if parts == ["centre"]:
        parts = [scans.part_in(size_words, comments=titles)]
    in_bin = Density() if _is_value_heading(heading) else None
    return Scans(
        layout=layout,
        place=place,
        values=values,
        density=scans.density_in(heading, titles) or (None if scans.densities_in(f"{heading}; {titles}") else in_bin),
        unit=scans.value_unit_in(re.sub(r"^N\(D\)", "", heading)) or scans.value_unit_in(titles),
        sizes=dict(zip(parts, sizes.T, strict=True)),
        size_kind=scans.size_kind_in(size_words) or scans.size_kind_in(f"{heading}; {titles}"),
        size_unit=next((unit for _, unit in sized.values() if unit), "") or scans.size_unit_in(titles),
        lines=tuple(own.line for own, _ in rows[: len(sizes)]),
    )


def _has_row_per_bin(header: list[str], rows: list[Row], found: list[bin_columns.Bins], place: Place) -> bool:
    sized = [n for n, heading in enumerate(header) if _size_heading(heading)]
    if not any(NUMERIC.fullmatch(cells[n]) for n in sized for _, cells in rows):
        return False
    if any(bins.template == "{}" and not bins.are_counted() for bins in found):
        cause = "the sizes may run along this header or down the table; head a column of times 'time', or scans 1, 2, 3"
        raise InputError.at(place, cause)
    return True


def _header_in(lines: list[Line], n: int) -> tuple[list[str], str, int]:
    """Line n as a header, with any units from the next: its headings, its delimiter, and the line where rows begin."""
    place, text = lines[n][0], table_header.text_of(lines[n][1])
    delimiter, below = table_cells.delimiter_of(text), table_header.text_of(lines[n + 1][1])
    header = table_header.loose_cells(text, delimiter, place)
    units = [unit.strip("[]") for unit in table_header.loose_cells(below, delimiter, place)]
    are_units = all(parse_unit(unit) and unit != "1" for unit in units if unit not in ("", "-"))
    if len(units) != len(header) or not are_units:
        return header, delimiter, n + 1
    with_units = [f"{name} [{unit}]" if unit.strip("-") else name for name, unit in zip(header, units, strict=True)]
    return with_units, delimiter, n + 2


def _is_row_of_numbers(line: Line) -> bool:
    is_comment = table_cells.comment_text(line[1]) is not None
    return not is_comment and table_cells.count_numbers(line[1]) > 0.6 * len(table_cells.words(line[1]))


def _find_header(lines: list[Line], file: str, needs: str) -> int:
    """The first line that speaks of sizes above a row of numbers. A title may too, but has another number of cells."""
    candidates, as_wide = [], []
    for n in range(len(lines) - 1):
        if n and all(map(_is_row_of_numbers, lines[n - 1 : n + 2])):
            break
        header, delimiter, first = _header_in(lines, n)
        below = [(place, line) for place, line in lines[first : first + 20] if table_cells.comment_text(line) is None]
        if not below or not table_cells.count_numbers(below[0][1]):
            continue
        if bin_columns.bins_among(header) or any(map(_size_heading, header)):
            candidates.append(n)
            place, line = below[0]
            own_delimiter = table_cells.delimiter_of(line)
            if len(table_header.loose_cells(line, own_delimiter, place)) == len(header):
                if own_delimiter == delimiter and below[0] == lines[first]:
                    return n
                as_wide.append(n)
    if not candidates:
        raise InputError.at(Place(file, 1), f"no header row has a known name; the table needs {needs}")
    return (as_wide or candidates)[0]


def read_table_scans(texts: list[str], file: str, wanted: str, needs: str) -> Scans:
    lines = table_cells.filled_rows(texts, file)
    n = _find_header(lines, file, needs)
    header, delimiter, first_row = _header_in(lines, n)
    place, found = lines[n][0], bin_columns.bins_among(header)
    rows = _rows_below(lines[first_row:], delimiter, len(header))
    titles = [table_header.text_of(title) for _, title in lines[:n]]
    if _has_row_per_bin(header, rows, found, place):
        return _from_rows_of_bins(header, rows, "\n".join(titles), wanted, place)
    for own, cells in rows:
        if _SUMMARY.match(cells[0]):
            raise InputError.at(own, f"the row '{cells[0]}' is no scan; remove it")
    bins = bin_columns.choose_bins(found, header, wanted, place)
    first = bins.positions[0]
    corners = [heading for heading in header[:first] if _size_heading(heading) or scans.density_in(heading)]
    layout = f"a table, a row a scan, '{header[first]}' to '{header[bins.positions[-1]]}'"
    words = "; ".join([header[first], *corners])
    return bin_columns.scans_of(layout, place, _numbers(rows, bins.positions), [bins], words, titles)
