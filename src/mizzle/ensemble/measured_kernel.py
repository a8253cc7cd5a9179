"""A collision kernel, and its two factors, from counted contacts: K = 2 pi R**2 <|w_r|> g(R).

An error is the larger of two. The scatter between blocks of time sees the flow's changes. That between fixed groups of
pairs sees that in a periodic box the same two droplets may meet again and again.
"""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.physics.turbulence import taylor_reynolds

CONTACTS, NEIGHBOURS, SPEEDS = range(3)
SHELL = 0.1  # Neighbours are within this share of the distance of contact, on either side.
SPEED_UNIT = 1e-9


def _ratio(above: Floats, below: Floats) -> tuple[Floats, Floats]:
    """Of the sums over the first axis, with its standard error."""
    value, parts = above.sum(axis=0) / below.sum(axis=0), len(above)
    scatter = ((above - value * below) ** 2).sum(axis=0) * parts / np.float64(parts - 1)
    return value, np.sqrt(scatter) / below.sum(axis=0)


def _whole(lower: Floats) -> Floats:
    return np.tril(lower) + np.tril(lower, -1).T


@np.errstate(divide="ignore", invalid="ignore")
def estimate(record: dict[str, Any]) -> dict[str, Any]:
    """Each of K, g and w_r as [radius, radius], with its error under NAME_err; NaN where there is nothing to go on."""
    used, volume = record["spans"][:, 1] > 0, record["volume"]
    # Radii that differ only by rounding are one, and an empty bin is none.
    radius = record["radius"][
        record["radius"] > (1.0 + 1e-6) * np.maximum.accumulate(np.append(0.0, record["radius"][:-1]))
    ]
    joins = (np.searchsorted(radius, record["radius"], "right")[:, None] - 1 == np.arange(radius.size)).astype(float)
    by_time, by_pair, pairs = (
        joins.T @ own @ joins for own in (record["by_time"][used], record["by_pair"], np.tril(record["pairs"]))
    )
    seconds, steps, samples, strain, speed = record["spans"][used].T
    shell = 4.0 / 3.0 * math.pi * np.add.outer(radius, radius) ** 3 * ((1.0 + SHELL) ** 3 - (1.0 - SHELL) ** 3)
    density, found = pairs / volume, {"contacts": _whole(by_pair[:, CONTACTS].sum(axis=0)).astype(int)}
    for name, kind, spans, unit in (("K", CONTACTS, seconds, density), ("g", NEIGHBOURS, steps, density * shell)):
        value, in_time = _ratio(by_time[:, kind], spans[:, None, None])
        among_pairs = _ratio(by_pair[:, kind], np.full((len(by_pair), 1, 1), spans.sum() / len(by_pair)))[1]
        counted = np.sqrt((value * spans.sum()).clip(1.0)) / spans.sum()
        found |= {
            name: _whole(value / unit),
            f"{name}_err": _whole(np.fmax(np.fmax(in_time, among_pairs), counted) / unit),
        }
    (value, in_time), (_, among_pairs) = (
        _ratio(SPEED_UNIT * own[:, SPEEDS], own[:, NEIGHBOURS]) for own in (by_time, by_pair)
    )
    is_supported = np.count_nonzero(by_pair[:, NEIGHBOURS], axis=0) >= 5
    found |= {"w_r": _whole(value), "w_r_err": _whole(np.where(is_supported, np.fmax(in_time, among_pairs), np.nan))}
    epsilon, error = map(float, _ratio(2.0 * record["viscosity"] * strain, samples))
    reynolds = taylor_reynolds(float(speed.sum() / samples.sum()), epsilon, record["viscosity"])
    air = {"epsilon": epsilon, "epsilon_err": error, "reynolds_lambda": reynolds, "duration": float(seconds.sum())}
    return found | air | {"radius": radius}


def summary(found: dict[str, Any]) -> str:
    lines = ["", f"Contacts over {found['duration']:.6g} s; standard errors"]
    if found["epsilon"] > 0.0:
        lines.append(f"  Dissipation {found['epsilon']:.4g} W/kg; Re_lambda {found['reynolds_lambda']:.3g}")
    lines.append(f"  {'radii [um]':<16}{'contacts':>10}{'K [m^3/s]':>24}{'g(R)':>18}{'<|w_r|> [m/s]':>24}")
    for i, j in zip(*np.triu_indices(found["radius"].size), strict=True):
        radii = f"{1e6 * found['radius'][i]:<8.4g}{1e6 * found['radius'][j]:<8.4g}"
        cells = (
            f"{found[n][i, j]:.3{f}} +- {found[f'{n}_err'][i, j]:.{d}}"
            for n, f, d in (("K", "e", "1e"), ("g", "g", "2g"), ("w_r", "e", "1e"))
        )
        lines.append(f"  {radii}{found['contacts'][i, j]:>10}" + "{:>24}{:>18}{:>24}".format(*cells))
    return "\n".join(lines)
