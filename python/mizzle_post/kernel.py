"""A collision kernel, as a run with lcount_collisions_only measured it."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.ensemble import measured_kernel
from mizzle.io import hdf5
from mizzle_post.record import Exportable, Layout, dataset

if TYPE_CHECKING:
    from xarray import Dataset


class NoCount(ValueError):
    """The run has counted no contacts."""


class Kernel(Exportable):
    """Arrays are [radius, radius] and symmetric, and each has its standard error under NAME_err.

    `K` (m^3/s) includes the efficiency. `g` is the radial distribution function at contact, and `w_r` (m/s) the mean
    magnitude of the radial relative velocity there; it is NaN where no two droplets came near.
    """

    radius: Floats  # Ascending; of a spectrum, the mean in each bin.
    contacts: Ints
    K: Floats
    K_err: Floats
    g: Floats
    g_err: Floats
    w_r: Floats
    w_r_err: Floats
    epsilon: float  # W/kg.
    epsilon_err: float
    reynolds_lambda: float
    duration: float

    def __init__(self, path: Path) -> None:
        with hdf5.read(path) as file:
            record = hdf5.get(file["progress/kernel"]) if "progress/kernel" in file else None
            self._origin = hdf5.origin(file)
        if record is None or not record["spans"].any():
            raise NoCount(f"{path} holds no count: that needs lcount_collisions_only=T, and a run past its start")
        vars(self).update(measured_kernel.estimate(record))

    def __repr__(self) -> str:
        return measured_kernel.summary(vars(self)).strip()

    def to_xarray(self) -> "Dataset":
        values = {name: value for name, value in vars(self).items() if name in Kernel.__annotations__}
        axes = {name: (name,) for name in ("radius", "other_radius")}
        layout = Layout({2: tuple(axes)}, axes, units={"other_radius": "m"}, attributes=self._origin)
        return dataset(values | {"other_radius": self.radius}, layout)

    def save(self, path: str | PathLike[str]) -> None:
        """As a `kernel_table`."""
        header = ",".join(["radius_um", *(f"{1e6 * radius:.9g}" for radius in self.radius)])
        np.savetxt(
            path, np.column_stack((1e6 * self.radius, np.nan_to_num(self.K))), "%.9g", ",", header=header, comments=""
        )
