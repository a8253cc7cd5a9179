"""A set-up whose bounds allow for droplets that are added in mid-run."""

import math
from dataclasses import replace

import numpy as np

from mizzle.compiled import Floats
from mizzle.errors import InputError
from mizzle.particles.setup.model import DropletModel
from mizzle.physics.coalescence import RADIUS, VELOCITY


def with_added(model: DropletModel, present: Floats, added: Floats) -> DropletModel:
    """Both have a column for each superdroplet."""
    if model.sharing.has_one_background or model.needs.only_counts or model.population.columns > 1:
        raise InputError("add_droplets: a shared background, a count of contacts and columns keep their droplets")
    later = np.hstack((present, added))
    population = replace(model.population, later=later, count=max(later.shape[1], model.population.count))
    collisions, kernels = model.rules.collisions, model.kernels
    if (smallest := float(added[RADIUS].min())) < kernels.smallest_radius and model.collides:
        kernels = replace(kernels, smallest_radius=0.5 * smallest)
        collisions = collisions._replace(law=kernels.bounded_law(kernels.kinds(0, 1)[0]))
    if 0.0 < collisions.water < math.inf:
        collisions = collisions._replace(water=max(collisions.water, population.moment(3)))
    neighbours = max(collisions.neighbours, (later.shape[1] - 1) / model.grid.whole_cells)
    speeds = zip(model.rules.axes, added[VELOCITY:RADIUS], strict=True)
    axes = tuple(axis._replace(is_moving=axis.is_moving or bool(own.any())) for axis, own in speeds)
    rules = model.rules._replace(axes=axes, collisions=collisions._replace(neighbours=neighbours))
    return replace(model, population=population, kernels=kernels, rules=rules)
