"""Every air. A run has the first that its namelists ask for."""

from mizzle.module import Setup
from mizzle.particles.air.air import Air
from mizzle.particles.air.gas import Gas
from mizzle.particles.air.host import HostAir
from mizzle.particles.air.parcel import ParcelAir
from mizzle.particles.air.shaft import ShaftAir
from mizzle.particles.air.still import StillAir

AIRS: list[type[Air]] = [ParcelAir, ShaftAir, HostAir, Gas, StillAir]


def choose_air(setup: Setup) -> Air:
    return next(kind for kind in AIRS if kind.is_wanted(setup))(setup)
