"""Size spectra as tables of narrow segments, in each of which the radius is uniform."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import LARGEST_RADIUS, SMALLEST_RADIUS
from mizzle.module import Setup
from mizzle.particles.setup.initial import GUIDES
from mizzle.particles.setup.measured import read_bins
from mizzle.particles.setup.parameters import RadiusPars

_RATIO = 1.005  # Of a segment's ends, at most. Moments are then right to about 2e-5.
_RAREST, _FINEST = 1e-20, 1e-9  # The shares of the droplets that may be left out above, and below.


class Spectrum(NamedTuple):
    radius: Floats  # Falling.
    above: Floats  # The share of the droplets above each, from 0 to 1.
    concentration: float = 0.0  # If the spectrum comes with one.

    def mean_cube(self) -> float:
        a, b = self.radius[:-1], self.radius[1:]
        return float((np.diff(self.above) * (a + b) * (a * a + b * b)).sum() / 4.0)


NO_SPECTRUM = Spectrum(np.zeros(2), np.array([0.0, 1.0]))


def _sampled(survival: Callable[[Floats], Floats], centres: list[tuple[float, float]]) -> tuple[Floats, Floats]:
    """`centres` are the radius and relative width of each mode, around which a narrow one needs finer segments."""
    radius = np.geomspace(LARGEST_RADIUS, SMALLEST_RADIUS, int(math.log(LARGEST_RADIUS / SMALLEST_RADIUS, _RATIO)))
    finer = [centre * np.exp(width * np.linspace(-7.0, 10.0, 1700)) for centre, width in centres if width < 0.1]
    radius = np.unique(np.concatenate([radius, *finer]))[::-1]
    return radius, survival(radius)


def binned(setup: Setup, pars: RadiusPars, parameter: str = "spectrum_table") -> tuple[Floats, Floats]:
    """The falling edges of a measured spectrum's bins, and the concentration above each."""
    if not getattr(pars, parameter):
        raise pars.error("initap", "name the file in spectrum_table")
    setup.core.needs_si(pars, parameter, "a binned spectrum")
    low, high, number = read_bins(setup.settings, pars, parameter)
    radius = np.minimum.accumulate(np.column_stack((high, low))[::-1].ravel().clip(1e-3 * high.min()))
    return radius, np.repeat(np.append(0.0, np.cumsum(number[::-1])), 2)[1:-1]


def _whole(setup: Setup, name: str) -> tuple[Floats, Floats]:
    """Falling radii, and the droplets above each: a concentration for modes and bins, and otherwise a share."""
    from scipy.special import gammaincc, ndtr

    pars = setup.settings[RadiusPars]
    a, sigma, shape = pars.a0_initdist, pars.sigma_initdist, pars.gamma_shape or 1.0
    if name == "binned":
        return binned(setup, pars)
    if name == "random":
        return np.array([pars.aphigh, pars.aplow]), np.array([0.0, 1.0])
    if name == "constant" or (name == "lognormal" and not sigma):
        radii = np.sort(pars.ap0 if name == "constant" else [a])[::-1]
        return np.repeat(radii, 2), np.repeat(np.arange(radii.size + 1.0), 2)[1:-1]
    if name == "exponential-volume":
        return _sampled(lambda r: np.exp(-((r / a) ** 3)), [])
    if name == "gamma":
        return _sampled(lambda r: gammaincc(shape, shape * r / a), [(a, shape**-0.5)])
    if name == "modes" and not len(pars.mode_radius) == len(pars.mode_sigma) == len(pars.mode_concentration):
        raise pars.error("mode_radius", "each mode needs a mode_radius, a mode_sigma and a mode_concentration")
    own = (pars.mode_radius, pars.mode_sigma, pars.mode_concentration) if name == "modes" else ([a], [sigma], [1.0])
    modes = list(zip(*own, strict=True))
    return _sampled(lambda r: np.sum([n * ndtr(np.log(m / r) / s) for m, s, n in modes], 0), [m[:2] for m in modes])


def _straightened(radius: Floats, above: Floats) -> tuple[Floats, Floats]:
    """Each guided share that spans under 1 % in radius becomes one segment, which is far quicker to draw from."""
    edges = np.arange(GUIDES + 1) / GUIDES
    ends = np.interp(edges, above, radius)
    is_kept = np.append(ends[:-1] > 1.01 * ends[1:], True)[(above * GUIDES).astype(int)] | (above == 0.0)
    shares, radii = np.append(above[is_kept], edges[1:-1]), np.append(radius[is_kept], ends[1:-1])
    order = np.lexsort((-radii, shares))
    return radii[order], shares[order]


def tabulate(setup: Setup, name: str) -> Spectrum:
    """The choice `name` of initap, between the cuts."""
    pars = setup.settings[RadiusPars]
    radius, above = _whole(setup, name)
    top, bottom = min(radius[0], pars.ap_cut_high or 1.0), max(radius[-1], pars.ap_cut_low or 0.0)
    inside, ends = (radius <= top) & (radius >= bottom), np.interp((-top, -bottom), -radius, above)
    radius = np.concatenate(([top], radius[inside], [bottom]))
    above = np.maximum.accumulate(
        np.concatenate(([min(ends[0], above[inside].min(initial=math.inf))], above[inside], ends[1:]))
    )
    total = above[-1] - above[0]
    if top < bottom or not total > 0.0:
        raise pars.error("ap_cut_high" if pars.ap_cut_high else "initap", "this leaves the spectrum without droplets")
    above = (above - above[0]) / total
    first = max(0, int(np.searchsorted(above, _RAREST, "right")) - 1)
    last = int(np.searchsorted(above, 1.0 - _FINEST))
    above = np.concatenate(([0.0], above[first + 1 : last], [1.0]))
    radius = radius[first : last + 1].copy()
    if name not in ("binned", "constant") and radius[0] > radius[-1]:
        radius, above = _straightened(radius, above)
    return Spectrum(radius, above, float(total) * (name in ("modes", "binned")))
