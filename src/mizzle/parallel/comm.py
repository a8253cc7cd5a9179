"""A group of ranks. A group of one needs no MPI library."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.errors import InputError, MizzleError, RunError
from mizzle.parallel import launch, resources

T = TypeVar("T")

_MESSAGE_ROWS = 1 << 22  # Keeps every count and displacement within MPI's 32-bit integers.
_TREE = 1  # A tag.

traffic: Counter[str] = (
    Counter()
)  # What this rank has sent, written and summed; the cost model in the docs is built on it.


class Comm:
    """Every method is collective unless it says otherwise."""

    def __init__(self, handle: Any = None, ranks_on_node: int = 1, cores: float | None = None) -> None:
        self._mpi = handle if handle is not None and handle.size > 1 else None
        self.rank: int = self._mpi.rank if self._mpi else 0
        self.size: int = self._mpi.size if self._mpi else 1
        self.ranks_on_node = ranks_on_node
        self._handle, self._cores = handle, cores
        self._crowded = bool(self._mpi and cores and self._mpi.allreduce(cores < 1.0))

    @property
    def cores(self) -> int:
        """That this rank has to itself."""
        return max(1, int(self._cores or resources.available_cores()))

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def split(self, colour: int) -> "Comm":
        return Comm(self._mpi and self._mpi.Split(colour, self.rank), self.ranks_on_node, self._cores)

    def free(self) -> None:
        """One that `split` made. An MPI library has room for only some thousands."""
        if self._handle is not None:
            self._handle.Free()
        self._handle = self._mpi = None

    def meet(self) -> None:
        """A barrier that sleeps. MPI's own waits spin, and would take the core from those still working."""
        if self._mpi:
            request, begun = self._mpi.Ibarrier(), time.monotonic()
            while not request.Test():
                if time.monotonic() - begun > 2e-3:
                    time.sleep(5e-4)
                else:
                    os.sched_yield()

    def _begin(self, kind: str, sent_bytes: int = 0) -> None:
        traffic[kind] += 1
        traffic["bytes"] += sent_bytes
        if self._crowded:
            self.meet()

    def broadcast(self, value: T) -> T:
        if not self._mpi:
            return value
        self._begin("collectives")
        return self._mpi.bcast(value)

    def gather(self, value: T) -> list[T]:
        """Everyone's value on the root, and an empty list elsewhere."""
        if not self._mpi:
            return [value]
        self._begin("collectives")
        return self._mpi.gather(value) or []

    def reduce(self, value: T, combine: Callable[[T, T], T]) -> T | None:
        """On the root, everyone's values combined, in the order of the ranks, up a binomial tree."""
        self._begin("collectives")
        gap = 1
        while self._mpi and gap < self.size:
            if self.rank & gap:
                self._mpi.send(value, self.rank - gap, _TREE)
                return None
            if self.rank + gap < self.size:
                value = combine(value, self._mpi.recv(source=self.rank + gap, tag=_TREE))
            gap *= 2
        return value

    def all_gather(self, value: T) -> list[T]:
        if not self._mpi:
            return [value]
        self._begin("collectives")
        return self._mpi.allgather(value)

    def all_to_all(self, values: list[T]) -> list[T]:
        """Send one value to each rank, and return the one from each."""
        if not self._mpi:
            return values
        self._begin("collectives")
        return self._mpi.alltoall(values)

    def _reduce(self, values: Array, operation: str) -> Array:
        if self._mpi:
            from mpi4py import MPI

            self._begin("collectives", values.nbytes)
            self._mpi.Allreduce(MPI.IN_PLACE, values, getattr(MPI, operation))
        return values

    def maxima(self, values: Any) -> Floats:
        return self._reduce(np.array(values, float, ndmin=1), "MAX")

    def maximum(self, value: float) -> float:
        return float(self.maxima(value)[0])

    def sums(self, values: Any) -> Array:
        return self._reduce(np.array(values, ndmin=1), "SUM")

    def exact_sum(self, values: Array) -> float:
        """A sum that does not depend on the order of its terms, or on which rank holds which.

        Each term is cut into integer digits below the largest term's exponent; integers add exactly.
        """
        largest = float(np.maximum(values.max(initial=0.0), -values.min(initial=0.0)))
        largest = self.maximum(largest if math.isfinite(largest) else math.inf)
        if largest in (0.0, math.inf):
            return math.nan if largest else 0.0
        exponent, total = math.frexp(largest)[1], 0
        flat = values.reshape(-1)
        for start in range(0, flat.size, 1 << 15):
            scaled = np.ldexp(flat[start : start + (1 << 15)], 37 - exponent)
            high = np.rint(scaled)
            total += (int(high.sum()) << 37) + int(np.rint((scaled - high) * 2.0**37).sum())
        if self._mpi:
            self._begin("collectives", 16)
            total = self._mpi.allreduce(total)
        return math.ldexp(total, exponent - 74)

    def shift(self, outgoing: Floats, direction: int) -> Floats:
        """Send to the rank `direction` places on, in a ring, and receive from the one opposite."""
        outgoing = np.ascontiguousarray(outgoing)
        incoming = np.empty_like(outgoing)
        assert self._mpi
        self._begin("messages", outgoing.nbytes)
        to, source = (self.rank + direction) % self.size, (self.rank - direction) % self.size
        self._mpi.Sendrecv(outgoing, to, recvbuf=incoming, source=source)
        return incoming

    def deliver(self, rows: Floats, destinations: Ints) -> Floats:
        """Send each row to its rank, and return the rows that arrive here. There is no limit on either."""
        if not self._mpi:
            return rows
        arrived, share, width = [], max(1, _MESSAGE_ROWS // self.size), rows.shape[1]
        start, more = 0, True
        while more:
            to = destinations[start : start + share]
            outgoing = rows[start : start + share][np.argsort(to, kind="stable")]
            start += share
            sending = np.empty((self.size, 2), np.int64)
            sending[:, 0], sending[:, 1] = np.bincount(to, minlength=self.size) * width, start < len(rows)
            receiving = np.empty_like(sending)
            self._begin("collectives", sending.nbytes)
            self._mpi.Alltoall(sending, receiving)
            arrived.append(np.empty((receiving[:, 0].sum() // width, width)))
            traffic["bytes"] += outgoing.nbytes
            traffic["messages"] += int(np.count_nonzero(sending[:, 0]))
            self._mpi.Alltoallv((outgoing, sending[:, 0].tolist()), (arrived[-1], receiving[:, 0].tolist()))
            more = bool(receiving[:, 1].any())
        return np.concatenate(arrived)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """If the block fails on any rank, it fails on all, with the lowest rank's message. It may not communicate."""
        failure = None
        try:
            yield
        except MizzleError as error:
            if not self._mpi:
                raise
            failure = (InputError if isinstance(error, InputError) else RunError, str(error))
        self.meet()
        if self._mpi and self.maximum(failure is not None):
            kind, message = next(filter(None, self.all_gather(failure)))
            raise kind(message)

    def abort(self, status: int) -> None:
        """Not collective: end every rank."""
        if self._mpi:
            time.sleep(0.2)  # Let the launcher pass our message on,
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # and keep MPI's own from burying it.
            self._mpi.Abort(status)


@cache
def world() -> Comm:
    """All ranks. MPI is loaded only if a launcher started more than one process."""
    if not launch.has_company(os.environ):
        return Comm()
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise RunError(f"no MPI library: load the site's MPI, or `pip install mpich` ({error})") from None
    library = " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].replace("Version:", "").split())
    launch.check_start_up(os.environ, library)
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)  # Only the main thread ever calls MPI.
    everyone = MPI.COMM_WORLD
    everyone.Set_errhandler(MPI.ERRORS_RETURN)
    launch.check_size(os.environ, library, everyone.size)
    masks = (node := everyone.Split_type(MPI.COMM_TYPE_SHARED)).allgather(resources.core_mask())
    node.Free()
    return Comm(everyone, len(masks), resources.core_share(resources.core_mask(), masks))
