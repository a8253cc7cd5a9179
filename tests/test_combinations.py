"""Each air with each growth law and collision method runs and conserves water, or is refused for its physics."""

import numpy as np
import pytest

import combinations
from combinations import AIRS, COMBINATIONS, LAWS, METHODS, refusal, set_up
from mizzle.drivers.model import Model
from mizzle.particles.air import registry
from mizzle.particles.module import Superdroplets
from mizzle_post import read

pytestmark = pytest.mark.filterwarnings("ignore::mizzle.ensemble.cautions.StepWarning")


def check_water(run, air, law, method):
    names = ["t", "ncoag", "water"]
    has_own_vapour = "grid" in air or air in ("Parcel", "Shaft", "Host")
    if has_own_vapour:
        names += ["accm", "waterMixingRatiom", "rainfall"]
    (run.directory / "print.in").write_text("\n".join(names))
    series, first, last = read.ts(run.run(threads=1)), read.pvar(run, 0), read.pvar(run)
    assert series.ncoag[-1] > 0 and last.t == pytest.approx(0.3)
    if "lshared_background" in method.example and law == "None":  # The lucky droplet takes copies.
        assert last.ap[0] ** 3 == pytest.approx(
            first.ap[0] ** 3 + series.ncoag[-1] * first.ap[1] ** 3, rel=1e-12, abs=0
        )
    elif law == "None":
        assert series.water[-1] == pytest.approx(series.water[0], rel=1e-12, abs=0)
    elif has_own_vapour:
        air_mass = series.water[0] / series.waterMixingRatiom[0]
        total = series.accm + series.waterMixingRatiom + series.rainfall / air_mass
        assert abs(series.accm[-1] / series.accm[0] - 1) > 1e-6 and total[-1] == pytest.approx(total[0], rel=1e-12)
    else:  # The vapour is without limit.
        assert series.water[-1] > series.water[0] * (1 + 1e-5)
    if law == "Köhler" and air != "Shaft":  # There some of it rains out.
        assert last.npswarm @ last.vdry == pytest.approx(first.npswarm @ first.vdry, rel=1e-12, abs=0)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
@pytest.mark.parametrize("air", AIRS)
def test_it_runs_or_is_refused_for_its_physics(tmp_path, air, method):
    for law in LAWS:
        run = set_up(tmp_path / law, air, law, method)
        if not refusal(run):
            check_water(run, air, law, method)


def test_the_manuals_table_is_current_and_has_every_air(tmp_path):
    runs = {own: set_up(tmp_path / str(n), *own) for n, own in enumerate(COMBINATIONS)}
    refusals = {own: refusal(run) for own, run in runs.items()}
    assert combinations.PAGE.read_text() == combinations.page(refusals), "run `make doc`"
    accepted = {air: run for (air, law, method), run in runs.items() if not refusals[air, law, method]}
    kinds = {type(Model(run.directory).setup.find(Superdroplets).model.air) for run in accepted.values()}
    assert kinds == set(registry.AIRS) and np.all([air in accepted for air in AIRS])
