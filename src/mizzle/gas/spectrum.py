"""The kinetic energy spectrum, by a Fourier transform spread over the ranks."""

import math
from collections.abc import Sequence

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.grid import Grid
from mizzle.parallel.comm import Comm
from mizzle.parallel.domain import Domain


def _whole_lines(values: Array, indices: Ints, axis: int, shape: Sequence[int], comm: Comm) -> tuple[Array, Ints]:
    """Redistribute points, given by flat index, so that each rank holds whole lines along `axis`."""
    stride, n = math.prod(shape[:axis]), shape[axis]
    line = indices // (stride * n) * stride + indices % stride
    parcel = comm.deliver(
        np.column_stack((values.real, values.imag, indices, line * n + indices // stride % n)), line % comm.size
    )
    parcel = parcel[np.argsort(parcel[:, 3])]
    return (parcel[:, 0] + 1j * parcel[:, 1]).reshape(-1, n), parcel[:, 2].astype(np.int64)


def energy_spectrum(components: Sequence[Floats], grid: Grid, domain: Domain) -> tuple[Floats, Floats]:
    """E(k) in shells as wide as the box's lowest wavenumber, such that sum(E) dk = <u**2> / 2."""
    shape, comm = grid.shape, domain.comm
    axes = [2.0 * math.pi * np.fft.fftfreq(n, dx) for n, dx in zip(shape, grid.spacing, strict=True)]
    width = min((abs(k[1]) for k in axes if k.size > 1), default=1.0)
    energy = np.zeros(round(math.hypot(*(np.abs(k).max() for k in axes)) / width) + 2)
    x, y, z = (np.arange(domain.start[axis], domain.stop[axis]) for axis in range(3))
    for component in components:
        values: Array = component.ravel()
        indices = ((z[:, None, None] * shape[1] + y[:, None]) * shape[0] + x).ravel()
        for axis in range(3):
            lines, indices = _whole_lines(values, indices, axis, shape, comm)
            values = np.fft.fft(lines, norm="forward").ravel()
        squares = (k[at] ** 2 for k, at in zip(axes, np.unravel_index(indices, shape, order="F"), strict=True))
        shells = np.rint(np.sqrt(sum(squares)) / width).astype(int)
        energy += np.bincount(shells, 0.5 * np.abs(values) ** 2, energy.size)
    return width * np.arange(energy.size), comm.sums(energy) / width
