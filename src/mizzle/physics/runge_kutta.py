"""Williamson's (1980) low-storage schemes: in each stage w <- alpha w + f(y), then y <- y + beta dt w."""

from typing import NamedTuple

ALPHA = ((0.0, 0.0, 0.0), (0.0, -1 / 2, 0.0), (0.0, -5 / 9, -153 / 128))
BETA = ((1.0, 0.0, 0.0), (1 / 2, 1.0, 0.0), (1 / 3, 15 / 16, 8 / 15))
_START = ((0.0,), (0.0, 1 / 2), (0.0, 1 / 3, 3 / 4))


class Stage(NamedTuple):
    number: int
    alpha: float
    beta_dt: float
    time: float


def stages(order: int, time: float, dt: float) -> list[Stage]:
    return [
        Stage(s, ALPHA[order - 1][s], BETA[order - 1][s] * dt, time + _START[order - 1][s] * dt) for s in range(order)
    ]
