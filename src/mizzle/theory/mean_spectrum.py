"""The size distribution of a cloud in the course of time, by the mean field."""

from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.physics.fall import SPHERE
from mizzle.theory.mean_field import Cloud, Equation, steps

_NEGLIGIBLE = 1e-22  # Of the droplets at the start.
_MOST_LOST = 1e-3  # Of the water. With more beyond the last node the cloud has gelled, and the solution ends.
_RUNAWAY = 300.0  # A drop that grows so many times faster than the run lasts, and ever faster, counts as gel.
_LARGEST_SHARE = 0.01  # Of the box's water in a typical drop, up to which a box follows the mean field.


class MeanSpectrum(NamedTuple):
    dwater_dlnr: Floats  # As [time, bin].
    applies: np.ndarray  # At each time.


def _nodes_short_of_gel(cloud: Cloud, kernel: Floats, duration: float) -> int:
    """How many nodes to keep. Under a kernel that gels, the others would take endless steps, and hold no water."""
    volume = cloud.node_volume
    growth_rate = np.tril(kernel) @ (cloud.number_density * volume) / volume  # d ln v / dt
    has_gelling_kernel = growth_rate[-1] > 1.1 * np.interp(volume[-1] / 8.0, volume, growth_rate)
    is_kept = (growth_rate * duration < _RUNAWAY) | (volume < 8.0 * volume[cloud.number_density > 0.0].max())
    return int(np.flatnonzero(is_kept)[-1]) + 1 if has_gelling_kernel else volume.size


def numbers_in_time(cloud: Cloud, times: Floats) -> Floats:
    """The number density as [time, node]. It is NaN from when the cloud gels."""
    numbers = np.where(times[:, None] <= 0.0, cloud.number_density, np.nan)
    if not (duration := times.max(initial=0.0)):
        return numbers
    kernel = cloud.kernel()
    count = _nodes_short_of_gel(cloud, kernel, duration)
    volume, start = cloud.node_volume[:count], cloud.number_density[:count]
    equation = Equation(volume, kernel[:count, :count])
    for step in steps(lambda values: equation.rates(values)[0], start, duration, _NEGLIGIBLE * start.sum()):
        for row in np.flatnonzero((times > step.t_min) & (times <= step.t_max)):
            numbers[row] = np.pad(step(times[row]).clip(0.0), (0, cloud.node_volume.size - count))
        if step(step.t_max)[:-1] @ volume[:-1] < (1.0 - _MOST_LOST) * (start @ volume):
            break
    return numbers


def _water_in_bins(log_radius: Floats, exact_count: int, water: Floats, log_edges: Floats) -> Floats:
    """An exact node's water is all at its radius. Another's reaches halfway to its neighbours."""
    from scipy.interpolate import PchipInterpolator

    binned = np.histogram(log_radius[:exact_count], log_edges, weights=water[:exact_count])[0]
    faces = np.concatenate((log_radius[:1], 0.5 * (log_radius[1:] + log_radius[:-1]), log_radius[-1:]))[exact_count:]
    above = np.append(np.cumsum(water[exact_count:][::-1])[::-1], 0.0)  # From the top, which keeps the tail's digits.
    with np.errstate(over="ignore", divide="ignore"):
        return binned - np.diff(PchipInterpolator(faces, above)(log_edges.clip(faces[0], faces[-1]))).clip(max=0.0)


def mean_spectrum(stored: dict[str, Any], edges: Floats, times: Floats) -> MeanSpectrum:
    """Between these radii, from what `particles.setup.mean_field.for_spectrum` has stored."""
    cloud, log_edges = Cloud.of(stored), np.log(edges)
    volume, log_radius = cloud.node_volume, np.log(cloud.node_volume / SPHERE) / 3.0
    water = numbers_in_time(cloud, times - stored["onset"]) * volume
    binned = np.full((times.size, edges.size - 1), np.nan)
    for row in np.flatnonzero(np.isfinite(water).all(axis=1)):
        binned[row] = _water_in_bins(log_radius, int(stored["exact_count"]), water[row], log_edges)
    typical_share = (water @ volume) / (water.sum(axis=1) ** 2 * cloud.box_volume)
    return MeanSpectrum(stored["rhopmat"] * binned / np.diff(log_edges), typical_share <= _LARGEST_SHARE)
