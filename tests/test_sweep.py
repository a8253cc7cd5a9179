"""A slice of `make sweep`."""

import pytest

from sweep import seeds_of, trial
from sweep.families import FAMILIES


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_random_set_ups_agree_or_say_why_not(family, tmp_path_factory):
    results = {seed: trial(seed, tmp_path_factory.mktemp("sweep")) for seed in seeds_of(family, 0, 4)}
    outcomes = [outcome for outcome, _ in results.values()]
    assert "FAILS" not in outcomes and outcomes.count("agrees") >= 3, results
