"""Threads within a rank. Kernels release the GIL, so plain Python threads run them side by side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

R = TypeVar("R")


class Threads:
    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1) if count > 1 else None

    def share(self, length: int, work: Callable[[int, int, int], R], least: int = 8192) -> list[R]:
        """Call work(part, start, stop) on parts of range(length), none shorter than `least`."""
        parts = max(1, min(self.count, length // max(1, least)))
        if parts == 1 or self._pool is None:
            return [work(0, 0, length)]
        edges = [length * part // parts for part in range(parts + 1)]
        others = [self._pool.submit(work, part, edges[part], edges[part + 1]) for part in range(1, parts)]
        return [work(0, 0, edges[1]), *(other.result() for other in others)]

    def deal(self, length: int, work: Callable[[int, int], R], least: int = 8192) -> list[R]:
        """Like `share`, but long work comes in ever shorter parts, each to the next free thread.

        So none waits long for one that has the costlier droplets or the busier core.
        """
        edges = [0]
        while self._pool and length - edges[-1] >= 8 * self.count * max(1, least):
            edges.append(edges[-1] + (length - edges[-1]) // (2 * self.count))
        if len(edges) == 1:
            return self.share(length, lambda _, *span: work(*span), least)
        edges += [edges[-1] + (length - edges[-1]) * (n + 1) // self.count for n in range(self.count)]
        spans, results = iter(list(pairwise(edges))), {}
        self.share(self.count, lambda *_: results.update({span: work(*span) for span in spans}), 1)
        return [results[span] for span in sorted(results)]
