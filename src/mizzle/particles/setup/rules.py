"""The constants of a superdroplet run, as the kernels take them."""

from typing import NamedTuple

from mizzle.physics.coalescence import Scheme
from mizzle.physics.collision import CollisionLaw
from mizzle.physics.fall import Medium
from mizzle.physics.moist_air import COLDEST, WARMEST

PERIODIC, REFLECTING, REMOVING = range(3)
# A superdroplet's number is its ID, with its set above; sets are realizations that share a flow.
SET_SHIFT = 40
ID_MASK = (1 << SET_SHIFT) - 1

# How a compiled loop ended. The others are failures.
DONE, PAUSED, NOT_FINITE, UNSTABLE, STEP_TOO_SHORT, TOO_FAST, LOG_OVERFLOW, HALTED = range(8)
BOUND_BREACHED, TOO_LARGE, CROSSED_BOX, OUT_OF_RANGE, NOT_CONVERGED, OUTRAN_GHOSTS = range(8, 14)
TOO_COLD = OUT_OF_RANGE  # Its released name.
FAILURES = {
    NOT_FINITE: "a droplet's position, velocity, radius or number is NaN or infinite",
    UNSTABLE: "the step is too long for the smallest droplet's stopping time, so the run is unstable; "
    "shorten dt or cdtp_drag, or set particle_integrator='exponential'",
    STEP_TOO_SHORT: "the time step fell below dtmin; lower it, or set particle_integrator='exponential'",
    TOO_FAST: "a cell would need over 4e9 trial pairs in one step; shorten dt, or set pair_sampling='linear'",
    LOG_OVERFLOW: "one step had too many collisions for the collision log; shorten dt",
    BOUND_BREACHED: "the collision kernel passed the bound that its samples gave",
    TOO_LARGE: "a droplet has outgrown every size bin; end the run sooner, or set collision_engine='events'",
    CROSSED_BOX: "a droplet and its way in one step span about half the box, so contacts would be missed; "
    "shorten dt, or widen the box",
    OUT_OF_RANGE: f"the air has left the range of {COLDEST:.0f} to {WARMEST:.0f} K, in which droplets can be liquid "
    "and the formulas hold; lower tmax",
    NOT_CONVERGED: "the solver of condensation did not converge; check the droplets' radii and solute",
    OUTRAN_GHOSTS: "a droplet crossed over a cell of the gas in one step; the run is unstable, or the step too long",
}


class Axis(NamedTuple):
    cells: int
    origin: float  # Of cell 0.
    inverse_spacing: float  # 0 if there is no other cell to cross into.
    lower: float
    size: float
    boundary: int
    is_free: bool  # Positions can change: there are several cells, or lnocollapse is set.
    is_moving: bool  # Some velocity can be other than zero.
    gravity: float
    block_start: int  # This rank's cells.
    block_cells: int


Axes = tuple[Axis, ...]


class Motion(NamedTuple):
    medium: Medium
    is_in_gas: bool
    is_exponential: bool  # No stopping time limits the step.
    order: int
    cells_per_step: float  # Infinite if there is no such limit.
    stopping_times_per_step: float


class Collisions(NamedTuple):
    law: CollisionLaw
    scheme: Scheme
    seed: int
    start: float  # Infinite if there are none.
    chance_per_step: float
    limits_chance: bool  # The step bounds a droplet's chance of a collision, and not its growth.
    neighbours: float  # Others in a superdroplet's cell, on average at the start; at least 1.
    water: float  # The sum of n a**3 in a cell, on average at the start; infinite with condensation.
    typical_radius: float  # Of the mean volume, at the start.
    uses_cells: bool = True  # Otherwise droplets meet where their paths do, and the grid's cells play no part.
    is_continuous: bool = False  # Within a step, collisions happen at their exact rates and nothing else does.
    shares_background: bool = False  # Each set is its ID 1, and collects from the others of set 0.
    starts_gently: bool = True  # The first steps after `start` are shorter. The Pencil Code's are not.


class MethodNeeds(NamedTuple):
    """What a collision method asks of the rest of the set-up. The first two are as in `Collisions`."""

    uses_cells: bool = True
    is_continuous: bool = False
    only_counts: bool = False  # Collisions are counted, and change no droplet.
    mesh: str = ""  # The interpolation of a gas, unless the user chooses one.


class Goals(NamedTuple):
    is_followed: bool  # Otherwise only collisions are counted.
    origin: float  # T and t10 count from this time.
    radius: float
    least_number: float  # The number density that must have reached it.
    stops_at_radius: bool
    follows_water: bool
    water_radius: float
    water_fraction: float
    stops_at_water: bool
    background_volume: float  # As a cubed radius. A larger gain is a jump.
    ends_within_step: bool = True  # One cell's collisions can tell that the realization is over.
    least_water: float = 0.0  # t10 takes its fraction of at least this sum of n a**3.
    hopeless_count: float = 0.0  # With so few superdroplets left, a stop can never come.


class Rules(NamedTuple):
    axes: Axes
    motion: Motion
    collisions: Collisions
    goals: Goals
