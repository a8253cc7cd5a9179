"""The ledger of rain: what collisions and condensation have turned into rain, booked where it happens.

Water is a sum of n a**3 here. Every sum is exact, so it does not depend on the order of its terms, on which rank or
thread has booked which, or on where a run was paused.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, as_index, inline, routine
from mizzle.compiled.primitives import float_bits
from mizzle.particles.setup.rules import SET_SHIFT

# The entries. CONDENSED is all the water that rain gains while droplets condense, and CROSSED the number that become
# rain by it. CREATED is rain that comes from no other water. The two self-collections are numbers too.
AUTOCONVERSION, ACCRETION, CONDENSED, CROSSED, CREATED, FALLEN = range(6)
CLOUD_SELFCOLLECTION, RAIN_SELFCOLLECTION, ENTRIES = range(6, 9)

# An entry is a whole number of 2**-1075, in digits of 32 bits that span the range of a double.
_DIGIT_BITS, _DIGITS, _UNIT_EXPONENT = 32, 67, 1075
_DIGIT_MASK, _LEADING_BIT = (1 << _DIGIT_BITS) - 1, 1 << 52


class Ledger(NamedTuple):
    is_kept: bool  # Otherwise nothing may be booked.
    cloud_radius: float  # Droplets are cloud from this radius on,
    rain_radius: float  # and rain from this one on.
    digits: Ints  # A row for each entry of set 0, then for each of set 1, and so on.

    @inline
    def of_set(self, n: int) -> "Ledger":
        return Ledger(self.is_kept, self.cloud_radius, self.rain_radius, self.digits[n * ENTRIES :])

    @inline
    def rain_in(self, radius: float, number: float) -> float:
        return number * radius**3 if radius >= self.rain_radius else 0.0


NOT_KEPT = Ledger(is_kept=False, cloud_radius=math.inf, rain_radius=math.inf, digits=np.zeros((0, 0), np.int64))


def make_ledger(cloud_radius: float, rain_radius: float, sets: int) -> Ledger:
    return Ledger(True, cloud_radius, rain_radius, np.zeros((sets * ENTRIES, _DIGITS), np.int64))


def blank_like(ledger: Ledger) -> Ledger:
    return ledger._replace(digits=np.zeros(ledger.digits.shape, np.int64)) if ledger.is_kept else ledger


def value_of(digits: Ints) -> float:
    """Of one entry, rounded once."""
    whole = sum(digit << _DIGIT_BITS * place for place, digit in enumerate(digits.tolist()) if digit)
    return whole / (1 << _UNIT_EXPONENT)


@routine
def book(digits: Ints, entry: int, amount: float) -> None:
    """Without rounding. A double is its 53 bits of mantissa times 2**(exponent - 1075), and so spans three digits."""
    bits, sign, own = as_index(float_bits(abs(amount))), 1 if amount > 0.0 else -1, digits[entry]
    exponent, mantissa = bits >> 52, bits & (_LEADING_BIT - 1) | _LEADING_BIT
    if exponent == 0:  # Zero, or below 1e-307.
        return
    place, shift = exponent // _DIGIT_BITS, exponent % _DIGIT_BITS
    lower, upper = (mantissa & _DIGIT_MASK >> shift) << shift, mantissa >> _DIGIT_BITS - shift
    first = own[place] + sign * lower
    second = own[place + 1] + sign * (upper & _DIGIT_MASK) + (first >> _DIGIT_BITS)
    own[place], own[place + 1] = first & _DIGIT_MASK, second & _DIGIT_MASK
    own[place + 2] += sign * (upper >> _DIGIT_BITS) + (second >> _DIGIT_BITS)


@routine
def book_rain(ledger: Ledger, radii: Floats, numbers: Floats, ids: Ints, entry: int, sign: float) -> None:
    """All the rain among these superdroplets. With the sign -1 before a process and +1 after it, its work is left."""
    for i in range(ids.size):
        if radii[i] >= ledger.rain_radius:
            digits, number = ledger.of_set(ids[i] >> SET_SHIFT).digits, sign * numbers[i]
            book(digits, entry, number * radii[i] ** 3)
            if entry == CONDENSED:
                book(digits, CROSSED, number)


@routine
def book_mergers(ledger: Ledger, radii: tuple[float, float, float], drops: float, times: float) -> float:
    """So many `drops` have formed, each from one droplet that took `times` others. Returns the water turned to rain.

    `radii` are that droplet's, each other's, and the drop's. Several are taken one by one: the merger that makes rain
    is autoconversion, those before it are self-collection, and those after it accretion.
    """
    (own_radius, other_radius, radius), digits = radii, ledger.digits
    own, each = own_radius**3, other_radius**3
    converted = accreted = among_cloud = among_rain = 0.0
    if other_radius >= ledger.rain_radius:
        accreted, among_rain = (0.0, times) if own_radius >= ledger.rain_radius else (own, times - 1.0)
    elif own_radius >= ledger.rain_radius:
        accreted = times * each
    elif radius >= ledger.rain_radius:
        needed = min(times, max(1.0, np.ceil((ledger.rain_radius**3 - own) / each)))
        converted, accreted, among_cloud = own + needed * each, (times - needed) * each, needed - 1.0
    else:
        among_cloud = times
    if converted:
        book(digits, AUTOCONVERSION, drops * converted)
    if accreted:
        book(digits, ACCRETION, drops * accreted)
    if among_cloud and min(own_radius, other_radius) >= ledger.cloud_radius:
        book(digits, CLOUD_SELFCOLLECTION, drops * among_cloud)
    if among_rain:
        book(digits, RAIN_SELFCOLLECTION, drops * among_rain)
    return drops * (converted + accreted)
