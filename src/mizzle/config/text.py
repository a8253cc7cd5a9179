"""The one place where users' files become text, and their numbers become numbers."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

from mizzle.errors import InputError, Place

MAX_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000\f\v]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f]")
# Fortran also reads 1.5-3 as 1.5e-3. Without the point that looks like arithmetic, and is refused.
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+))?|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d+)", re.I | re.A)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if len(data) >= 4 and len(data) % 2 == 0:  # UTF-16 without its mark: every other byte of ASCII is zero.
        for zeros, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
            if zeros.count(0) > 0.8 * len(zeros):
                return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:  # Whatever the code page, its ASCII half is all that carries meaning.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def read_lines(path: Path, max_bytes: int = MAX_BYTES) -> list[str]:
    """The lines of a file in any common encoding and with any line ends."""
    name = str(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError.at(Place(name), "this is not a regular file")
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise InputError.at(Place(name, 1), f"the file is larger than the limit of {max_bytes >> 20} MiB")
        text = _decode(data)
    except OSError as error:
        raise InputError.at(Place(name), f"cannot read the file: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError.at(Place(name, 1), "the file is damaged UTF-16 or UTF-32; save it as UTF-8") from None
    text = _SPACES.sub(" ", text.replace("\ufeff", "").rstrip("\x1a"))
    text = re.sub("\r+\n|[\r\u2028\u2029\x85]", "\n", text)
    if control := _CONTROL.search(text):
        place = Place(name, text.count("\n", 0, control.start()) + 1)
        raise InputError.at(place, f"control character {control.group()!r}: this is not a text file")
    return text.split("\n")


def quoted(text: str) -> str:
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def foreign_character(text: str) -> str:
    """A clause naming the first character that is not ASCII, if any."""
    for character in text:
        if not character.isascii():
            name = unicodedata.name(character, "unknown").lower()
            return f": it holds U+{ord(character):04X} ({name}); type the plain ASCII character"
    return ""


def parse_real(text: str, place: Place) -> float:
    match = _REAL.fullmatch(text) if len(text) < 400 else None
    if not match:
        raise InputError.at(place, f"{quoted(text)} is not a number{foreign_character(text)}")
    digits = match[1] or match[3]
    value = float(f"{digits}e{match[2] or match[4] or 0}")
    if not math.isfinite(value) or (value == 0.0 and float(digits) != 0.0):
        raise InputError.at(place, f"{quoted(text)} is beyond the range of double precision")
    return value
