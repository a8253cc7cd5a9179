"""Units as instruments and archives spell them: #/cm³, 1/(m^3 mm), m s-1, hPa, degC."""

import re
from typing import NamedTuple

Powers = tuple[int, int, int, int]  # Of m, kg, s and K.


class Unit(NamedTuple):
    """A value in this unit is value * factor + offset in SI."""

    factor: float
    powers: Powers
    offset: float = 0.0


NUMBER: Powers = (0, 0, 0, 0)
LENGTH: Powers = (1, 0, 0, 0)
_SYMBOLS: dict[Powers, dict[str, float]] = {
    NUMBER: {"1|#|n|no|number|particles?|drops?|counts?|fraction|unitless|std|stp": 1.0, "%|percent|pct": 0.01},
    LENGTH: {
        "nm|nanomet(er|re)s?": 1e-9,
        "um|microns?|micromet(er|re)s?": 1e-6,
        "mm|millimet(er|re)s?": 1e-3,
        "cm|centimet(er|re)s?": 1e-2,
        "m|met(er|re)s?|gpm|masl|asl|msl|agl": 1.0,
        "km|kilomet(er|re)s?": 1e3,
        "ft|feet": 0.3048,
    },
    (3, 0, 0, 0): {"cc|ccm|ml": 1e-6, "l|lit(er|re)s?": 1e-3},
    (0, 1, 0, 0): {"kg": 1.0, "g": 1e-3, "mg": 1e-6, "ug": 1e-9},
    (0, 0, 1, 0): {"s|secs?|seconds?": 1.0, "mins?|minutes?": 60.0, "h|hrs?|hours?": 3600.0, "days?": 86400.0},
    (-1, 1, -2, 0): {"pa|pascals?": 1.0, "hpa|mb|mbar|millibars?": 100.0, "kpa": 1e3},
    (2, 1, -3, 0): {"w": 1.0},
}
_TEMPERATURES = {"k|kelvin": (1.0, 0.0), "c|celsius": (1.0, 273.15), "f|fahrenheit": (5 / 9, 459.67 * 5 / 9)}
_PLAIN = str.maketrans("\u00b5\u03bc\u00b9\u00b2\u00b3\u2074\u207b\u2212\u00b7", "uu1234-- ", "^{}$\u00c2")
_TERM = re.compile(r"(/)|([a-z]+|[#%1])(-?\d)?")


def plain(text: str) -> str:
    """In ASCII: `µm⁻¹` is `um-1`."""
    return text.translate(_PLAIN)


def parse_unit(text: str) -> Unit | None:
    """None if it is not known. All that follows a slash divides."""
    text = plain(text).lower().replace("**", "").strip()
    text = re.sub(r"[ _](since|from|after|above|a\.?[sg]\.?l|a?msl)\b.*", "", text)
    for names, (factor, offset) in _TEMPERATURES.items():
        if re.fullmatch(rf"(\u00b0|\u00ba|deg(rees?)?)?[ _]?({names})", text):
            return Unit(factor, (0, 0, 0, 1), offset)
    text = re.sub(r"(?<![a-z])per(?![a-z])|(?<=^1)(?=\()", "/", text)
    if re.sub(r"[\s_().*]", "", _TERM.sub("", text)) or not _TERM.search(text):
        return None
    factor, powers, sign = 1.0, [0, 0, 0, 0], 1
    for slash, symbol, exponent in _TERM.findall(text):
        if slash:
            sign = -1
            continue
        known = [(own, size) for own, sizes in _SYMBOLS.items() for names, size in sizes.items()
                 if re.fullmatch(names, symbol)]  # fmt: skip
        power = int(exponent or 1)
        if not known or (sign < 0 and power < 0):
            return None
        factor *= known[0][1] ** (sign * power)
        powers = [total + sign * power * own for total, own in zip(powers, known[0][0], strict=True)]
    return Unit(factor, (powers[0], powers[1], powers[2], powers[3]))


def spellings(heading: str) -> list[tuple[str, str]]:
    """The ways to read a heading as a name and a unit: `w [m/s]`, `w_m_s` and `w m/s` all have (`w`, `m/s`)."""
    heading = plain(heading).strip("\"' ")
    bracketed = re.fullmatch(r"(.+?) *(?:\[(.*)\]|\((.*)\))", heading)
    ways = [(heading, "")]
    if bracketed:
        ways.append((bracketed[1], (bracketed[2] or bracketed[3] or "").strip()))
    else:
        for gap in re.finditer("[_ ,/]+", heading):
            unit = re.sub(r"_(\d)(?=_|$)", r"-\1", heading[gap.end() :])
            unit = unit.replace("_", " " if "-" in unit or re.match("per|deg", unit) else "/")
            if parse_unit(unit):
                ways.append((heading[: gap.start()], unit))
    return [(re.sub(r"[ _.-]+", "_", name).strip("_"), unit) for name, unit in ways]
