"""Aerosol, from lognormal modes or a measured table, and the superdroplets that stand for it.

Each mode is cut into strata of dry radius, from the largest down. A superdroplet is drawn from the particles of one
stratum and stands for all of them, so the mode's number is exact and every moment is unbiased. The strata are
narrowest among the giants, but never hold less than one particle. There the superdroplets are real particles, and are
drawn independently. With as many superdroplets as particles, that is true of them all.
"""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.module import Setup
from mizzle.particles.setup.measured import TABLE_SETTINGS
from mizzle.particles.setup.parameters import RadiusPars
from mizzle.particles.setup.spectra import binned
from mizzle.physics import koehler
from mizzle.physics.coalescence import TOLERANCE

_DEVIATES = np.linspace(6.5, -5.5, 1201)  # Of ln(radius), in standard deviations.
_FEWEST = 1e5  # Per cubic metre. The cleanest air has a hundred times more.
_PARAMETERS = ("aerosol_concentration", "aerosol_radius", "aerosol_sigma", "aerosol_kappa")
_FEW_PARTICLES = 5.0  # A mode with fewer in the box is missing from some real boxes, and doubled in others.
_GIANT = 1e-6  # m, dry.
_SHARE_BY_VOLUME = 0.2  # Of the superdroplets. The others follow the number.


class Mode(NamedTuple):
    """Tabulated at falling dry radii, and linear between them."""

    radius: Floats
    above: Floats  # Particles in a cubic metre that are larger.
    kappa: Floats


class Strata(NamedTuple):
    """The superdroplets of one mode in one cell, ranked from the largest."""

    mode: Mode
    ranks: Floats  # How many are larger than each of the mode's radii.
    independent: int  # So many of the largest are equal in multiplicity, and drawn from their strata together.

    @property
    def size(self) -> int:
        return round(self.ranks[-1])

    def number_above(self, rank: float) -> float:
        return float(np.interp(rank, self.ranks, self.mode.above))

    def table(self) -> list[float]:
        """As `initial.draw_aerosol` reads it."""
        columns = np.concatenate((self.ranks, self.mode.above, self.mode.radius, self.mode.kappa))
        return [self.size, self.independent, self.ranks.size, *columns.tolist()]


def read_modes(setup: Setup) -> list[Mode]:
    """A measured table is one mode. Modes without particles are left out."""
    pars = setup.settings[RadiusPars]
    if not pars.aerosol_table:
        setup.settings.without_effect(pars, TABLE_SETTINGS, "without aerosol_table")
    modes = [_measured_mode(setup, pars)] if pars.aerosol_table else _checked_lognormal_modes(pars)
    total = sum(mode.above[-1] for mode in modes)
    if not total >= _FEWEST:
        name = "aerosol_table" if pars.aerosol_table else "aerosol_concentration"
        raise pars.error(name, f"that is {total:.3g} per m^3 in all; 100 per cm^3 is 1e8")
    return [mode for mode in modes if mode.above[-1] > 0.0]


def _measured_mode(setup: Setup, pars: RadiusPars) -> Mode:
    setup.settings.without_effect(pars, _PARAMETERS[:3], "beside aerosol_table")
    if len(pars.aerosol_kappa) != 1:
        raise pars.error("aerosol_kappa", "give one value, for all of aerosol_table")
    radius, above = binned(setup, pars, "aerosol_table")
    if radius[0] > 1e-4:
        raise pars.error("aerosol_table", "no aerosol is above 100 micrometres; check the unit in the header")
    return Mode(radius, above - above[0], np.full(radius.size, pars.aerosol_kappa[0]))


def _checked_lognormal_modes(pars: RadiusPars) -> list[Mode]:
    pars.require(*_PARAMETERS, purpose="for initap='aerosol'")
    values = [getattr(pars, name) for name in _PARAMETERS]
    if len(set(map(len, values))) > 1:
        shortest = min(_PARAMETERS, key=lambda name: len(getattr(pars, name)))
        raise pars.error(shortest, "each mode needs a value in all four")
    return lognormal_modes(pars, _DEVIATES)


def lognormal_modes(pars: RadiusPars, deviates: Floats) -> list[Mode]:
    """Tabulated at these falling standard deviations of ln(radius), and cut off beyond them."""
    from scipy.special import ndtr

    share_above = ndtr(-deviates) - ndtr(-deviates[0])
    share_above /= share_above[-1]
    modes = []
    for concentration, median, sigma, kappa in zip(*(getattr(pars, name) for name in _PARAMETERS), strict=True):
        radius = (median * sigma**deviates).clip(koehler.SMALLEST, 1e-4)
        modes.append(Mode(radius, concentration * share_above, np.full(radius.size, kappa)))
    return modes


def stratify(modes: list[Mode], count: int, volume: float, is_weighted: bool) -> list[Strata]:
    """`count` superdroplets for the particles in `volume`. Unless `is_weighted`, those of a mode are all equal."""
    particles = [volume * np.diff(mode.above) for mode in modes]
    total, mixture = sum(own.sum() for own in particles), _mixture(modes)
    if abs(count - total) < 0.5:  # A box holds a whole number, and a multiplicity of 1.0001 would split when it merges.
        return [_equal_strata(mixture._replace(above=mixture.above * (count / total)), count)]
    if count > total:
        return [_equal_strata(mixture, count)]
    importance = _importance(modes) if is_weighted else particles
    everywhere = _share_out(count, np.concatenate(particles), np.concatenate(importance))
    quotas = [part.sum() for part in np.split(everywhere, np.cumsum([own.size for own in particles])[:-1])]
    counts = _whole_counts(np.array(quotas), np.array([own.sum() for own in particles]), count)
    strata = []
    for mode, own_count, own_particles, own_importance in zip(modes, counts, particles, importance, strict=True):
        if is_weighted and own_count < own_particles.sum() * (1.0 - TOLERANCE):
            strata.append(_weighted_strata(mode, own_count, own_particles, own_importance))
        else:
            strata.append(_equal_strata(mode, own_count))
    return strata


def onset_warnings(modes: list[Mode], sample: list[Strata], volume: float) -> list[str]:
    """Where the sample would start rain at another time than the real particles in `volume`."""
    particles, count = [volume * mode.above[-1] for mode in modes], sum(strata.size for strata in sample)
    real = f"{round(sum(particles)):,} superdroplets are the real particles"
    if count > 1.1 * sum(particles) + 0.5:
        return [
            f"there are {count / sum(particles):.2g} times as many superdroplets as particles, so T and t10 are those "
            f"of a box so many times larger, and too early; {real}"
        ]
    if count > sum(particles) - 0.5:
        return []
    warnings = [
        f"an aerosol mode has {own:.2g} particles in the box. Each realization holds exactly that, where real air has "
        f"a random whole number, so T and t10 may be wrong by a factor of two; widen the box, or note that {real}"
        for own in particles
        if own < _FEW_PARTICLES
    ]
    if all(strata.independent == strata.size for strata in sample):
        warnings += _giant_warnings(sample, volume)
    return warnings


def _giant_warnings(sample: list[Strata], volume: float) -> list[str]:
    """Of equal multiplicities. Rain starts on the largest particles, so a sample that lacks them rains late."""
    real = drawn = 0.0
    for strata in sample:
        mode = strata.mode
        real = max(real, float(np.interp(1.0 / min(volume, 1.0), mode.above, mode.radius)))
        drawn = max(drawn, float(np.interp(strata.number_above(0.5), mode.above, mode.radius)))
    if real < _GIANT or real < 1.5 * drawn:
        return []
    return [
        f"with equal multiplicities the largest dry radius in the sample is about {1e6 * drawn:.2g} micrometres, where "
        f"the air has giants of {1e6 * real:.2g}; rain can then take twice as long as it should; "
        "leave out spectrum_sampling"
    ]


def _mixture(modes: list[Mode]) -> Mode:
    """One mode after another, so that a particle draws its mode too."""
    before = np.cumsum([0.0] + [mode.above[-1] for mode in modes])
    return Mode(
        radius=np.concatenate([mode.radius for mode in modes]),
        above=np.concatenate([mode.above + offset for mode, offset in zip(modes, before, strict=False)]),
        kappa=np.concatenate([mode.kappa for mode in modes]),
    )


def _importance(modes: list[Mode]) -> list[Floats]:
    """Of each interval of radius. Activation depends on the many small particles, and rain on the few large ones.

    So most superdroplets are spread as the root of dN/dln(radius), and the rest as the root of dV/dln(radius).
    """
    by_number, by_volume = [], []
    for mode in modes:
        widths = np.log(mode.radius[:-1] / mode.radius[1:]).clip(1e-3)
        by_number.append(np.sqrt(np.diff(mode.above) * widths))
        by_volume.append(by_number[-1] * mode.radius[:-1] ** 1.5)
    number_scale = (1.0 - _SHARE_BY_VOLUME) / sum(own.sum() for own in by_number)
    volume_scale = _SHARE_BY_VOLUME / sum(own.sum() for own in by_volume)
    return [number_scale * number + volume_scale * volume for number, volume in zip(by_number, by_volume, strict=True)]


def _share_out(count: int, particles: Floats, importance: Floats) -> Floats:
    """Superdroplets in each interval: in proportion to its importance, but no more than its particles."""
    is_full = particles == 0.0
    while not is_full.all():
        shares = importance * (count - particles[is_full].sum()) / importance[~is_full].sum()
        overflows = (shares > particles) & ~is_full
        if not overflows.any():
            return np.where(is_full, particles, shares)
        is_full |= overflows
    return particles


def _whole_counts(quotas: Floats, particles: Floats, total: int) -> list[int]:
    """At least one for each mode, and `total` in all."""
    counts = np.maximum(1, np.rint(quotas)).astype(np.int64)
    while counts.sum() > total:
        counts[counts.argmax()] -= 1
    counts[(particles - counts).argmax()] += total - counts.sum()
    return counts.tolist()


def _equal_strata(mode: Mode, count: int) -> Strata:
    return Strata(mode, ranks=count * (mode.above / mode.above[-1]), independent=count)


def _weighted_strata(mode: Mode, count: int, particles: Floats, importance: Floats) -> Strata:
    shares = _share_out(count, particles, importance)
    ranks = np.append(0.0, np.cumsum(shares))
    first_weighted = int(np.argmax(shares < particles))
    return Strata(mode, ranks=count * (ranks / ranks[-1]), independent=int(ranks[first_weighted]))
