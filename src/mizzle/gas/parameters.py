"""The namelist groups of the air."""

from mizzle.config.section import Section, choice, integer, logical, positive, real, under
from mizzle.module import Setup

_FLOWS = ("nothing", "zero", "0", "const_uu", "TG", "Beltrami-x", "Beltrami-y", "Beltrami-z", "sinwave-x")
_PRESCRIBED = under("kinematic_flow", "ABC", "TG")
_HELICAL = under("iforce", "helical")


class EosPars(Section):
    PREFIX = "eos"
    IGNORED = ("mu", "cp", "error_cp")  # They fix a temperature, which nothing here uses.

    rho0: float = positive(1.0, "kg/m^3", "Reference density; that of the air when there is no density module.")
    cs0: float = positive(1.0, "m/s", "Sound speed at rho0.")
    gamma: float = real(5 / 3, "", "cs^2 = cs0^2 (rho/rho0)^(gamma-1); 1 is isothermal.", low=0.1, high=10.0)


class UniformGravity(Section):
    """The same names are separate variables for the gas and for the particles."""

    gravx_profile: str = choice("", ("", "zero", "const", "plain"), "'const' or 'plain' switches gravx on.")
    gravz_profile: str = choice("", ("", "zero", "const", "plain"), "'const' or 'plain' switches gravz on.")
    gravx: float = real(0.0, "m/s^2", "Signed acceleration in x.")
    gravz: float = real(0.0, "m/s^2", "Signed acceleration in z.")

    def acceleration(self, setup: Setup) -> tuple[float, float, float]:
        for axis in "xz":
            profile = getattr(self, f"grav{axis}_profile")
            if profile in ("", "zero"):
                setup.settings.without_effect(
                    self, [f"grav{axis}"], f"without grav{axis}_profile='const'", profile == "zero"
                )
        return (
            self.gravx * (self.gravx_profile in ("const", "plain")),
            0.0,
            self.gravz * (self.gravz_profile in ("const", "plain")),
        )


class GravityPars(UniformGravity):
    PREFIX = "grav"

    lgravx_gas: bool = logical(True, "The gas feels gravx.")
    lgravz_gas: bool = logical(True, "The gas feels gravz.")


class ViscosityPars(Section):
    PREFIX = "viscosity"

    nu: float = real(0.0, "m^2/s", "Kinematic viscosity.", low=0.0, stage="run")
    ivisc: str = choice("nu-const", ("nu-const",), "The viscosity is constant.", stage="run")


class HydroPars(Section):
    PREFIX = "hydro"
    IDLE_IN_PENCIL = ("inituu", "rescale_uu")  # In run.in they only serve lreinitialize_uu.

    inituu: tuple[str, ...] = choice(
        ("nothing",),
        _FLOWS,
        "Initial flows, added up in order; 'zero', 'const_uu' and 'TG' replace those before.",
        up_to=5,
        stage="start",
    )
    ampluu: tuple[float, ...] = real((0.0,) * 5, "m/s", "Amplitude of each.", length=5, stage="start")
    kx_uu: tuple[float, ...] = real((1.0,) * 5, "1/m", "Wavenumber of each in x.", length=5, stage="start")
    ky_uu: tuple[float, ...] = real((1.0,) * 5, "1/m", "Wavenumber of each in y.", length=5, stage="start")
    kz_uu: tuple[float, ...] = real((1.0,) * 5, "1/m", "Wavenumber of each in z.", length=5, stage="start")
    uu_const: tuple[float, ...] = real(
        (0.0,) * 3, "m/s", "A uniform flow.", length=3, needs=under("inituu", "const_uu")
    )
    lupw_uu: bool = logical(
        False, "Advect the velocity by fifth-order upwind differences, which damp the grid's scale.", stage="run"
    )
    lremove_mean_momenta: bool = logical(False, "Take the mean momentum out after each step.", stage="run")
    lreinitialize_uu: bool = logical(
        False, "A run goes on from the velocity that it has.", choices=(False,), stage="run"
    )
    dspec: float = real(0.0, "s", "Time between energy spectra; 0 for none.", low=0.0, stage="run", neutral=True)
    kinematic_flow: str = choice(
        "none", ("none", "ABC", "TG"), "A steady flow, instead of solving for the gas.", stage="run"
    )
    ampl_kinflow: float = real(1.0, "m/s", "Multiplies it; 'TG' peaks at twice this.", needs=_PRESCRIBED)
    kx_uukin: float = real(1.0, "1/m", "Its wavenumber in x.", needs=_PRESCRIBED)
    ky_uukin: float = real(1.0, "1/m", "Its wavenumber in y.", needs=_PRESCRIBED)
    kz_uukin: float = real(1.0, "1/m", "Its wavenumber in z.", needs=_PRESCRIBED)
    ABC_A: float = real(1.0, "", "Of the wave along z.", needs=under("kinematic_flow", "ABC"))
    ABC_B: float = real(1.0, "", "Of the wave along x.", needs=under("kinematic_flow", "ABC"))
    ABC_C: float = real(1.0, "", "Of the wave along y.", needs=under("kinematic_flow", "ABC"))


class DensityPars(Section):
    PREFIX = "density"

    initlnrho: str = choice(
        "nothing", ("nothing", "zero", "const_rho", "const_lnrho", "sinwave-x"), "'nothing' leaves rho0.", stage="start"
    )
    rho_const: float = positive(1.0, "kg/m^3", "The density.", needs=under("initlnrho", "const_rho"))
    lnrho_const: float = real(
        0.0, "", "Its logarithm.", low=-200.0, high=200.0, needs=under("initlnrho", "const_lnrho", "sinwave-x")
    )
    ampllnrho: float = real(
        0.0, "", "Amplitude of the wave.", low=-10.0, high=10.0, needs=under("initlnrho", "sinwave-x")
    )
    lupw_lnrho: bool = logical(False, "Advect the density by upwind differences.", stage="run")
    kx_lnrho: float = real(1.0, "1/m", "Its wavenumber.", needs=under("initlnrho", "sinwave-x"))


class ForcingPars(Section):
    PREFIX = "forcing"

    iforce: str = choice("zero", ("zero", "helical"), "A random plane wave, kicked in after each step.", stage="run")
    force: float = real(0.0, "", "Amplitude f0; the power per mass is f0^2 kav cs0^3 / 4.", needs=_HELICAL)
    force_power: float | None = positive(
        None, "W/kg", "The power, and so the mean dissipation, instead of force.", needs=_HELICAL
    )
    relhel: float = real(1.0, "", "Relative helicity; 0 is none.", low=-1.0, high=1.0, needs=_HELICAL)
    lscale_kvector_tobox: bool = logical(False, "Multiply the vectors of k.dat by 2 pi / L.", needs=_HELICAL)
    kforce: int = integer(
        3, "Without k.dat: the radius of the shell of wavevectors, in 2 pi / L.", low=1, high=30, needs=_HELICAL
    )
    tforce_start: float = real(0.0, "s", "Forcing begins.", needs=_HELICAL)
    tforce_stop: float = real(1e37, "s", "Forcing ends.", needs=_HELICAL)


def is_prescribed(setup: Setup) -> bool:
    return setup.settings[HydroPars].kinematic_flow != "none"


def solves_for_gas(setup: Setup) -> bool:
    is_kinematic = is_prescribed(setup) or setup.settings.build.module("HYDRO") == "hydro_kinematic"
    return HydroPars in setup.settings and not is_kinematic
