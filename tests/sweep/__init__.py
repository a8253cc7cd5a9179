"""The differential sweep: set-ups drawn at random, each compared with something independent.

A set-up agrees, is refused with a cause, or, if it was given step settings, warns that its steps are too long.
"""

import warnings

import numpy as np

from mizzle.ensemble.cautions import StepWarning, UnfinishedWarning
from mizzle.errors import InputError, RunError
from sweep.families import FAMILIES
from sweep.setups import Setup


def trial(seed, directory):
    """Returns the family, the outcome, and its detail."""
    family = FAMILIES[seed % len(FAMILIES)]
    setup = Setup(np.random.default_rng([seed, 2022]), directory)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", UnfinishedWarning)
        try:
            family(setup)
            outcome, detail = "agrees", ""
        except InputError as error:
            outcome, detail = "refused", str(error)
        except RunError as error:
            is_excused = setup.has_step_settings and "stopped before its end" not in str(error)
            outcome, detail = "refused" if is_excused else "FAILS", str(error)
        except AssertionError as error:
            outcome, detail = "FAILS", str(error)
    cautions = [str(warning.message) for warning in caught if warning.category is StepWarning]
    if cautions and not setup.has_step_settings:
        outcome, detail = "FAILS", f"the default steps earn a warning: {cautions[0]}; {detail}"
    elif cautions and outcome == "FAILS":
        outcome, detail = "warned", cautions[0]
    return family.__name__, outcome, detail
