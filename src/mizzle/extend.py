"""All that a user's own special module imports; see doc/extending.md."""

from mizzle.compiled import Floats
from mizzle.config.section import choice, integer, logical, positive, real, text, when
from mizzle.module import diagnostic
from mizzle.special.grid_module import GridModule, SpecialPars

__all__ = [
    "Floats",
    "GridModule",
    "SpecialPars",
    "choice",
    "diagnostic",
    "integer",
    "logical",
    "positive",
    "real",
    "text",
    "when",
]
