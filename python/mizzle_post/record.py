"""What the readers return: values by name, which can also become an xarray Dataset or a NetCDF file."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mizzle import units
from mizzle_post import long_names

if TYPE_CHECKING:
    from xarray import Dataset

Dimensions = tuple[str, ...]


class Layout(NamedTuple):
    """How values go into a Dataset. One whose only dimension bears its own name is a coordinate."""

    by_rank: Mapping[int, Dimensions] = {}  # The dimensions of an array, by how many it has,
    by_name: Mapping[str, Dimensions | None] = {}  # unless they stand here. None leaves it out.
    coordinates: tuple[str, ...] = ()  # Further ones.
    units: Mapping[str, str | None] = {}  # In SI, where `mizzle.units` would not know.
    attributes: Mapping[str, Any] = {}  # `unit_system` among them says how units are spelt.

    def unit_of(self, name: str) -> str | None:
        if name == "n_realizations":
            return "1"
        name = name if name in self.units else name.removesuffix("_err")
        unit = self.units[name] if name in self.units else units.of(name)
        return unit and units.spelt(unit, self.attributes.get("unit_system", "SI"))


def _attribute(value: Any) -> Any:
    return value if isinstance(value, str | int | float) and not isinstance(value, bool) else json.dumps(value)


def dataset(values: Mapping[str, Any], layout: Layout) -> "Dataset":
    import xarray  # It takes a second to load.

    variables = {}
    for name, value in values.items():
        if value is not None and (dimensions := layout.by_name.get(name, ())) is not None:
            array = np.asarray(value)
            dimensions = dimensions or (layout.by_rank.get(array.ndim, (f"{name}_index",)) if array.ndim else ())
            variables[name] = (dimensions, array, {"units": unit} if (unit := layout.unit_of(name)) else {})
    attributes = {name: _attribute(value) for name, value in layout.attributes.items()}
    whole = xarray.Dataset(variables, attrs=attributes).set_coords([n for n in layout.coordinates if n in variables])
    return long_names.described(whole)


class Exportable:
    __slots__ = ()

    def to_xarray(self) -> "Dataset":
        """With coordinates, units, long names, and the run's parameters among its attributes."""
        raise NotImplementedError

    def to_netcdf(self, path: str | PathLike[str]) -> None:
        from mizzle_post import netcdf  # It loads xarray.

        netcdf.write(self.to_xarray(), Path(path).expanduser())


class Record(SimpleNamespace, Exportable):
    __slots__ = ("_layout",)

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self._layout = Layout()

    def unit_of(self, name: str) -> str | None:
        return self._layout.unit_of(name)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __repr__(self) -> str:
        return f"Record({', '.join(vars(self))})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), (vars(self), {"_layout": self._layout})

    def to_xarray(self) -> "Dataset":
        values = {name: value for name, value in vars(self).items() if not isinstance(value, Record)}
        for module, own in vars(self).items():  # Of parameters, those that differ between modules.
            if isinstance(own, Record):
                values |= {f"{module}__{name}": value for name, value in vars(own).items() if name not in values}
        whole = dataset(values, self._layout)
        if any(isinstance(own, Record) for own in vars(self).values()):  # A parameter may be called like a result.
            for name in whole.variables:
                whole[name].attrs["long_name"] = long_names.of_parameter(str(name))
        return whole


def record(values: Mapping[str, Any], layout: Layout) -> Record:
    made = Record(**values)
    made._layout = layout
    return made
