"""The choice of how to run a realization. Its results are the same either way."""

from mizzle.module import Runtime
from mizzle.particles.collisions.method import CollisionMethod
from mizzle.particles.collisions.stepped import SteppedMethod
from mizzle.particles.processes.registry import processes_of
from mizzle.particles.realization.compiled import ExactRealization, SteppedRealization
from mizzle.particles.realization.realization import Realization
from mizzle.particles.realization.team import TeamRealization

_LARGEST_ALONE = 16384  # Superdroplets. Above this, a step is long enough to be shared among threads from Python.


def can_compile(method: CollisionMethod) -> bool:
    """Whether one thread can run whole realizations without Python."""
    if not isinstance(method, SteppedMethod):
        return True
    model = method.model
    is_compiled = method.sampler() is not None and all(process.is_compiled for process in processes_of(model))
    return is_compiled and not (model.sharing.needs_time_loop or model.air.flows)


def choose_executor(method: CollisionMethod, runtime: Runtime, may_use_threads: bool) -> type[Realization]:
    if not method.has_steps:
        return ExactRealization
    if runtime.domain.comm.size > 1 or not can_compile(method):
        return TeamRealization
    # Threads cannot share a cell, and in a small cloud they would cost more than they gain.
    is_large = method.superdroplets > _LARGEST_ALONE and method.model.cells > 1
    if method.model.settings.is_in_memory and runtime.threads.count == 1:  # Its calls may be short.
        return SteppedRealization
    return TeamRealization if may_use_threads and is_large else SteppedRealization
