"""The attribute table: what a superdroplet carries. Row n of a state array holds a run's attribute n."""

from collections.abc import Callable
from typing import NamedTuple

from mizzle.config.settings import Settings
from mizzle.physics.coalescence import NUMBER

# How the drop that a collision forms gets its value; `physics.coalescence` applies them.
KEPT, BY_MASS, BY_VOLUME, COUNTED, SUMMED = "kept", "mean by mass", "volumes add", "by the scheme", "summed"


class Attribute(NamedTuple):
    name: str
    unit: str
    file_name: str  # In snapshots, readers and particle tables.
    merge: str = SUMMED
    initial: float = 0.0  # Unless a particle table gives it, and in data from before the attribute.
    is_wanted: Callable[[Settings], bool] = lambda settings: True


def _has_solute(settings: Settings) -> bool:
    return any(record.PREFIX in ("parcel", "shaft") for record in settings.records())


# Kernels address the rows up to the number density by position. Each after it is an amount in one droplet, SUMMED.
ATTRIBUTES = [
    *(Attribute(axis, "m", f"{axis}p", KEPT) for axis in "xyz"),
    *(Attribute(f"velocity in {axis}", "m/s", f"vp{axis}", BY_MASS) for axis in "xyz"),
    Attribute("radius", "m", "ap", BY_VOLUME),
    Attribute("number density", "1/m^3", "npswarm", COUNTED),
    Attribute("dry volume", "m^3", "vdry", is_wanted=_has_solute),
    Attribute("dry volume times kappa", "m^3", "kappa_vdry", is_wanted=_has_solute),
]
DRY, SOLUTE = NUMBER + 1, NUMBER + 2  # Where a run has them.


def attributes_of(settings: Settings) -> tuple[Attribute, ...]:
    if others := [own.name for own in ATTRIBUTES[NUMBER + 1 :] if own.merge != SUMMED]:
        raise NotImplementedError(f"{others[0]}: store the amount that a collision conserves, and let it be summed")
    return tuple(own for own in ATTRIBUTES if own.is_wanted(settings))
