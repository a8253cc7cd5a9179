"""How the lines of a user's table fall into comments and cells."""

import csv
import re

from mizzle.errors import InputError, Place

NUMERIC = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,]*([ed][+\-\u2212]?\d+)?", re.I)
_COMMENT = re.compile(r"""\s*"?(?:[#!%]+|//)[ \t]?""")
_TRAILING_COMMENT = re.compile(r"""\s[#!][^"]*$""")
_FAILED_CELL = re.compile(r"""\s*"?(#[A-Z\u00a1\u00bf][A-Z/_0]*[!?]|#N/?[AVD]|#{3,})"?\s*([,;\t| ]|$)""")  # #N/A, #REF!
_QUOTED = r'"(?:[^"\\]|""|\\"(?=\S)|\\)*+"'  # A quote within is doubled, or as R writes it, follows a backslash.
_SPACED_CELL = re.compile(rf"{_QUOTED}(?!\S)|'[^']*'(?!\S)|\S+")
_OPEN_QUOTE = re.compile(r'(?:^|[\s,;|])"[^"]*$')
_DELIMITERS = ";\t|, "
_MOST_LINES_IN_A_CELL = 20

Line = tuple[Place, str]


def words(line: str) -> list[str]:
    return [word for word in re.split(r"""[\s;|,"']+""", line) if word]


def count_numbers(line: str) -> int:
    return sum(1 for word in words(line) if NUMERIC.fullmatch(word))


def is_numeric(line: str) -> bool:
    return 0 < count_numbers(line) == len(words(line))


def comment_text(line: str) -> str | None:
    """None if the line is no comment. A spreadsheet's failed cell looks like one, and is not."""
    mark = _COMMENT.match(line)
    if not mark:
        return None
    is_heading = re.match(r"\s*#{3,} +[^\d\s]", line)
    if _FAILED_CELL.match(line) and words(line.strip(" #")) and not is_heading:
        return None
    return line[mark.end() :]


def without_trailing_comment(line: str) -> str:
    return _TRAILING_COMMENT.sub("", line)


def delimiter_of(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line).strip(" ")
    return next((mark for mark in _DELIMITERS if mark in unquoted), " ")


def _unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        return cell[1:-1].strip()
    return cell


def split(line: str, delimiter: str, place: Place) -> list[str]:
    """The cells without their quotes. Empty ones at the end are dropped."""
    try:
        if delimiter == " ":
            cells = _SPACED_CELL.findall(line)
        else:
            padded = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line)  # Columns that were aligned by hand.
            cells = next(csv.reader([padded], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError.at(place, f"cannot split the line into cells ({error}); check its quotes") from None
    cells = [_unquoted(cell.strip()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines_in_row(texts: list[str], first: int) -> int:
    """More than one if a quoted cell holds line breaks. A stray quote must not swallow rows of numbers."""
    text = texts[first]
    if text.count('"') % 2 == 0 or not _OPEN_QUOTE.search(text) or comment_text(text) is not None:
        return 1
    for count, later in enumerate(texts[first + 1 : first + _MOST_LINES_IN_A_CELL], 2):
        inside = later.partition('"')[0]
        if count_numbers(inside) > len(words(inside)) / 2:
            break
        if later.count('"') % 2 == 1:
            return count
    return 1


def filled_rows(texts: list[str], file: str) -> list[Line]:
    """Each row that is not blank, with the place where it begins."""
    rows, first = [], 0
    while first < len(texts):
        count = _lines_in_row(texts, first)
        row = " ".join(texts[first : first + count])
        if row.strip(' \t,;|"'):
            rows.append((Place(file, first + 1), row))
        first += count
    return rows
