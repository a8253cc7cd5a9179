"""&init_pars and &run_pars: the box, the ensemble, the clock and the output."""

import math
from typing import Any

from mizzle.config.section import Section, choice, integer, logical, positive, real
from mizzle.random import MAX_PLACES, MAX_REALIZATIONS

Triple = tuple[float, float, float]


def _size(direction: str) -> Any:
    return integer(1, f"Grid points in {direction}.", low=1, high=MAX_PLACES, stage="start")


def _ranks(direction: str) -> Any:
    help = f"Ranks that share one realization in {direction}; chosen when absent."
    return integer(None, help, low=1, high=1e7, neutral=True)


def _unit(quantity: str) -> Any:
    return positive(1.0, "", f"Unit of {quantity}, recorded for the readers. Numbers are used as given.", stage="start")


class CorePars(Section):
    IGNORED = (
        *("cvsid", "ip", "lpencil_check*", "lpencil_init", "penc0", "lwrite_aux", "lwrite_2d", "lroot_*"),
        *("dvid", "slice_position", "i[xyz]", "i[xyz][234]", "[xyz]top_slice", "[xyz]bot_slice", "lwrite_slice*"),
        *("random_gen", "ialive", "lprocz_slowest", "lwrite_dim_again", "lini_t_eq_zero_once", "comment_char"),
    )
    IDLE_IN_PENCIL = ("dspec", "ou_spec", "vel_spec", "lsfu")  # Output that is not written.

    nxgrid: int = _size("x")
    nygrid: int = _size("y")
    nzgrid: int = _size("z")
    npar: int = integer(
        0,
        "Superdroplets in one realization. If absent, every droplet of the box's aerosol or initnpswarm='cloud'.",
        stage="start",
    )
    npar_stalk: int = integer(0, "The stalker follows IDs 1 to this.", stage="start", neutral=True)
    nreal: int = integer(
        1,
        "Independent copies of the set-up. Raise it and run again to add more.",
        low=1,
        high=MAX_REALIZATIONS,
        neutral=True,
    )
    nprocx: int | None = _ranks("x")
    nprocy: int | None = _ranks("y")
    nprocz: int | None = _ranks("z")
    xyz0: Triple = real((-math.pi,) * 3, "m", "Lower corner of the box.", length=3, stage="start")
    Lxyz: Triple = real((2 * math.pi,) * 3, "m", "Size of the box.", length=3, low=0.0, stage="start")
    xyz1: Triple | None = real(None, "m", "Upper corner, instead of Lxyz.", length=3, stage="start")
    lperi: tuple[bool, ...] = logical(
        (True,) * 3, "Periodic grid; otherwise points lie on the walls, in half cells.", length=3, stage="start"
    )
    lshift_origin: tuple[bool, ...] = logical((False,) * 3, "Shift the grid by half a cell.", length=3, stage="start")
    tstart: float = real(0.0, "s", "Initial time.", stage="start")
    seed0: int = integer(1812, "Seed of all random numbers.", low=-(2**31), high=2**31 - 1, stage="start")
    lwrite_ic: bool = logical(True, "Write VAR0 and PVAR0.", stage="start", neutral=True)
    unit_system: str = choice(
        "SI",
        ("cgs", "SI"),
        "Numbers are used as given. Laws that need SI refuse cgs.",
        stage="start",
        neutral=True,
        formerly="cgs",
    )
    unit_length: float = _unit("length")
    unit_velocity: float = _unit("velocity")
    unit_density: float = _unit("density")
    unit_temperature: float = _unit("temperature")

    nt: int = integer(10_000_000, "Steps to take in this run; in an ensemble, in each realization.", stage="run")
    dt: float = real(
        0.0, "s", "Fixed time step; 0 is adaptive. To space the output, give dt_output instead.", low=0.0, stage="run"
    )
    dtmax: float = positive(1e37, "s", "Longest adaptive step.", stage="run")
    dtmin: float = real(1e-6, "s", "An adaptive step below this ends the run with an error.", low=0.0, stage="run")
    tmax: float = real(1e33, "s", "The run, or realization, ends once t reaches this.", stage="run")
    itorder: int = integer(3, "Order of the low-storage Runge-Kutta scheme.", choices=(1, 2, 3), stage="run")
    cdt: float = positive(0.9, "", "Courant number of the gas for advection and sound.", stage="run")
    cdtv: float = positive(0.25, "", "Courant number of the gas for viscosity.", stage="run")
    ldt_paronly: bool = logical(False, "Only the particles limit the step.", stage="run")
    tail_probability: float | None = real(
        None,
        "",
        "Sample so that quantiles down to this probability are resolved: of T, or of t10 if only that stops a run.",
        low=1e-30,
        high=0.1,
        stage="run",
    )
    nhistory: int = integer(1000, "Growth histories are kept for this many realizations.", high=1e6, stage="run")

    it1: int = integer(10, "Steps between rows of the time series.", low=1, stage="run", neutral=True)
    dt_output: float | None = positive(
        None,
        "s",
        "Time between rows of the time series, instead of it1. It changes no result, and no choice of engine. "
        "With time steps, a row follows the first step that reaches each multiple. The run's end has a row too.",
        stage="run",
        neutral=True,
    )
    lensemble_means: bool = logical(
        True,
        "With dt_output, an ensemble keeps the mean of each row over its realizations. That can take far longer than "
        "the realizations themselves; with F only realization 0 has rows.",
        stage="run",
        neutral=True,
    )
    isave: int | None = integer(
        None,
        "Steps between restart saves (0: only at the end); when absent, save by wall clock.",
        stage="run",
        neutral=True,
    )
    checkpoint_seconds: float = real(
        60.0,
        "s",
        "Wall time between checkpoints of an ensemble, and saves without isave.",
        low=0.0,
        stage="run",
        neutral=True,
    )
    dsnap: float = real(
        100.0,
        "s",
        "Time between snapshots; if negative, the first time, then six a decade; 0 for none.",
        stage="run",
        neutral=True,
    )
    max_walltime: float = real(
        0.0, "s", "Save and stop after this wall time; 0 is never.", low=0.0, stage="run", neutral=True
    )

    @property
    def seed(self) -> int:
        return self.seed0 % 2**32

    @property
    def si_units(self) -> tuple[float, float, float]:
        """The run's units of length, velocity and density, in SI."""
        length, density = (0.01, 1e3) if self.unit_system == "cgs" else (1.0, 1.0)
        return length * self.unit_length, length * self.unit_velocity, density * self.unit_density

    @property
    def is_si(self) -> bool:
        return all(math.isclose(unit, 1.0) for unit in self.si_units)

    def needs_si(self, record: Section, name: str, what: str) -> None:
        if not self.is_si:
            own = "unit_system='cgs'" if self.unit_system == "cgs" else "other units of length, velocity or density"
            record.refuse(name, f"{what} needs SI units, and start.in has {own}")

    @property
    def layout(self) -> tuple[int | None, ...]:
        return self.nprocx, self.nprocy, self.nprocz
