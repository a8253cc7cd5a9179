"""From the keywords of `Simulation.set_air` to the state of the cells, or of the vapour on the grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.errors import InputError
from mizzle.moist import given_air
from mizzle.moist.vapour import Vapour


def by_cell(given: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, Floats]:
    values: dict[str, Floats] = {}
    for name, value in given.items():
        if value is not None:
            values[name] = np.empty(shape)
            try:
                values[name][...] = value
            except (TypeError, ValueError):
                raise InputError(f"set_air: {name} must be one number, or an array of shape {shape}") from None
    if not values:
        raise InputError("set_air: give temperature, pressure, vapour or supersaturation")
    if "vapour" in values and "supersaturation" in values:
        raise InputError("set_air: give vapour or supersaturation, not both")
    return values


def set_on_grid(module: Vapour, values: Mapping[str, Floats]) -> None:
    if not module.pars.lcondensation_rate:
        raise InputError("set_air: on a grid this needs lcondensation_rate=T in &ascalar_run_pars")
    if "pressure" in values:
        raise InputError("set_air: vapour on the grid has no pressure of its own, but the fixed density rhoa")
    fields = module.fields
    temperature, vapour = values.get("temperature", fields["ttc"]), values.get("vapour", fields["acc"])
    given_air.check_temperature(temperature)
    if "supersaturation" in values:
        given_air.check_humidity(vapour, values["supersaturation"])
        saturated = 1.0 / (1.0 + module.supersaturation_of(np.ones_like(temperature), temperature))
        vapour = (1.0 + values["supersaturation"]) * saturated
    else:
        given_air.check_humidity(vapour, module.supersaturation_of(vapour, temperature))
    fields["ttc"][:], fields["acc"][:] = temperature, vapour
    fields.refresh_ghosts()
