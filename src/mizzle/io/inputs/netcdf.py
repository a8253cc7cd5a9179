"""Opening a user's NetCDF file, classic or NetCDF-4."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.errors import InputError, Place

_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "", b"\x89HDF": "h5netcdf"}


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def is_netcdf(path: Path) -> bool:
    return path.is_file() and _signature(path) in _ENGINES


@contextmanager
def opened(path: Path) -> Iterator[dict[str, Any]]:
    """Its numeric variables by name, as xarray has them. Values are read only when asked for."""
    import xarray

    place, engine = Place(str(path)), _ENGINES[_signature(path)]
    if not engine:
        raise InputError.at(place, "this is NetCDF's 64-bit data format; convert it with `nccopy -k nc4`")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of conventions that the file bends.
        try:
            dataset = xarray.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False)
        except (OSError, ValueError, TypeError, IndexError, KeyError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError.at(place, f"this NetCDF file is damaged or cut short ({cause})") from None
        with dataset:
            yield {str(name): own for name, own in dataset.variables.items() if own.dtype.kind in "fiu"}


def values_of(variable: Any) -> Floats:
    """Missing values are NaN, also where the file fails to declare its mark for them."""
    values = np.array(variable.values, float)
    values[np.isin(values, (-9999.0, -32767.0)) | (np.abs(values) > 1e30)] = np.nan
    return values


def unit_of(variable: Any) -> str:
    return str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()


def descriptions_of(variable: Any) -> tuple[str, ...]:
    keys = ("standard_name", "long_name", "description")
    return tuple(str(variable.attrs[key]).strip() for key in keys if key in variable.attrs)


def words_of(name: str, variable: Any) -> str:
    """All that says what it is, with the most telling first."""
    keys = ("long_name", "standard_name", "description", "comment")
    return "; ".join([name, *(str(variable.attrs[key]) for key in keys if key in variable.attrs)])
