"""The namelist groups of the superdroplets."""

from typing import Any

from mizzle.config.section import (
    RADIUS_HINT,
    Section,
    choice,
    integer,
    logical,
    positive,
    radius,
    real,
    text,
    under,
    when,
)
from mizzle.gas.parameters import UniformGravity
from mizzle.moist.checks import MOST_SUPERSATURATION
from mizzle.physics.fall import STANDARD_FREE_PATH
from mizzle.physics.moist_air import COLDEST, WARMEST
from mizzle.physics.parameters import CollisionLawPars, FallPars, water_density

_PLACED = ("nothing", "random", "origin", "constant", "constant-1", "constant-2", "constant-3")
_MOVING = ("nothing", "zero", "random", "follow-gas", "constant", "constant-1", "constant-2", "constant-3")
TABULATED = ("gamma", "modes", "binned")
_SPECTRA = ("lognormal", "exponential-volume", "random", *TABULATED)
_SIZED = (
    "nothing",
    "constant",
    "constant-1",
    "lognormal",
    "exponential-volume",
    "random",
    "2-size",
    "table",
    "aerosol",
    *TABULATED,
)
_COUNTED = ("nothing", "constant", "constant_luck", "multiplicity", "constant_rhop_swarm", "constant_rhop", "cloud")
_MODES, _CLOUD = under("initap", "modes"), under("initnpswarm", "cloud")
_AEROSOL, _COUPLED = under("initap", "aerosol"), when("lcondensation_rate")
_SIZE_SPECTRUM, _CONTACT = when("loutput_psize_dist"), when("collision_engine", "contact")


def _component(chooser: str, unit: str, number: int) -> Any:
    name = f"constant-{number}" if number else "constant"
    whose = f"ID {number}" if number else "all"
    quantity = "position" if chooser == "initxxp" else "velocity"
    return real(0.0, unit, f"A component of the {quantity} of {whose}.", needs=under(chooser, name))


def _boundary(direction: str) -> Any:
    return choice("p", ("p", "hw", "ref", "rmv"), f"In {direction}: periodic, reflecting (both names), or removing.")


def _spread(direction: str) -> Any:
    return logical(False, f"Let droplets move in {direction} although it has one grid point.", stage="start")


_MEASURED = under("initap", "binned", "aerosol")


class MotionPars(UniformGravity, FallPars):
    PREFIX = "particles"
    IGNORED = (
        "lnocalc_np",
        "lnocalc_rhop",
        "lnostore_uu",
        "lmigration_redo",
        "lcheck_exact_frontier",
        "lmigration_real_check",
    )

    initxxp: tuple[str, ...] = choice(
        ("nothing",), _PLACED, "Initial positions, applied in order.", up_to=5, stage="start"
    )
    initvvp: tuple[str, ...] = choice(
        ("nothing",), _MOVING, "Initial velocities, applied in order.", up_to=5, stage="start"
    )
    delta_vp0: float = real(
        1.0, "m/s", "'random' adds up to this to each component.", low=0.0, needs=under("initvvp", "random")
    )
    xp0: float = _component("initxxp", "m", 0)
    yp0: float = _component("initxxp", "m", 0)
    zp0: float = _component("initxxp", "m", 0)
    xp1: float = _component("initxxp", "m", 1)
    yp1: float = _component("initxxp", "m", 1)
    zp1: float = _component("initxxp", "m", 1)
    xp2: float = _component("initxxp", "m", 2)
    yp2: float = _component("initxxp", "m", 2)
    zp2: float = _component("initxxp", "m", 2)
    xp3: float = _component("initxxp", "m", 3)
    yp3: float = _component("initxxp", "m", 3)
    zp3: float = _component("initxxp", "m", 3)
    vpx0: float = _component("initvvp", "m/s", 0)
    vpy0: float = _component("initvvp", "m/s", 0)
    vpz0: float = _component("initvvp", "m/s", 0)
    vpx1: float = _component("initvvp", "m/s", 1)
    vpy1: float = _component("initvvp", "m/s", 1)
    vpz1: float = _component("initvvp", "m/s", 1)
    vpx2: float = _component("initvvp", "m/s", 2)
    vpy2: float = _component("initvvp", "m/s", 2)
    vpz2: float = _component("initvvp", "m/s", 2)
    vpx3: float = _component("initvvp", "m/s", 3)
    vpy3: float = _component("initvvp", "m/s", 3)
    vpz3: float = _component("initvvp", "m/s", 3)
    lnocollapse_xdir_onecell: bool = _spread("x")
    lnocollapse_ydir_onecell: bool = _spread("y")
    lnocollapse_zdir_onecell: bool = _spread("z")
    lcolumn_realizations: bool = logical(
        False,
        "Each vertical column of the box is a realization, with a lucky droplet of its own like ID 1.",
        stage="start",
    )
    bcpx: str = _boundary("x")
    bcpy: str = _boundary("y")
    bcpz: str = _boundary("z")
    ldragforce_dust_par: bool = logical(False, "Drag on the droplets: dv/dt = (u - v)/tau + g.")
    ldragforce_gas_par: bool = logical(False, "Drag on the gas is not modelled.", choices=(False,))
    ldragforce_heat: bool = logical(False, "Heating by drag is not modelled.", choices=(False,))
    ldraglaw_epstein: bool = logical(True, "tau = a rhopmat / (cs0 rho), unless another law is chosen.")
    ldraglaw_purestokes: bool = logical(False, "tau = 2 rhopmat a^2 / (9 rho nu).")
    ldraglaw_simple: bool = logical(False, "tau = tausp.")
    tausp: float | None = positive(None, "s", "A fixed stopping time.", needs=when("ldraglaw_simple"))
    lnu_draglaw: bool = logical(False, "Use nu_draglaw, not the gas's nu, for drag and fall speed.")
    nu_draglaw: float = real(0.0, "m^2/s", "Kinematic viscosity for the droplets.", low=0.0, needs=when("lnu_draglaw"))
    beard_free_path: float = positive(
        STANDARD_FREE_PATH,
        "m",
        "The air's mean free path in Beard's fall speed. In a parcel or a shaft it follows the air, as nu does.",
        high=1e-5,
        needs=when("fall_speed", "beard"),
    )
    particle_integrator: str = choice(
        "auto",
        ("auto", "runge-kutta", "exponential"),
        "The exponential one, for linear drag, has no limit from tau. 'auto' drops that limit for collisions "
        "in still air unless nt, dt, itorder or cdtp_drag is given.",
        formerly="runge-kutta",
    )
    cdtp: float = positive(0.2, "", "The step moves no droplet more than this many cells.")
    cdtp_drag: float = positive(0.2, "", "The Runge-Kutta step is at most this times the shortest tau.")
    ldt_adv_par: bool = logical(True, "Apply cdtp.")
    lparticlemesh_cic: bool = logical(
        True, "Interpolate the gas velocity linearly; with neither this nor TSC, nearest point."
    )
    lparticlemesh_tsc: bool = logical(False, "Interpolate it quadratically.")
    particle_mesh: str = choice(
        "",
        ("", "ngp", "cic", "tsc", "cubic"),
        "Overrides those two. When absent, contacts take 'cubic', of fourth order.",
    )
    interp_pol_rho: str = choice(
        "ngp", ("ngp", "cic", "tsc"), "Interpolation of the gas density; when absent, a cubic mesh serves for it too."
    )
    tstart_release: float | None = real(None, "s", "In a moving gas, the droplets wait in place until this time.")
    lcondensation_rate: bool = logical(False, "The vapour of &ascalar_run_pars gives up what the droplets gain.")
    ascalar_ngp: bool = logical(False, "It does so at the nearest grid point, which is the only way.", needs=_COUPLED)
    G_condensation: float = real(
        0.0,
        "m^2/s",
        "G in the growth law da/dt = G S / a, which is growth_law='diffusion'.",
        low=0.0,
        high=1e-6,
        hint="water in air has about 1e-10",
    )
    rhoa: float = positive(
        1.0,
        "kg/m^3",
        "The air's density in that exchange. When absent outside a Pencil directory, the vapour's rhoa.",
        needs=_COUPLED,
    )
    rain_radius: float = radius(
        50e-6,
        "Where cloud ends and rain begins, in every diagnostic and reader. When absent it is 50 micrometres in any "
        "units. The growth times have their own reference_radius and t10_radius.",
        stage="run",
    )
    loutput_psize_dist: bool = logical(
        False, "Write the size distribution with each row of the time series.", neutral=True
    )
    log_ap_min_dist: float = real(
        0.0, "", "log10 of its smallest radius; -7 when neither end is given.", neutral=True, needs=_SIZE_SPECTRUM
    )
    log_ap_max_dist: float = real(
        6.0, "", "log10 of its largest radius; -2 when neither end is given.", neutral=True, needs=_SIZE_SPECTRUM
    )
    nbin_ap_dist: int = integer(100, "Its bins.", low=1, high=1e5, neutral=True, needs=_SIZE_SPECTRUM)
    nlayer_ap_dist: int = integer(
        12,
        "In a shaft, the size distribution is also written for this many layers, from the ground to the box's top.",
        low=1,
        high=1000,
        neutral=True,
        needs=_SIZE_SPECTRUM,
    )


class RadiusPars(Section):
    PREFIX = "particles_radius"
    IDLE_IN_PENCIL = ("nbin_initdist", "ldt_condensation_off")

    initap: tuple[str, ...] = choice(("nothing",), _SIZED, "Initial radii, applied in order.", up_to=5, stage="start")
    ap0: tuple[float, ...] = radius(
        (), "The radius; of several, each droplet takes one at random.", up_to=100, needs=under("initap", "constant")
    )
    ap1: float | None = radius(None, "Radius of ID 1, the lucky droplet.", needs=under("initap", "constant-1"))
    a0_initdist: float = radius(
        5e-6,
        "The median radius, that of the mean volume, or the mean.",
        needs=under("initap", "lognormal", "exponential-volume", "gamma"),
    )
    sigma_initdist: float = real(
        0.2, "", "Standard deviation of ln a.", low=0.0, high=3.0, needs=under("initap", "lognormal")
    )
    aplow: float | None = radius(None, "The smaller radius.", needs=under("initap", "random", "2-size"))
    aphigh: float | None = radius(None, "The larger radius.", needs=under("initap", "random", "2-size"))
    ip1: int | None = integer(None, "IDs up to this get aplow; npar/2 when absent.", needs=under("initap", "2-size"))
    gamma_shape: float | None = real(
        None, "", "nu in dN/da ~ a^(nu-1) exp(-nu a/a0_initdist).", low=0.5, high=1e4, needs=under("initap", "gamma")
    )
    mode_radius: tuple[float, ...] = radius((), "Median radius of each lognormal mode.", up_to=10, needs=_MODES)
    mode_sigma: tuple[float, ...] = real(
        (),
        "",
        "Its standard deviation of ln a.",
        low=1e-3,
        high=1.0,
        hint="this is ln of the geometric standard deviation",
        up_to=10,
        needs=_MODES,
    )
    mode_concentration: tuple[float, ...] = real((), "1/m^3", "Its droplets.", low=1e-3, up_to=10, needs=_MODES)
    spectrum_table: str = text(
        "", "A measured size distribution: a table, a TSI export, ICARTT or NetCDF.", needs=under("initap", "binned")
    )
    aerosol_concentration: tuple[float, ...] = real(
        (), "1/m^3", "Of each lognormal mode; in a shaft, at the ground.", low=0.0, high=1e13, up_to=10, needs=_AEROSOL
    )
    aerosol_radius: tuple[float, ...] = real(
        (),
        "m",
        "Its median dry radius.",
        low=1e-9,
        high=2e-5,
        hint="this is in metres, so 0.05 micrometres is 0.05e-6",
        up_to=10,
        needs=_AEROSOL,
    )
    aerosol_sigma: tuple[float, ...] = real(
        (),
        "",
        "Its geometric standard deviation.",
        low=1.0,
        high=4.0,
        hint="this is not its logarithm",
        up_to=10,
        needs=_AEROSOL,
    )
    aerosol_kappa: tuple[float, ...] = real(
        (),
        "",
        "Its hygroscopicity.",
        low=0.0,
        high=2.0,
        hint="this is a fraction, and ammonium sulfate has 0.61",
        up_to=10,
        needs=_AEROSOL,
    )
    aerosol_table: str = text("", "A measured distribution of dry sizes, instead of modes.", needs=_AEROSOL)
    table_scan: int | None = integer(
        None, "Which scan of an instrument's file, counted from 1; their mean when absent.", low=1, needs=_MEASURED
    )
    table_last_scan: int | None = integer(
        None, "Take the mean of the scans from table_scan to this one.", low=1, needs=_MEASURED
    )
    table_variable: str = text(
        "", "The NetCDF variable or the column with the size distribution, if there are several.", needs=_MEASURED
    )
    table_quantity: str = text(
        "",
        "What a size distribution's values are, if its file does not say: 'N' (in each bin), 'dN/dlogD', 'dN/dlnD', "
        "'dN/dD' or 'dN/dr', or these with dS or dV. A unit may follow, as in 'dN/dlogD cm-3'.",
        needs=_MEASURED,
    )
    table_sizes: str = text(
        "", "What a size distribution's sizes are, if its file does not say, as in 'diameter nm'.", needs=_MEASURED
    )
    table_diameters: tuple[float, ...] = real(
        (),
        "m",
        "The edges of a size distribution's bins, or their centres, if its file does not have them.",
        low=0.0,
        high=0.04,
        hint="these are in metres, so 2 micrometres is 2e-6",
        up_to=1000,
        needs=_MEASURED,
    )
    ap_cut_low: float | None = radius(None, "The spectrum has no droplet below this.", needs=under("initap", *_SPECTRA))
    ap_cut_high: float | None = radius(None, "Nor above this.", needs=under("initap", *_SPECTRA))
    particle_table: str = text("", "CSV file with a row for each superdroplet.", needs=under("initap", "table"))
    spectrum_sampling: str = choice(
        "constant-multiplicity",
        ("constant-multiplicity", "log-bins"),
        "'log-bins' puts one superdroplet in each of npar bins of ln a, weighted to match, and so resolves the tail. "
        "When absent, aerosol is weighted in a way of its own.",
        needs=under("initap", *_SPECTRA, "aerosol"),
    )
    rhopmat: float = water_density(1.0)
    growth_law: str | None = choice(
        None,
        ("koehler", "diffusion"),
        "How droplets grow in air of known humidity: with curvature and solute, or by da/dt = G_condensation S / a. "
        "When absent it is 'koehler', except for droplets other than aerosol in vapour on the grid.",
        stage="start",
    )
    ambient_supersaturation: float | None = real(
        None,
        "",
        "Droplets in a box grow in air that is held at this supersaturation; 0 is saturated.",
        low=-0.99,
        high=MOST_SUPERSATURATION,
        hint="this is a fraction and not per cent, so 0.2 % is 0.002",
        stage="start",
    )
    ambient_temperature: float = real(
        283.15,
        "K",
        "Temperature of the air that ambient_supersaturation holds.",
        low=COLDEST,
        high=WARMEST,
        hint="this is in kelvin, so 10 degrees Celsius is 283.15",
        stage="start",
    )
    ambient_pressure: float = real(
        85000.0,
        "Pa",
        "Pressure of the air that ambient_supersaturation holds.",
        low=1e4,
        high=1.2e5,
        hint="this is in Pa, so 850 hPa is 85000.",
        stage="start",
    )
    koehler_accommodation: float = positive(
        1.0, "", "The mass accommodation coefficient of Koehler growth in a box.", high=1.0
    )
    koehler_tolerance: float = real(
        1e-3, "", "The relative error in a step of the solver of condensation in a box.", low=1e-7, high=0.03
    )
    lcondensation_par: bool = logical(
        False, "Condensation; it needs lcondensation_simplified or lcondensation_rate too."
    )
    lcondensation_simplified: bool = logical(False, "da/dt = GS_condensation / a.")
    GS_condensation: float = real(
        0.0, "m^2/s", "The growth parameter.", low=0.0, high=1e-3, needs=when("lcondensation_par")
    )
    lcondensation_rate: bool = logical(
        False, "da/dt = G_condensation S / a, in the vapour of &ascalar_run_pars.", needs=when("lcondensation_par")
    )
    apmin: float = real(
        0.0, "m", "Evaporation slows to a halt at this radius.", low=0.0, high=1e-3, hint=RADIUS_HINT, needs=_COUPLED
    )
    tau_damp_evap: float = real(
        0.0, "s", "A smaller droplet grows back to it in this time; 0 is never.", low=0.0, needs=_COUPLED
    )
    tstart_condensation_par: float = real(0.0, "s", "Condensation begins.", needs=when("lcondensation_par"))


class NumberPars(Section):
    PREFIX = "particles_number"

    initnpswarm: str = choice(
        "nothing", _COUNTED, "How the number density n of each superdroplet is set.", stage="start"
    )
    np_swarm0: float = positive(
        1.0, "1/m^3", "n: multiplicity over cell volume.", needs=under("initnpswarm", "constant", "constant_luck")
    )
    np_swarm0_luck: float = positive(1.0, "1/m^3", "n of ID 1.", needs=under("initnpswarm", "constant_luck"))
    xi0: float = positive(
        1.0,
        "",
        "Multiplicity: droplets in a superdroplet. With 'cloud' it sizes a box that is not given.",
        needs=under("initnpswarm", "multiplicity", "cloud"),
    )
    xi_luck: float | None = positive(
        None, "", "Multiplicity of ID 1; xi0 when absent.", needs=under("initnpswarm", "multiplicity")
    )
    rhop_swarm0: float = positive(
        1.0,
        "kg/m^3",
        "Water density of each superdroplet, or with 'constant_rhop' of the cloud.",
        needs=under("initnpswarm", "constant_rhop_swarm", "constant_rhop"),
    )
    concentration: float | None = real(
        None,
        "1/m^3",
        "Droplets in the cloud; when absent, as the modes or bins have it.",
        low=1e4,
        hint="100 per cm^3 is 1e8",
        needs=_CLOUD,
    )
    water_content: float | None = positive(
        None, "kg/m^3", "The cloud's water, instead.", high=0.05, hint="1 g/m^3 is 1e-3", needs=_CLOUD
    )
    llog10_for_admom_above10: bool = logical(True, "admom12 to admom24 are printed as their log10.", neutral=True)


class CoagulationPars(CollisionLawPars):
    PREFIX = "particles_coag"
    IGNORED = ("luser_random_number_wrapper",)

    ldroplet_coagulation: bool = logical(False, "Droplets collide and coalesce.")
    tstart_droplet_coagulation: float | None = real(None, "s", "They do from this time on, and T counts from it.")
    droplet_coagulation_model: str | None = choice(
        None,
        ("shima", "standard"),
        "The paper's scheme, or Pencil's asymmetric one, which a Pencil directory gets when absent.",
    )
    lcoag_simultaneous: bool = logical(False, "If given, T with 'shima' and F with 'standard'.")
    collision_engine: str = text(
        "auto",
        "'spectrum', 'events', 'steps', 'auto' for the fastest that is exact; or 'contact', for real droplets.",
        any_case=True,
    )
    lcount_collisions_only: bool = logical(
        False, "Contacts are counted, and change nothing; see read.kernel.", needs=_CONTACT
    )
    nbin_kernel: int = integer(
        10,
        "Bins of ln a for that count, where over 32 radii differ.",
        low=1,
        high=32,
        needs=when("lcount_collisions_only"),
    )
    lshared_background: bool = logical(
        False, "Each realization is one lucky droplet, ID 1. All fall through the same others, which never change."
    )
    pair_sampling: str = choice("all", ("all", "linear"), "All pairs in a cell, or Shima's random disjoint pairs.")
    cdtpcoag: float = positive(
        0.2,
        "",
        "If given, it bounds a droplet's chance of a collision in a step. Linear sampling's sub-steps scale with it.",
    )
    max_substeps: int = integer(
        10_000,
        "Most sub-steps of a cell; coalescences lost beyond it are reported.",
        low=1,
        high=1e6,
        needs=when("pair_sampling", "linear"),
    )
    lconstant_kernel_test: bool = logical(False, "The same as collision_kernel='constant'.")
    llinear_kernel_test: bool = logical(False, "The same as collision_kernel='linear'.")
    lproduct_kernel_test: bool = logical(False, "The same as collision_kernel='product'.")
    lnoselfcollision: bool = logical(True, "Droplets within a superdroplet never collide.", choices=(True,))
    lremove_particle: bool = logical(False, "A pair of equal multiplicity always merges, not only at xi <= 1.")
    lremove_particle_phys: bool = logical(True, "With F no multiplicity ever changes, and water is not conserved.")
    reference_radius: float = radius(5e-5, "T is the first time that a droplet reaches this.")
    reference_multiplicity: float | None = positive(
        None, "", "Droplets that must reach it; when absent, half of one, or of the multiplicity given if that is less."
    )
    lcheck_reference_radius: bool = logical(False, "Record T in a single run; an ensemble always does.")
    lstop_at_reference_radius: bool = logical(False, "End the realization at T.")
    lcheck_t10: bool = logical(False, "Record t10, when t10_fraction of the water is first in drops above t10_radius.")
    lstop_at_t10: bool = logical(False, "End the realization at t10; with both stops, at the later.")
    t10_radius: float = radius(40e-6, "See lcheck_t10.")
    t10_fraction: float = positive(0.1, "", "See lcheck_t10.", high=1.0)
    lcollision_output: bool = logical(False, "Log the collisions of realization 0 in collisions.dat.", neutral=True)
