"""Aerosol, from lognormal modes or a measured table, as segments of dry radius that `initial` draws from.

Activation depends on the small particles and rain on the few large ones. So superdroplets are spread as the root of
dN/dln(a), one to each equal share of that, and weighted to match. Every moment is unbiased.
"""

import numpy as np

from mizzle.compiled import Floats
from mizzle.module import Setup
from mizzle.particles.setup.parameters import RadiusPars
from mizzle.particles.setup.spectra import binned
from mizzle.physics import koehler

_DEVIATES = np.linspace(-5.5, 6.5, 1201)
_FEWEST = 1e5  # Per cubic metre. The cleanest air has a hundred times more.
_MODES = ("aerosol_concentration", "aerosol_radius", "aerosol_sigma", "aerosol_kappa")


def segments(setup: Setup) -> Floats:
    """Rows of the smaller and larger dry radius, kappa, and the concentration."""
    from scipy.special import ndtr

    pars = setup.settings[RadiusPars]
    if pars.aerosol_table:
        setup.settings.without_effect(pars, _MODES[:3], "beside aerosol_table")
        if len(pars.aerosol_kappa) != 1:
            raise pars.error("aerosol_kappa", "give one value, for all of aerosol_table")
        radius, above = binned(setup, pars, "aerosol_table")
        if radius[0] > 1e-4:
            raise pars.error("aerosol_table", "no aerosol is above 100 micrometres; check the unit in the header")
        rows = np.array([radius[1:], radius[:-1], np.full(radius.size - 1, pars.aerosol_kappa[0]), np.diff(above)])
    else:
        pars.require(*_MODES, purpose="for initap='aerosol'")
        modes, parts = [getattr(pars, name) for name in _MODES], []
        if len(set(map(len, modes))) > 1:
            raise pars.error(
                min(_MODES, key=lambda name: len(getattr(pars, name))), "each mode needs a value in all four"
            )
        shares = np.where(_DEVIATES[1:] < 0.0, np.diff(ndtr(_DEVIATES)), -np.diff(ndtr(-_DEVIATES)))
        for concentration, median, sigma, kappa in zip(*modes, strict=True):
            edges = (median * sigma**_DEVIATES).clip(koehler.SMALLEST, 1e-4)
            parts.append([edges[:-1], edges[1:], np.full(shares.size, kappa), concentration * shares])
        rows = np.hstack(parts)
    if not rows[3].sum() >= _FEWEST:
        name = "aerosol_table" if pars.aerosol_table else "aerosol_concentration"
        raise pars.error(name, f"that is {rows[3].sum():.3g} per m^3 in all; 100 per cm^3 is 1e8")
    return rows[:, rows[3] > 0.0]


def draw_table(rows: Floats, is_weighted: bool) -> list[float]:
    """The superdroplets' share below each segment and above the last; then both radii, kappa and weight of each."""
    numbers = rows[3] / rows[3].sum()
    shares = np.sqrt(numbers * np.log(rows[1] / rows[0]).clip(1e-3)) if is_weighted else numbers
    shares = shares / shares.sum()
    return [0.0, *np.cumsum(shares), *np.column_stack((*rows[:3], numbers / shares)).ravel()]
