"""Smoluchowski's equation for any spectrum and kernel in a well-mixed box, on the nodes of `size_grid`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.theory.size_grid import locate, shared_out

_RELATIVE_ERROR = 1e-4  # Of a step, in the number at each node.
_MOST_STEPS = 4000


class Cloud(NamedTuple):
    """All that the equation needs. A run stores it, so that a reader can solve without the user's functions."""

    node_volume: Floats
    number_density: Floats  # At each node, at the start.
    K: Floats  # Of each pair of nodes, in the order of `numpy.tril_indices`.
    box_volume: float

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Cloud":
        return cls(*(stored[name] for name in cls._fields))

    def kernel(self) -> Floats:
        """As [node, node]."""
        lower = np.zeros((self.node_volume.size,) * 2)
        lower[np.tril_indices_from(lower)] = self.K
        return lower + np.tril(lower, -1).T


class Equation:
    """dn_k/dt = (1/2) sum_ij K_ij n_i n_j (node k's share of the drop v_i + v_j) - n_k sum_j K_kj n_j."""

    def __init__(self, nodes: Floats, kernel: Floats) -> None:
        from scipy.sparse import csr_array

        kernel = np.pad(kernel[:-1, :-1], (0, 1))  # Drops at the last node have nowhere to grow to.
        self._nodes, self._kernel = nodes, kernel
        large, small = np.nonzero(np.tril(kernel))
        pair_kernel = kernel[large, small] * np.where(large == small, 0.5, 1.0)
        lower, way = locate(nodes, nodes[large] + nodes[small])
        # Many partners of a drop take it into the same interval. One row of a sparse matrix sums over them.
        routes, row = np.unique(large * (nodes.size + 1) + lower, return_inverse=True)
        self._collector, self._interval = np.divmod(routes, nodes.size + 1)
        self._sums = [
            csr_array((pair_kernel * part, (row, small)), shape=(routes.size, nodes.size))
            for part in (1.0 - way, way, way * (1.0 - way))
        ]

    def rates(self, numbers: Floats) -> tuple[Floats, float]:
        """dn/dt at each node, and the rate at which drops pass the last node. They are then lost."""
        numbers = np.maximum(numbers, 0.0)
        collectors = numbers[self._collector]
        stay, advance, blur = (
            np.bincount(self._interval, collectors * (matrix @ numbers), numbers.size + 1).astype(float)
            for matrix in self._sums
        )
        gain = shared_out(self._nodes, stay[:-1], advance[:-1], blur[:-1])
        return gain - numbers * (self._kernel @ numbers), float(stay[-1])


def steps(slope: Callable[[Floats], Floats], start: Floats, end: float, negligible: float) -> Iterator[Any]:
    """Integrate from t = 0. Each step is a function of time, which holds from its `t_min` to its `t_max`.

    The error is held relative to each value down to `negligible`, so the far tail is as accurate as the bulk.
    The steps run out before `end` if the equation is too stiff.
    """
    from scipy.integrate import RK45

    solver = RK45(lambda _, values: slope(values), 0.0, start, end, rtol=_RELATIVE_ERROR, atol=negligible)
    for _ in range(_MOST_STEPS):
        if solver.status != "running" or solver.step() is not None:
            return
        yield solver.dense_output()
