"""The unit of every quantity that is stored or printed, by its name. Parameters declare their own."""

import re
from collections.abc import Mapping
from typing import Any

_NAMES = {
    "1": "it id ID ipar set realization weight jump jumps collisions column superdroplets superdroplets_left g "
    "contacts kappa lnrho nparsum nparmax nparmin npm npmax ncoag ncoag_deficit ncoagpm nrain activated "
    "supersaturation ssat ssatpeak weights id_i id_j distribution mean_X sigma_X skew_X kurt_X n n_unfinished "
    "n_unfinished_t10 reynolds_lambda drop_share exact_count exact_applies dispersion",
    "s": "t time onset dt T t10 duration mean_T sigma_T mean_t10 sigma_t10 tt1m tauk settling_time",
    "1/s": "rates rates_undepleted linear_kernel",
    "m": "x y z dx dy dz Lx Ly Lz Ox Oy Oz xp yp zp xxp ap ap_i ap_j adry radius edges "
    "largest_radius height height_t10 reff",
    "1/m": "k dx_1 dy_1 dz_1 dx_tilde dy_tilde dz_tilde",
    "m^3": "vdry kappa_vdry mean_volume node_volume goal_volume box_volume",
    "m/s": "ux uy uz uu u vpx vpy vpz vp vvp relvel dvp w_r",
    "m/s^2": "buoyancy",
    "1/m^3": "npswarm npswarm_i npswarm_j npsm cdnc droplets number_density number_at_goal largest_droplet "
    "cloud_number rain_number",
    "kg": "water rainfall",
    "kg/m^3": "rho rhopswarm dwater_dlnr rhopmat lwc rwc",
    "kg/m^2": "lwp rwp",
    "kg/m^3/s": "autoconversion accretion rain_crossing rain_condensation rain_fallout rain_expansion rain_sources",
    "1/m^3/s": "cloud_selfcollection rain_selfcollection",
    "dBZ": "reflectivity",
    "kg/kg": "acc vapour cloud rain waterMixingRatio",
    "kg/kg/s": "condensationRate",
    "K": "ttc temperature",
    "Pa": "pressure",
    "mm": "precipitation",
    "m^3/s": "K constant_kernel",
    "m^3/s^2": "E",
    "m^2/s^3": "epsilon dissipation",
    "kg/m/s^3": "epsK",
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in names.split()}
_AVERAGED = "ap|npswarm|[xyz]p|vp[xyz]?|dvp|u|rho|acc|ttc|ssat|condensationRate|waterMixingRatio|buoyancy"
_ON_THE_GRID = ("ux", "uy", "uz", "lnrho", "acc", "ttc")  # Any other variable there is a user's.


def of(name: str) -> str | None:
    """In SI; None for what a user's own module has named."""
    if (name := name.removesuffix("_err")) in _UNITS:
        return _UNITS[name]
    if moment := re.fullmatch(r"admom(\d+)", name):
        power = int(moment[1]) - 3
        return {-3: "1/m^3", -2: "1/m^2", -1: "1/m", 0: "1", 1: "m"}.get(power, f"m^{power}" if power < 9 else None)
    statistic = re.fullmatch(rf"({_AVERAGED})([23]?)(?:rms|m|max|min)", name)
    if statistic and (unit := _UNITS[statistic[1]]):
        return re.sub("[ms]", rf"\g<0>^{statistic[2]}", unit) if statistic[2] else unit
    return None


def of_dataset(path: str) -> str | None:
    """Sums and an engine's own state have no one unit."""
    group, _, name = path.rpartition("/")
    is_foreign = group == "data" and name not in _ON_THE_GRID
    return None if is_foreign or group.startswith(("progress", "totals", "parts", "settings")) else of(name)


def system(core: Mapping[str, Any]) -> str:
    """'SI', 'cgs' or 'code', from the values of &init_pars."""
    if any(core.get(f"unit_{name}") not in (None, 1.0) for name in ("length", "velocity", "density")):
        return "code"
    return "cgs" if core.get("unit_system") == "cgs" else "SI"


def spelt(unit: str, system: str) -> str:
    """The unit that has the place of this SI one."""
    if system == "SI" or unit in ("1", "kg/kg", "K", "dBZ"):
        return unit
    return re.sub(r"\bm\b", "cm", unit.replace("kg", "g")) if system == "cgs" else f"code units for {unit}"
