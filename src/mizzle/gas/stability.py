"""Whether a fixed time step keeps diffusion on the grid stable."""

from mizzle.module import Setup

_SHORTEST_WAVE = 272.0 / 45.0  # Its decay rate by sixth-order differences, in units of D / dx**2.
_STABLE_STEPS = (2.0, 2.0, 2.5127)  # The step times the decay rate at which each Runge-Kutta order stops damping.


def diffusion_warnings(setup: Setup, diffusivity: float, name: str) -> list[str]:
    rate = _SHORTEST_WAVE * diffusivity * sum(inverse**2 for inverse in setup.grid.inverse_spacing)
    core = setup.core
    if core.dt * rate <= _STABLE_STEPS[core.itorder - 1]:
        return []
    longest = _STABLE_STEPS[core.itorder - 1] / rate
    return [
        f"dt={core.dt:g} is unstable with {name}={diffusivity:g}, so ripples on the grid will grow and spoil the run; "
        f"keep dt under {longest:.3g}, or leave it out"
    ]
