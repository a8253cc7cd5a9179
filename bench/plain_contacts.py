"""A baseline for contacts, as one would first write it: a spectral gas in NumPy, and SciPy's splines and tree."""

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree

from bench.timing import REPEATS, seconds
from mizzle.compiled import Array, Floats

VISCOSITY, DT, CELL = 1.7e-5, 5e-4, 1e-3


class Box:
    def __init__(self, points: int, count: int) -> None:
        rng, self.side = np.random.default_rng(1), points * CELL
        waves = 2.0 * np.pi * fft.fftfreq(points, CELL)
        self.k = np.array(np.meshgrid(waves, waves, np.abs(waves[: points // 2 + 1]), indexing="ij"), np.float32)
        self.k_squared = (self.k**2).sum(axis=0).clip(1.0)
        phases = np.array(np.meshgrid(*[2.0 * np.pi * np.arange(points) / points] * 3, indexing="ij"), np.float32)
        self.u = fft.rfftn(0.1 * np.sin(np.roll(phases, 1, axis=0)), axes=(1, 2, 3))
        self.radius, self.x = rng.choice([10e-6, 12.6e-6, 20e-6, 30e-6], count), self.side * rng.random((3, count))
        self.v: Floats = np.zeros((3, count))

    def _rate(self, u: Array) -> Array:
        velocity, curl = (fft.irfftn(own, axes=(1, 2, 3)) for own in (u, 1j * np.cross(self.k, u, axis=0)))
        force = fft.rfftn(np.cross(velocity, curl, axis=0), axes=(1, 2, 3))
        return force - self.k * (self.k * force).sum(axis=0) / self.k_squared - VISCOSITY * self.k_squared * u

    def step(self) -> int:
        """Returns the contacts."""
        self.u = self.u + DT * self._rate(self.u + 0.5 * DT * self._rate(self.u))
        fields = fft.irfftn(self.u, axes=(1, 2, 3))
        air = np.array([ndimage.map_coordinates(own, self.x / CELL, mode="grid-wrap") for own in fields])
        tau = 2e3 * self.radius**2 / (9.0 * VISCOSITY)
        air[2] -= 9.81 * tau
        change = (self.v - air) * np.expm1(-DT / tau)
        way, self.v = air * DT - tau * change, self.v + change
        reach = 2.0 * self.radius.max() + np.linalg.norm(way, axis=0).max()
        i, j = (
            cKDTree((self.x + 0.5 * way).T % self.side, boxsize=self.side).query_pairs(reach, output_type="ndarray").T
        )
        gap, closing = self.x[:, j] - self.x[:, i], way[:, j] - way[:, i]
        gap -= self.side * np.rint(gap / self.side)
        share = (-(gap * closing).sum(axis=0) / (closing**2).sum(axis=0).clip(1e-300)).clip(0.0, 1.0)
        start, nearest = (np.linalg.norm(own, axis=0) for own in (gap, gap + share * closing))
        self.x = (self.x + way) % self.side
        return int(((start > self.radius[i] + self.radius[j]) & (nearest <= self.radius[i] + self.radius[j])).sum())


def step_cost(points: int, count: int) -> float:
    box = Box(points, count)
    return min(seconds(lambda: [box.step() for _ in range(10)]) for _ in range(REPEATS)) / 10
