"""A collision law whose dissipation varies in time. It is changed in place, so each realization needs its own."""

import numpy as np

from mizzle.compiled import Floats, routine
from mizzle.physics import law_tables
from mizzle.physics.collision import CollisionLaw

_KNOTS = (0.0, 0.01, 0.04, law_tables.MOST_ENHANCING)  # W/kg. Wang and Grabowski's factors are linear between them.
_FARTHEST_SAMPLE, _SAMPLES = 1e-4, 9


def enhancement_tables() -> Floats:
    """For `stir`."""
    return np.array([law_tables.enhancement(dissipation) for dissipation in _KNOTS])


def changeable(law: CollisionLaw) -> CollisionLaw:
    """A copy that `stir` may change."""
    turbulence = law.turbulence._replace(present=np.array([law.turbulence.dissipation]))
    return law._replace(turbulence=turbulence, enhancement=law.enhancement.copy())


def sampled_rates(least: float, most: float) -> list[float]:
    """Those at which to bound a kernel. Clustering makes it fall with the dissipation for some pairs."""
    return np.unique([least, *np.geomspace(max(least, _FARTHEST_SAMPLE * most), most, _SAMPLES)]).tolist()


@routine
def stir(law: CollisionLaw, tables: Floats, dissipation: float) -> None:
    law.turbulence.present[0] = dissipation
    if law.enhancement.shape[0] == 1:
        return
    n = int(dissipation > _KNOTS[1]) + int(dissipation > _KNOTS[2])
    share = min((dissipation - _KNOTS[n]) / (_KNOTS[n + 1] - _KNOTS[n]), 1.0)
    for i in range(tables.shape[1]):
        for j in range(tables.shape[2]):
            law.enhancement[i, j] = tables[n, i, j] + share * (tables[n + 1, i, j] - tables[n, i, j])
