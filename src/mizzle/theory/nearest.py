"""The theory of T that is nearest to a run, from what the run has stored, and whether it applies."""

from functools import cached_property
from typing import Any

import numpy as np

from mizzle.theory.first_drop import FirstDropTime
from mizzle.theory.growth_time import GrowthTime
from mizzle.theory.mean_field import Cloud

Distribution = GrowthTime | FirstDropTime

# Each limit is where a quantile of T is off by about a per cent; see doc/theory.md.
_MOST_NOISE = 0.02
_MOST_LAG = 0.01
_MOST_DELAY = 0.01


def text(stored: Any) -> str:
    """A file gives back bytes."""
    return str(np.asarray(stored).astype(str))


class NearestTheory:
    """Only `applies` and `label`, and the methods of `exact`, solve anything."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self._stored, self._field = stored, stored.get("mean_field")
        self.exact: Distribution | None = None
        if "rates" in stored:
            self.exact = GrowthTime(stored["rates"], stored["weights"])
        elif self._field:
            self.exact = self._first_drop(Cloud.of(self._field))

    def _first_drop(self, cloud: Cloud) -> FirstDropTime:
        field = self._stored["mean_field"]
        return FirstDropTime(cloud, field["goal_volume"], field["number_at_goal"])

    @property
    def applies(self) -> bool:
        return not self._lacking if self._field else bool(self._stored.get("applies", False))

    @property
    def label(self) -> str:
        if not self._field:
            return text(self._stored.get("label", ""))
        return "Smoluchowski's mean field" + f", without {self._lacking}" * bool(self._lacking)

    @cached_property
    def _lacking(self) -> str:
        """What the run has and the mean field lacks. Some of that shows only in the solution."""
        field, exact = self._stored["mean_field"], self.exact
        assert isinstance(exact, FirstDropTime)
        if known := text(field["lacking"]):
            return known
        if not exact.is_complete:
            return "the scarcity of the drops that can reach the reference radius"
        lacking = []
        if field["settling_time"] > _MOST_LAG * exact.time_of_arrivals(np.log(2.0)):
            lacking.append("inertia")
        if exact.growth_noise() > _MOST_NOISE:
            lacking.append("the scarcity of the drops that a large one collects")
        if "largest_droplet" in field and self._hangs_on_one_droplet(exact, field["largest_droplet"]):
            lacking.append("the fixed number of the few largest droplets")
        return ", ".join(lacking)

    def _hangs_on_one_droplet(self, exact: FirstDropTime, largest_droplet: Any) -> bool:
        """The mean field has the droplets' numbers vary from box to box, which a table or '2-size' does not.

        That matters if taking away the largest droplet would move the median of T by a per cent.
        """
        fewer = (exact.cloud.number_density - largest_droplet).clip(0.0)
        delayed = self._first_drop(exact.cloud._replace(number_density=fewer))
        return not delayed.quantile(0.5) <= (1.0 + _MOST_DELAY) * exact.quantile(0.5)
