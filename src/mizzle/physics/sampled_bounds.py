"""Bounds on a kernel by the larger radius, from samples 2 % apart."""

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.errors import InputError, Place
from mizzle.physics import fall
from mizzle.physics.collision import (
    BIN_SHIFT,
    GEOMETRIC,
    LARGEST_SAMPLED,
    POWER_LAW,
    USERS_KERNEL,
    CollisionLaw,
    collision_kernel,
    efficiency,
    is_opaque,
)

_MARGIN = 1.1  # Until a pair passes its bound; see `drivers.widening`.


@kernel
def _sample(law: CollisionLaw, medium: fall.Medium, radii: Floats, speeds: Floats, values: Floats) -> None:
    for i in range(radii.size):
        speeds[i] = fall.beard_speed(medium, radii[i], medium.air_density) if medium.law == fall.BEARD else 0.0
        for j in range(i + 1):
            if law.is_sampled:
                values[i, j] = collision_kernel(law, radii[i], radii[j], abs(speeds[i] - speeds[j]))
            else:
                values[i, j] = efficiency(law, radii[i], radii[j])


def with_peaks(
    law: CollisionLaw, media: list[fall.Medium], has_known_speeds: bool, smallest: float, widening: float, place: Place
) -> CollisionLaw:
    """For a user's function; and for the geometric kernel where the radii fix the speeds, as that is far tighter.

    `media` are the extremes of the air that the droplets may meet.
    """
    is_whole = law.kernel >= USERS_KERNEL or (
        law.kernel == GEOMETRIC and has_known_speeds and law.efficiency != POWER_LAW
    )
    if not (is_whole or is_opaque(law, media[0])):
        return law
    smallest *= 1.0 if law.function else 0.25  # The largest kernel is with a partner well below the radius.
    first, last = np.array([smallest, LARGEST_SAMPLED]).view(np.int64) >> BIN_SHIFT
    radii = np.maximum((np.arange(2 * first, 2 * last + 3) << BIN_SHIFT - 1).view(float), smallest)
    law = law._replace(is_sampled=is_whole, first_bin=int(first), margin=widening * _MARGIN)
    in_each = np.zeros((len(media), radii.size, radii.size))
    for medium, values in zip(media, in_each, strict=True):
        _sample(law, medium, radii, np.empty(radii.size), values)
    values = np.where(in_each.min(axis=0) < 0.0, in_each.min(axis=0), in_each.max(axis=0))
    for i, j in np.argwhere(~((values >= 0.0) & (values < np.inf)))[:1]:
        cause = f"the function gives {values[i, j]:g} for radii of {radii[i]:.4g} and {radii[j]:.4g} m"
        raise InputError.at(place, f"{cause}; it must be finite, and not negative")
    return law._replace(peaks=law.margin * np.maximum.accumulate(values.max(axis=1))[2::2])
