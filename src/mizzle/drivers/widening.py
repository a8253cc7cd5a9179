"""Putting right a bound that a collision rate has passed.

Realizations that never met the peak are biased too, so none is kept: the run begins anew, under wider bounds.
"""

from collections.abc import Callable
from pathlib import Path

from mizzle.errors import Breach, RunError
from mizzle.io import files

_FACTOR, _BREACHED = "bound_widening.txt", ".breached"
_STEP, _WIDEST = 8.0, 4096.0


def factor(data: Path) -> float:
    return float((data / _FACTOR).read_text()) if (data / _FACTOR).exists() else 1.0


def note(data: Path, breach: Breach) -> None:
    """For any rank to call. The next run acts on it."""
    if factor(data) >= _WIDEST:
        raise RunError(
            f"{breach}, even {_WIDEST:.0f} times wider: it has a narrow peak, or grows without limit; "
            "smooth or cap it, or set collision_engine='events'"
        ) from None
    (data / _BREACHED).touch()


def begin_anew(data: Path, start: Callable[[], None]) -> str:
    """If a breach was noted. Returns what was done."""
    if not (data / _BREACHED).exists():
        return ""
    wider = _STEP * factor(data)
    start()
    files.write_text(data / _FACTOR, f"{wider:g}\n")
    return (
        f"The collision kernel passed a bound that its samples gave. The run begins anew with bounds {wider:g} times "
        f"wider; what it had is in {data / 'earlier'}."
    )
