"""Every process, in the order in which they act."""

from mizzle.particles.processes.condensation.choice import Condensation
from mizzle.particles.processes.process import Process
from mizzle.particles.setup.model import DropletModel

PROCESSES: list[type[Process]] = [Condensation]


def processes_of(model: DropletModel) -> list[type[Process]]:
    return [chosen for kind in PROCESSES if (chosen := kind.choose(model))]
