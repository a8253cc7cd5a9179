"""The attribute table: what a superdroplet carries. Row n of a state array holds a run's attribute n."""

from collections.abc import Callable
from typing import NamedTuple

from mizzle.config.settings import Settings
from mizzle.particles.setup.parameters import RadiusPars
from mizzle.physics.coalescence import NUMBER

# How the drop that a collision forms gets its value; `physics.coalescence` applies them.
KEPT, BY_MASS, BY_VOLUME, COUNTED, SUMMED = "kept", "mean by mass", "volumes add", "by the scheme", "summed"
BY_LARGER = "that of the larger parent"


class Attribute(NamedTuple):
    name: str
    unit: str
    file_name: str  # In snapshots, readers and particle tables.
    merge: str = SUMMED
    initial: float = 0.0  # Unless a particle table gives it, and in data from before the attribute.
    is_wanted: Callable[[Settings], bool] = lambda settings: True


def has_cells_of_air(settings: Settings) -> bool:
    """Each with its own temperature, pressure and vapour."""
    return any(record.PREFIX in ("parcel", "shaft", "host") for record in settings.records())


def _has_solute(settings: Settings) -> bool:
    if has_cells_of_air(settings):
        return True
    pars = settings[RadiusPars]
    if pars.growth_law:
        return pars.growth_law == "koehler"
    return "aerosol" in pars.initap or pars.given("ambient_supersaturation")


# Kernels address the rows up to the number density by position. Those after it are SUMMED, BY_MASS or BY_LARGER.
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
    return tuple(own for own in ATTRIBUTES if own.is_wanted(settings))


def rows_merged(attributes: tuple[Attribute, ...], merge: str) -> int:
    """A bit for each row after the number density that merges in this way."""
    return sum(1 << row for row, own in enumerate(attributes) if row > NUMBER and own.merge == merge)
