"""A scan over every combination of some parameters' values."""

import itertools
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from mizzle.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    return str(value) if isinstance(value, PathLike) else np.asarray(value).tolist()


class Grid(dict[str, dict[str, Any]]):
    """The variants by label, with the last parameter changing fastest, and in `axes` each parameter's values."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        self.axes = {name: _axis(name, values) for name, values in axes.items()}
        if not axes or len({name.lower() for name in axes}) < len(axes):
            raise InputError("a grid needs at least one parameter, and each only once")
        for values in itertools.product(*self.axes.values()):
            changes = dict(zip(axes, values, strict=True))
            self[", ".join(f"{name}={plain(value)}" for name, value in changes.items())] = changes


def _axis(name: str, values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
    if not is_list or not (values := list(values)):
        raise InputError(f"{name}={values!r}: in a grid, each parameter has a list of values, such as [1, 2]")
    shown = [plain(value) for value in values]
    if repeated := [value for n, value in enumerate(shown) if value in shown[:n]]:
        raise InputError(f"{name}: the grid has the value {repeated[0]!r} twice")
    return values


def _coordinate(values: list[Any]) -> list[Any]:
    """Numbers stay numbers. Anything else becomes text."""
    values = [plain(value) for value in values]
    return values if all(isinstance(value, int | float) for value in values) else [str(value) for value in values]


def unfolded(whole: "Dataset", grid: Grid, coordinates: Mapping[str, str]) -> "Dataset":
    """`whole` has its runs along `variant`. `coordinates` names the coordinate of each parameter, in lower case."""
    import xarray

    attributes = {name: whole[coordinates[name.lower()]].attrs for name in grid.axes}
    whole = whole.drop_vars(coordinates.values()).reindex(variant=list(grid), fill_value={"completed": 0})
    dimensions = {name: f"{name}_set" if name in {*whole.variables, *whole.dims} else name for name in grid.axes}
    shape = [len(values) for values in grid.axes.values()]
    places = xarray.DataArray(np.arange(len(grid)).reshape(shape), dims=list(dimensions.values()))
    axes = {own: (own, _coordinate(grid.axes[name]), attributes[name]) for name, own in dimensions.items()}
    return whole.drop_indexes("variant").isel(variant=places).assign_coords(axes)
