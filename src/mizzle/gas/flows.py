"""Velocity fields in closed form. Each takes positions that broadcast, and returns three components."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import Section
from mizzle.grid import AXES, Grid

Vector = tuple[Any, Any, Any]


def taylor_green(phases: Vector, aspect: float = 1.0) -> Vector:
    """`phases` are kx x, ky y and kz z. With `aspect` = kx / ky the flow has no divergence."""
    x, y, z = phases
    return np.sin(x) * np.cos(y) * np.cos(z), -aspect * np.cos(x) * np.sin(y) * np.cos(z), 0.0


def vortex_aspect(pars: Section, name: str, kx: float, ky: float) -> float:
    if kx and not ky:
        pars.refuse(name, "a Taylor-Green flow that varies in x must vary in y, or it has sources and sinks")
    return kx / ky if ky else 0.0


def abc(phases: Vector, a: float, b: float, c: float) -> Vector:
    """Arnold, Beltrami and Childress. With one coefficient alone it is a Beltrami wave."""
    x, y, z = phases
    return a * np.sin(z) + c * np.cos(y), b * np.sin(x) + a * np.cos(z), c * np.sin(y) + b * np.cos(x)


def phases(wavenumbers: tuple[float, ...], x: Floats, y: Floats, z: Floats) -> Vector:
    return wavenumbers[0] * x, wavenumbers[1] * y, wavenumbers[2] * z


def check_periodic(grid: Grid, pars: Section, name: str, axis: int, wavenumber: float) -> None:
    waves = wavenumber * grid.size[axis] / (2.0 * math.pi)
    if grid.shape[axis] > 1 and abs(waves - round(waves)) > 2e-3 * max(1.0, abs(waves)):
        unit = 2.0 * math.pi / grid.size[axis]
        pars.refuse(
            name, f"{waves:.4g} waves in {AXES[axis]} would jump at the box's edge; use a multiple of {unit:.10g}"
        )
