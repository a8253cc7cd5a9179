"""The differential sweep: set-ups drawn at random, each compared with something independent, or with itself.

A set-up agrees, or is refused with a cause before it runs, or warns of the very error that it has. All else fails.
"""

import traceback
import warnings

import numpy as np

from mizzle.errors import InputError, RunError
from sweep.checks import Disagreement, SmallSample, is_about_steps
from sweep.families import FAMILIES
from sweep.setups import Setup


def family_of(seed):
    return FAMILIES[seed % len(FAMILIES)]


def seeds_of(family, first, count):
    """The first `count` seeds of one family, from `first` on."""
    first += (FAMILIES.index(family) - first) % len(FAMILIES)
    return range(first, first + count * len(FAMILIES), len(FAMILIES))


def _attempt(family, setup):
    """Returns the exception that it ended with, or None, and the warnings of long steps."""
    error = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            family(setup)
        except Exception as raised:
            error = raised
    return error, [str(warning.message) for warning in caught if is_about_steps(warning)]


def _cause(error):
    if isinstance(error, AssertionError | InputError | RunError):
        return str(error)
    return "".join(traceback.format_exception(error))


def trial(seed, directory, family=None):
    """Returns the outcome, which is "agrees", "refused", "warned" or "FAILS", and its detail."""
    family = family or family_of(seed)
    setup = Setup(np.random.default_rng([seed, 2022]), directory)
    error, step_warnings = _attempt(family, setup)
    if step_warnings and not setup.has_step_settings:
        return "FAILS", f"the default steps earn a warning: {step_warnings[0]}; {error or ''}"
    if error is None:
        return "agrees", ""
    if isinstance(error, InputError) and not setup.is_valid:
        return "refused", str(error)
    if isinstance(error, SmallSample):
        return "warned", str(error)
    if isinstance(error, Disagreement) and step_warnings:
        # An error is one of the step only if the default steps are free of it.
        again = Setup(np.random.default_rng([seed, 2022]), directory / "default_steps", takes_step_settings=False)
        error, later_warnings = _attempt(family, again)
        if error is None and not later_warnings:
            return "warned", step_warnings[0]
        return "FAILS", f"with the default steps too: {_cause(error) if error else later_warnings[0]}"
    return "FAILS", _cause(error)
