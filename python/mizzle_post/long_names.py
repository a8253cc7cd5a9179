"""What each exported quantity is, in words: the `long_name` of the CF conventions."""

from functools import cache
from typing import TYPE_CHECKING

from mizzle import __version__

if TYPE_CHECKING:
    from xarray import Dataset

_OF_GROWTH = {
    "T": "time for the largest droplet to reach the reference radius",
    "t10": "time for a tenth of the water to become rain",
    "n": "number of realizations",
    "n_unfinished": "number of realizations that did not reach the reference radius",
    "n_unfinished_t10": "number of realizations that did not reach t10",
    "mean_T": "mean of the growth time T",
    "sigma_T": "standard deviation of the growth time T",
    "mean_X": "mean of X = ln(T/<T>)",
    "sigma_X": "standard deviation of X = ln(T/<T>)",
    "skew_X": "skewness of X = ln(T/<T>)",
    "kurt_X": "excess kurtosis of X = ln(T/<T>)",
    "mean_t10": "mean of t10",
    "sigma_t10": "standard deviation of t10",
    "probability": "cumulative probability",
    "quantile_T": "quantile of the growth time T",
    "quantile_T_exact": "quantile of the growth time T in the exact theory",
    "quantile_t10": "quantile of t10",
    "quantile_height": "quantile of the height at the growth time T",
    "quantile_height_t10": "quantile of the height at t10",
    "realization": "number of the realization",
    "weight": "statistical weight of the realization",
    "jumps": "number of jumps of the largest droplet",
    "collisions": "number of collisions",
    "column": "number of the grid column",
    "superdroplets": "number of superdroplets at the start",
    "superdroplets_left": "number of superdroplets at the end",
    "largest_radius": "radius of the largest droplet at the end",
    "dissipation": "dissipation rate of turbulent kinetic energy",
    "height": "height at the growth time T",
    "height_t10": "height at t10",
}
_OF_DROPLETS = {
    "id": "identity of the superdroplet",
    "ipar": "identity of the superdroplet",
    "ap": "droplet radius",
    "npswarm": "number density of the droplets in a superdroplet",
    "rhopswarm": "mass density of the droplets in a superdroplet",
    "vdry": "volume of the dry solute in a droplet",
    "adry": "radius of the dry solute in a droplet",
    "kappa": "hygroscopicity of the solute",
    "kappa_vdry": "hygroscopicity times volume of the dry solute in a droplet",
    "radius": "droplet radius",
    "other_radius": "radius of the other droplet",
    "edges": "droplet radius at the edges of the bins",
    "dwater_dlnr": "mass of liquid water per volume of air and unit of ln(radius)",
    "water_by_height": "mass of liquid water per volume of air in a layer",
    "dwater_dlnr_by_height": "mass of liquid water per volume of air in a layer and unit of ln(radius)",
    "z_edges": "height at the edges of the layers",
    "exact": "dwater_dlnr by Smoluchowski's equation",
    "exact_applies": "whether the box is large enough to follow Smoluchowski's equation",
    "K": "collision kernel",
    "g": "radial distribution function at contact",
    "w_r": "mean radial relative speed at contact",
    "contacts": "number of contacts",
    "duration": "time for which contacts were counted",
}
_OF_AIR = {
    "t": "time since the start",
    "dt": "time step",
    "it": "number of the time step",
    "rho": "density of the air",
    "lnrho": "logarithm of the density of the air",
    "acc": "mixing ratio of water vapour",
    "ttc": "temperature of the air",
    "temperature": "temperature of the air",
    "pressure": "pressure of the air",
    "supersaturation": "supersaturation over liquid water",
    "vapour": "mixing ratio of water vapour",
    "cloud": "mixing ratio of cloud water",
    "rain": "mixing ratio of rain water",
    "droplets": "number density of droplets",
    "precipitation": "accumulated precipitation",
    "k": "wavenumber",
    "E": "spectrum of kinetic energy",
    "epsilon": "dissipation rate of turbulent kinetic energy",
    "reynolds_lambda": "Reynolds number on the Taylor microscale",
}
_OF_THE_RUN = {
    "variant": "label of the variant",
    "n_realizations": "number of realizations in the mean",
    "parameters": "all parameters of the run, as JSON",
}
_ALONG_AN_AXIS = {
    "{}": "{} coordinate",
    "{}p": "{} coordinate of the superdroplet",
    "vp{}": "{} component of the superdroplet's velocity",
    "u{}": "{} component of the air's velocity",
    "d{}": "grid spacing in {}",
    "d{}_1": "inverse grid spacing in {}",
    "d{}_tilde": "stretching of the grid in {}",
    "L{}": "size of the box in {}",
    "O{}": "lower edge of the box in {}",
}
_KNOWN = _OF_GROWTH | _OF_DROPLETS | _OF_AIR | _OF_THE_RUN
_KNOWN |= {name.format(axis): words.format(axis) for name, words in _ALONG_AN_AXIS.items() for axis in "xyz"}
_SUFFIXES = {"_err": "standard error of the {}", "_i": "{}, first of the pair", "_j": "{}, second of the pair"}


@cache
def _diagnostics() -> dict[str, str]:
    from mizzle.drivers.reference import all_diagnostics  # This loads the whole solver.

    return dict(all_diagnostics())


@cache
def _parameters() -> dict[str, str]:
    """By the name in lower case, and also as module__name."""
    from mizzle.drivers.registry import MODULES, declared_sections

    helps = {}
    for section in declared_sections(MODULES):
        for name, parameter in section.parameters().items():
            helps[name.lower()] = helps[f"{section.PREFIX}__{name.lower()}"] = parameter.help
    return helps


def of_parameter(name: str) -> str:
    return _parameters().get(name, name.replace("_", " "))


def of(name: str) -> str:
    """What a user's own module has named keeps that name."""
    if name in _KNOWN:
        return _KNOWN[name]
    for suffix, words in _SUFFIXES.items():
        if name.removesuffix(suffix) in _KNOWN:
            return words.format(_KNOWN[name.removesuffix(suffix)])
    if name.removesuffix("_err") in _diagnostics() and name not in _diagnostics():
        return f"standard error of {name.removesuffix('_err')}"
    return _diagnostics().get(name) or of_parameter(name)


def described(dataset: "Dataset") -> "Dataset":
    """A copy in which the whole and each variable say what they are. The values are shared."""
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        if "long_name" not in variable.attrs:
            variable.attrs["long_name"] = of(str(name))
    whole = {"Conventions": "CF-1.11", "title": "Results of Mizzle", "history": f"Read by Mizzle {__version__}"}
    dataset.attrs = whole | dataset.attrs
    return dataset
