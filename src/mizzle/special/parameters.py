"""&special_init_pars and &special_run_pars of the lucky droplet model."""

from mizzle.config.section import choice, integer, logical, positive, real, text, when
from mizzle.physics.parameters import CollisionLawPars, FallPars, water_density

BUILT_IN = "lucky_droplet"


class LuckyPars(FallPars, CollisionLawPars):
    PREFIX = "special"

    special: str = text(BUILT_IN, "'lucky_droplet', or a Python file in the run directory.", stage="start")
    approach: str = choice(
        "I", ("I", "II", "III"), "Draw each wait; search through random positions; or take fixed Monte Carlo steps."
    )
    lrA: bool = logical(False, "The cross-section has (r+r1)^2, not r^2.")
    lrB: bool = logical(False, "The speed is relative to the background's: r^2-r1^2, not r^2.")
    gam_lucky: float = real(
        4 / 3, "", "With neither lrA nor lrB, the rate goes as mass to this power.", low=-10.0, high=10.0
    )
    lMFT: bool = logical(False, "Each wait is its mean.", needs=when("approach", "I"))
    lambda_star1: float = positive(1.0, "s", "1/lambda*, the unit of the waits, instead of n_back.")
    runit: float = positive(1.0, "m", "Background radius r1. With n_back it is in metres, and 10e-6 when absent.")
    reference_radius: float | None = positive(
        None,
        "m",
        "Where growth ends, in the unit of runit, instead of tstart, dt and nt. With n_back and no nt: 50e-6.",
    )
    n_back: tuple[float, ...] = real(
        (),
        "1/m^3",
        "Number density of the background. Several values make a mix of columns.",
        low=1e3,
        high=1e18,
        up_to=1000,
        hint="300 droplets per cubic centimetre is 3e8",
    )
    column_weighting: str = choice(
        "equal", ("equal", "density"), "A column's chance in a mix: equal, or as its n_back."
    )
    rhopmat: float = water_density(1000.0)
    rho_air: float = real(1.0, "kg/m^3", "Density of the air.", low=0.005, high=100.0, hint="air has about 1.2")
    nu_air: float = real(
        1e-5, "m^2/s", "Kinematic viscosity of the air.", low=1e-8, high=1e-2, hint="air has about 1.5e-5"
    )
    gravity: float = positive(9.81, "m/s^2", "Its magnitude.", high=300.0, hint="the Earth's is 9.81")
    box_width: float | None = positive(
        None, "m", "Side of the box; when absent, wide enough.", needs=when("approach", "II")
    )
    box_height: float | None = positive(
        None, "m", "Height of the box; when absent, no floor.", needs=when("approach", "II")
    )
    dt_mc: float | None = positive(None, "s", "The Monte Carlo step.", needs=when("approach", "III"))
    nlucky: int = integer(1, "Lucky droplets that grow together.", low=1, high=30, needs=when("approach", "III"))
    epsilon_luck: float = real(
        0.0, "", "Their number density over n_back, for jumps.", low=0.0, high=1.0, needs=when("approach", "III")
    )
