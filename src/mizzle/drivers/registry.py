"""Every built-in module, in the order in which they are built and called."""

from mizzle.config.core import CorePars
from mizzle.config.section import Section
from mizzle.config.settings import Inputs
from mizzle.gas.density import Density
from mizzle.gas.forcing import Forcing
from mizzle.gas.hydro import Hydro
from mizzle.gas.kinematic import PrescribedFlow
from mizzle.gas.material import EquationOfState, Gravity, Viscosity
from mizzle.module import Module
from mizzle.moist.host import Host
from mizzle.moist.parcel import Parcel
from mizzle.moist.shaft import Shaft
from mizzle.moist.vapour import Vapour
from mizzle.particles.module import Superdroplets
from mizzle.particles.output.diagnostics import ParticleDiagnostics
from mizzle.particles.output.lifted_diagnostics import LiftedDiagnostics
from mizzle.particles.output.rain_diagnostics import RainDiagnostics
from mizzle.particles.output.set_means import SetMeans
from mizzle.particles.output.shaft_spectra import ShaftSpectra
from mizzle.particles.output.stalker import Stalker
from mizzle.particles.setup.water_in_air import WaterInAir
from mizzle.special.lucky_droplet import LuckyDroplet
from mizzle.special.user import with_user_module

MODULES: tuple[type[Module], ...] = (
    WaterInAir,
    EquationOfState,
    Gravity,
    Viscosity,
    Hydro,
    PrescribedFlow,
    Density,
    Forcing,
    Vapour,
    Parcel,
    Shaft,
    Host,
    LuckyDroplet,
    Superdroplets,
    ParticleDiagnostics,
    LiftedDiagnostics,
    RainDiagnostics,
    Stalker,
    ShaftSpectra,
    SetMeans,
)


def declared_sections(kinds: tuple[type[Module], ...]) -> list[type[Section]]:
    return list(dict.fromkeys((CorePars, *(section for kind in kinds for section in kind.SECTIONS))))


def sections_of(inputs: Inputs) -> tuple[tuple[type[Module], ...], list[type[Section]]]:
    """The modules open to a run directory, its own included, and all their sections."""
    kinds = with_user_module(MODULES, inputs)
    return kinds, declared_sections(kinds)
