"""What air and water the formulas hold for. Every kind of run is judged by these."""

import numpy as np

from mizzle.compiled import Floats
from mizzle.physics import moist_air
from mizzle.physics.moist_air import COLDEST, DRY_GAS, FREEZING, GRAVITY, HEAT_CAPACITY, VAPOUR_GAS, WARMEST

MOST_SUPERSATURATION = 0.05  # Clouds stay under about 0.02.
MOST_WATER = 0.05  # kg/m^3. The wettest clouds hold about 0.01.
_LIFT_STEP = 10.0  # m


def temperature_fault(temperatures: Floats) -> str:
    """Empty if the formulas for liquid water hold at all of them."""
    for temperature in (temperatures.min(), temperatures.max()):
        if not moist_air.is_in_range(temperature):
            return f"air at {temperature:.0f} K is outside the formulas' range of {COLDEST:.0f} to {WARMEST:.0f} K"
    return ""


def air_fault(temperatures: Floats, supersaturations: Floats) -> str:
    """Of the air at the start. Empty if it could be real."""
    if fault := temperature_fault(temperatures):
        return fault
    if supersaturations.max() > MOST_SUPERSATURATION * (1.0 + 1e-9):
        most = 100.0 * MOST_SUPERSATURATION
        return f"the air starts {100.0 * supersaturations.max():.3g} % supersaturated; real air stays under {most:g} %"
    return ""


def water_fault(water_content: float) -> str:
    """Of the droplets at the start, in kg/m^3. Empty if it could be real."""
    if water_content > MOST_WATER * (1.0 + 1e-9):
        return f"the droplets start with {1e3 * water_content:.3g} g/m^3 of water; no cloud holds over about 10"
    return ""


def adiabat(pressure: float, temperature: float, vapour: float, latent_heat: float) -> tuple[Floats, Floats]:
    """Lifts and temperatures of air that holds no supersaturation, from the warmest in range to the coldest."""
    sinking = np.arange(-(WARMEST - temperature) * HEAT_CAPACITY / GRAVITY, 0.0, _LIFT_STEP)
    temperatures = [temperature]
    while temperature > COLDEST:
        saturated = moist_air.vapour_at(pressure, temperature, 0.0)
        lapse_rate = GRAVITY / HEAT_CAPACITY
        if 0.0 < saturated <= vapour:
            latent = latent_heat * saturated / temperature
            lapse_rate *= 1.0 + latent / DRY_GAS
            lapse_rate /= 1.0 + latent * latent_heat / (HEAT_CAPACITY * VAPOUR_GAS * temperature)
        pressure *= 1.0 - GRAVITY * _LIFT_STEP / (DRY_GAS * temperature)
        temperature -= lapse_rate * _LIFT_STEP
        temperatures.append(temperature)
    lifts = np.append(sinking, _LIFT_STEP * np.arange(len(temperatures)))
    return lifts, np.append(temperatures[0] - sinking * GRAVITY / HEAT_CAPACITY, temperatures)


def freezing_notes(heights: Floats, temperatures: Floats, where: str) -> list[str]:
    """`where` has a place for the lowest of the ascending `heights` at which the air is below freezing."""
    if temperatures.min() >= FREEZING:
        return []
    if temperatures[0] < FREEZING:
        return ["the air is below freezing; droplets stay liquid, as ice is not modelled"]
    height = round(heights[np.argmax(temperatures < FREEZING)], -1)
    return [f"{where.format(height)} the air is below freezing; droplets stay liquid, as ice is not modelled"]
