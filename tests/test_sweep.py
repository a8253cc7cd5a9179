"""A slice of `make sweep`."""

import pytest

from sweep import trial
from sweep.families import FAMILIES


@pytest.mark.parametrize("family", range(len(FAMILIES)), ids=[family.__name__ for family in FAMILIES])
def test_random_set_ups_agree_or_say_why_not(family, tmp_path_factory):
    seeds = range(family, 4 * len(FAMILIES), len(FAMILIES))
    results = {seed: trial(seed, tmp_path_factory.mktemp("sweep"))[1:] for seed in seeds}
    outcomes = [outcome for outcome, _ in results.values()]
    assert "FAILS" not in outcomes and outcomes.count("agrees") >= 2, results
