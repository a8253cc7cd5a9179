"""How well a sample of aerosol can tell the number of droplets that activate."""

import math

import numpy as np

from mizzle.compiled import Floats
from mizzle.moist.lifting import PRESSURE, TEMPERATURE, VAPOUR, Lifting, ground_cell
from mizzle.particles.setup.aerosol import Mode, Strata
from mizzle.physics import koehler, moist_air

_WARNED_FROM = 0.02  # A standard deviation. Under it, errors stay within about 5 %.
_ABOVE_BASE = 10.0  # m. About there the supersaturation peaks.
_DOUBT = (0.7, 0.85, 1.0, 1.2, 1.4)  # Factors on the peak supersaturation, which is only estimated.


def _critical_supersaturations(mode: Mode, kelvin: float) -> Floats:
    return np.sqrt(4.0 * kelvin**3 / (27.0 * (mode.kappa * mode.radius**3).clip(1e-60)))


def _speed_at_cloud_base(lifting: Lifting, air: Floats, supersaturation: float) -> float:
    """0 if the air never gets there. The cells of a shaft saturate at all times, so it takes the highest speed."""
    updraft = lifting.updraft
    if not lifting.is_parcel():
        return float(updraft.speeds.max())
    base = max(0.0, -math.log1p(supersaturation)) / moist_air.humidity_gradient(air[TEMPERATURE]) + _ABOVE_BASE
    beyond = np.flatnonzero(updraft.lifts >= base)
    if beyond.size == 0:
        return max(0.0, float(updraft.speeds[-1]))
    row = max(1, int(beyond[0]))
    # Within a row the square of the speed is linear in the lift.
    return math.sqrt(np.interp(base, updraft.lifts[row - 1 : row + 1], updraft.speeds[row - 1 : row + 1] ** 2))


def _peak_supersaturation(modes: list[Mode], lifting: Lifting, air: Floats, speed: float) -> float:
    """Where condensation first takes up all that the lifting supplies, after Twomey (1959)."""
    pressure, temperature = air[PRESSURE], air[TEMPERATURE]
    vapour = moist_air.vapour_at(pressure, temperature, 0.0)
    law = koehler.diffusion(pressure, temperature, vapour, lifting.latent_heat, lifting.accommodation)
    supply = moist_air.humidity_gradient(temperature) * speed
    drying = moist_air.drying(temperature, vapour, lifting.heating())
    per_radius = drying * 4.0 * math.pi * koehler.WATER / moist_air.dry_density(pressure, temperature, vapour)
    for peak in np.geomspace(1e-5, 0.1, 100):
        uptake = 0.0
        for mode in modes:
            growth = (peak**2 - _critical_supersaturations(mode, law.kelvin) ** 2) / (law.resistance * supply)
            solute = mode.kappa * mode.radius**3
            at_base = np.minimum(solute / law.kelvin, np.sqrt(solute) * (law.resistance * supply) ** -0.25)
            squared = (at_base + growth.clip(0.0)).clip(1e-30)
            rates = (growth > 0.0) * peak * squared / (law.resistance * np.sqrt(squared) + law.kinetic)
            uptake += per_radius * float(np.diff(mode.above) @ rates[1:])
        if uptake > supply:
            break
    return float(peak)


def _variance(strata: Strata, activated: float, volume: float) -> float:
    """Of the sample's count, when the `activated` largest particles in a cubic metre should activate."""
    rank = min(int(np.interp(activated, strata.mode.above, strata.ranks)), strata.size - 1)
    first, end = (0, strata.independent) if rank < strata.independent else (rank, rank + 1)
    low, high = strata.number_above(first), strata.number_above(end)
    share, each = (activated - low) / (high - low), (high - low) / (end - first)
    if each * volume < 1.5:  # Real particles have luck, and no error.
        return 0.0
    return (end - first) * each**2 * max(0.0, share * (1.0 - share))


def activation_warnings(sample: list[Strata], volume: float, lifting: Lifting) -> list[str]:
    """`sample` stands for the particles in `volume`."""
    count = sum(strata.size for strata in sample)
    air = lifting.initial[ground_cell(lifting)]
    peak = moist_air.supersaturation(air[PRESSURE], air[TEMPERATURE], air[VAPOUR])
    if (speed := _speed_at_cloud_base(lifting, air, peak)) > 0.0:
        peak = max(peak, _peak_supersaturation([strata.mode for strata in sample], lifting, air, speed))
    if peak < 1e-9 or count > volume * sum(own.mode.above[-1] for own in sample) - 0.5:
        return []
    relative_variances = []
    for factor in _DOUBT:
        activated = variance = 0.0
        for strata in sample:
            critical = _critical_supersaturations(strata.mode, koehler.kelvin_length(air[TEMPERATURE]))
            own = float(np.interp(factor * peak, critical, strata.mode.above))
            activated, variance = activated + own, variance + _variance(strata, own, volume)
        relative_variances.append(variance / activated**2 if activated else 0.0)
    error = math.sqrt(np.mean(relative_variances))
    if error < _WARNED_FROM:
        return []
    # The error falls as 1/npar with strata, and as its root with independent draws.
    is_stratified = any(strata.independent < strata.size for strata in sample)
    factor = math.ceil((error / 0.01) ** (1 if is_stratified else 2))
    where = "" if lifting.is_parcel() else " in a cell"
    return [
        f"{count:,} superdroplets{where} are too few for this aerosol: the number that activates has a sampling "
        f"error of about {100 * error:.0f} % (one standard deviation); for 1 %, take {factor} times the npar"
    ]
