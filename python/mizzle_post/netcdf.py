"""NetCDF files that follow the CF conventions, and that the C and Fortran libraries read."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np
from xarray.backends import H5NetCDFStore

from mizzle.io import hdf5
from mizzle_post import long_names

if TYPE_CHECKING:
    from xarray import Dataset


def _characters(text: str) -> Any:
    """NetCDF's type `char`. A Python string would become a `string`, which nc_get_att_text refuses."""
    data = text.encode()
    if not data:
        return h5py.Empty("S1")
    return np.array(data, h5py.string_dtype("utf-8", len(data)))


def _conforming(dataset: "Dataset") -> "Dataset":
    dataset = long_names.described(dataset)
    for name, variable in dataset.variables.items():
        unit = variable.attrs.get("units", "")
        if unit == "runit" or unit.startswith("code units"):  # CF allows only the units of UDUNITS.
            variable.attrs |= {"units": "1", "comment": f"in {unit}"}
        if name in dataset.dims:
            variable.encoding["_FillValue"] = None  # A coordinate has no missing values.
            if variable.dtype.kind in "UO":  # It must be a number, too. Rows of characters count as labels instead.
                variable.encoding["dtype"] = "S1"
    return dataset


def write(dataset: "Dataset", path: Path) -> None:
    """The file is whole or absent: a full disk raises RunError, and leaves an earlier file as it was."""
    with hdf5.drafting(path) as draft, h5netcdf.File(draft, "w") as file:
        _conforming(dataset).dump_to_store(H5NetCDFStore(file))
        for node in (file, *file.variables.values()):
            for name, value in list(node.attrs.items()):
                if isinstance(value, str):
                    node.attrs[name] = _characters(value)
