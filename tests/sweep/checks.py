"""The two kinds of comparison: within the error of the steps and of chance, and to rounding."""

import re

import numpy as np

from mizzle.ensemble.cautions import StepWarning


class Disagreement(AssertionError):
    """An error that long steps might have caused. No other can be excused by a warning of them."""


class SmallSample(Exception):
    """Too few superdroplets or realizations, of which the run has warned."""


def is_about_steps(warning):
    return warning.category is StepWarning and bool(re.search("shorten|max_substeps", str(warning.message)))


def agree(what, value, expected, *errors, scale=None):
    """The steps may cost 2 % of `scale`, which is the expected value unless given, and chance 4.5 standard errors."""
    allowed = 0.02 * abs(expected if scale is None else scale) + 4.5 * np.sqrt(np.sum(np.square(errors)))
    if not np.isfinite(value):
        raise AssertionError(f"{what} is {value}, not {expected:.6g}")
    if not abs(value - expected) <= allowed:
        raise Disagreement(f"{what} is {value:.6g}, not {expected:.6g} within {allowed:.2g}")


def agree_everywhere(what, values, expected, scale):
    worst = np.argmax(np.abs(values - expected) / scale)
    values, expected, scale = (own.flat[worst] for own in np.broadcast_arrays(values, expected, scale))
    agree(f"{what}, at place {worst},", values, expected, scale=scale)


def agree_in_mean(what, values, others):
    # A rare event may be missing from one sample, so both take the larger scatter.
    scatter = max(np.std(values), np.std(others))
    agree(what, np.mean(values), np.mean(others), scatter / len(values) ** 0.5, scatter / len(others) ** 0.5)


def same(what, values, expected, relative=1e-12, absolute=0.0):
    """For what no step can change. A NaN is like nothing."""
    if np.ndim(expected) and np.shape(values) != np.shape(expected):
        raise AssertionError(f"{what} has the shape {np.shape(values)}, not {np.shape(expected)}")
    values, expected = np.broadcast_arrays(values, expected)
    differs = ~np.isclose(values, expected, rtol=relative, atol=absolute)
    if differs.any():
        first = differs.argmax()
        raise AssertionError(
            f"{what} is {values.flat[first]:.15g}, not {expected.flat[first]:.15g}, "
            f"at place {first}; {differs.sum()} of {differs.size} differ"
        )
