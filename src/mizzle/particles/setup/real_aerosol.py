"""Real aerosol particles, drawn from one table of all the modes, and the family on which their first sizes lie."""

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.particles.setup import aerosol, initial
from mizzle.particles.setup.family import Family, knots_around
from mizzle.particles.setup.initial import Instruction, Program
from mizzle.particles.setup.initial_program import ProgramBuilder
from mizzle.particles.state.attributes import SOLUTE
from mizzle.physics import koehler
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import SPHERE

# A tail may rest on one particle in 1e20, so the lognormal modes reach that far.
_DEVIATES = np.linspace(10.0, -6.0, 1601)
_MODE_SPACING = 2.0**20  # Of radii. No mode spans as much.
_MOST_IN_A_PIECE = 1.3  # The ratio of the particles above the two ends of a piece of a mode.


@kernel
def _lifted_volumes(air: koehler.Ascent, dry: Floats, kappa: float, out: Floats) -> None:
    for i in range(dry.size):
        out[i] = koehler.lifted_radius(air, dry[i], kappa * dry[i]) ** 3


def _one_table(modes: list[aerosol.Mode]) -> tuple[Floats, Floats]:
    """The cube roots of places, and the share of particles before each. Those with most solute come first.

    So the rarest shares are the giants, of whichever mode, and a tail can favour them.
    """
    pieces = []
    for number, mode in enumerate(modes):
        levels = np.floor(np.log(mode.above.clip(1e-300)) / np.log(_MOST_IN_A_PIECE))
        ends = np.unique([0, *(np.flatnonzero(np.diff(levels)) + 1), mode.above.size - 1])
        for first, last in zip(ends[:-1], ends[1:], strict=True):
            solute = (mode.kappa[first] + 1e-6) * (mode.radius[first] * mode.radius[last]) ** 1.5
            own = slice(first, last + 1)
            numbers = np.append(0.0, np.diff(mode.above[own]))
            pieces.append((solute, mode.radius[own] * _MODE_SPACING**number, numbers))
    pieces.sort(key=lambda piece: -piece[0])
    above = np.cumsum(np.concatenate([numbers for _, _, numbers in pieces]))
    return np.concatenate([radii for _, radii, _ in pieces]), above / above[-1]


def _family(builder: ProgramBuilder, modes: list[aerosol.Mode], roots: Floats) -> Family:
    assert builder.air.humidity
    air = koehler.Ascent(*builder.air.humidity.first_cells()[0, 0, :-1].tolist())
    first, places = knots_around(roots.min() ** 3, roots.max() ** 3)
    knots = np.ones((places.size, 1)) * [0.0, *(own.initial for own in builder.attributes[NUMBER + 1 :])]
    for number, mode in enumerate(modes):
        dry = places / _MODE_SPACING ** (3 * number)
        is_own = (dry > 0.5 * mode.radius[-1] ** 3) & (dry < 2.0 * mode.radius[0] ** 3)
        volumes, kappa = np.empty(is_own.sum()), float(mode.kappa[0])
        _lifted_volumes(air, dry[is_own], kappa, volumes)
        knots[is_own, :3] = np.column_stack((volumes, SPHERE * dry[is_own], kappa * SPHERE * dry[is_own]))
    return Family(first, knots)


def real_aerosol_program(builder: ProgramBuilder, program: Program, number: float) -> tuple[Program, Family]:
    """The program, with its strata of aerosol replaced. Every particle gets this number density."""
    modes = builder.modes
    if not builder.radius.aerosol_table:
        modes = [mode for mode in aerosol.lognormal_modes(builder.radius, _DEVIATES) if mode.above[-1] > 0.0]
    roots, above = _one_table(modes)
    family = _family(builder, modes, roots)
    kept = program.lines[~np.isin(program.lines[:, 0], (initial.AEROSOL, initial.MOISTEN))]
    added = [
        Instruction(initial.SET, NUMBER, number),
        Instruction(initial.DRAW, RADIUS),
        Instruction(initial.ON_FAMILY, RADIUS, program.numbers.size, family.first),
    ]
    program = program._replace(
        lines=np.vstack((kept, added)),
        numbers=np.append(program.numbers, family.knots[:, : SOLUTE - NUMBER + 1]),
        radius=roots,
        above=above,
        guide=initial.guide_to(roots, above),
    )
    return program, family
