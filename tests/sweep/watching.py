"""The same seed, watched in different ways, must give the same events. None of this needs an oracle."""

from pathlib import Path

import numpy as np

from mizzle_post import read
from sweep import diagnostics, scenes
from sweep.checks import same

GOALS = {"T": "lstop_at_reference_radius", "t10": "lstop_at_t10"}


def _times(run, goal):
    """Infinite where it never came."""
    return np.nan_to_num(getattr(run.growth(), goal), nan=np.inf)


def same_results(how, run, other):
    drops, others = read.pvar(run), read.pvar(other)
    for name in ("t", "id", "ap", "npswarm", "xxp", "vvp"):
        same(f"{how}, the last {name}", drops[name], others[name])
    if read.variables(other):
        same(f"{how}, the gas", read.var(run, trimall=True).f, read.var(other, trimall=True).f)
    if Path(other, "data/growth.h5").exists():
        for name, values in other.growth().first.items():
            same(f"{how}, {name}", *(np.nan_to_num(own, nan=np.inf) for own in (run.growth().first[name], values)))


def each_stop(setup):
    """A stop leaves its own goal, and all that came before it, as they were."""
    scenes.any_with_goals(setup)
    unstopped = setup.run()
    setup.is_valid = True
    expected = {goal: _times(unstopped, goal) for goal in GOALS}
    for stops in (["T"], ["t10"], ["T", "t10"]):
        run = setup.run(**{GOALS[goal]: True for goal in stops})
        end = np.max([expected[goal] for goal in stops], axis=0)
        for goal in GOALS:
            found = _times(run, goal)
            counts = (expected[goal] <= end) | np.isfinite(found)
            same(f"with a stop at {' and '.join(stops)}, {goal}", found[counts], expected[goal][counts])


def each_output(setup):
    """One kind of output alone, and then all at once."""
    scenes.any_scene(setup)
    end = setup.values["tmax"]
    outputs = [
        dict(dt_output=end / setup.between(1.5, 40)),
        dict(it1=setup.pick(None, 37, 100) if "hydro" in setup.modules else setup.pick(97, 250)),
        dict(dsnap=end / setup.between(1.5, 6), lwrite_ic=True),
        dict(npar_stalk=3, dstalk=end / setup.between(1.5, 6)),
        dict(loutput_psize_dist=True),
        dict(diagnostics=diagnostics.names(setup)),
        dict(checkpoint_seconds=0.05),
    ]
    if "ldroplet_coagulation" in setup.values:
        outputs += [dict(lcollision_output=True), dict(nhistory=None)]
    if "hydro" in setup.modules:
        outputs.append(dict(dspec=end / 3))
    unwatched = setup.run()
    setup.is_valid = True
    alone = setup.pick(*outputs)
    same_results(f"with {', '.join(alone)}", setup.run(**alone), unwatched)
    left_out = setup.pick(outputs[0], outputs[1])  # Rows are spaced either by time or by steps.
    together = dict(it1=None) | {name: value for own in outputs if own is not left_out for name, value in own.items()}
    same_results("with all outputs", setup.run(**together), unwatched)
    if "lcheck_t10" in setup.values:
        without = setup.run(lcheck_t10=None, t10_radius=None, t10_fraction=None)
        same("without lcheck_t10, T", _times(without, "T"), _times(unwatched, "T"))


def restart(setup):
    """A single run is broken off twice, and an ensemble is made larger."""
    scenes.any_scene(setup)
    nreal = setup.values.get("nreal", 1)
    if nreal > 2:
        whole = setup.run()
        setup.is_valid = True
        same_results("with nreal raised", setup.run(nreal=2).set(nreal=nreal).run(threads=1), whole)
        return
    # A run is broken off by nt, whose unit is dt in an engine without steps.
    if setup.values.get("collision_engine") in ("events", "spectrum"):
        setup.set(dt=setup.values["tmax"] / setup.between(10, 100))
    elif "ldragforce_dust_par" in setup.values:
        setup.set(particle_integrator="exponential")
    if setup.values.get("npar", 0) > 500 and "collision_engine" not in setup.values and "lcheck_t10" in setup.values:
        setup.set(pair_sampling="linear")
    setup.set(nreal=None, nt=10**6)
    whole = setup.run()
    setup.is_valid = True
    steps = read.ts(whole.set(it1=1).run(threads=1)).it[-1]  # This adds only the last row.
    broken = setup.run(nt=int(setup.rng.uniform(0, 0.5) * steps) + 1).run(threads=1)
    same_results("across restarts", broken.set(nt=10**6).run(threads=1), whole)


def later_tmax(setup):
    """What came before the earlier end stays as it was, but for the last step, which is cut short to end there."""
    scenes.any_with_goals(setup)
    has_steps = setup.values.get("collision_engine") not in ("events", "spectrum")
    if has_steps and not scenes.is_lifted(setup):
        setup.set(nreal=None)  # The time series then shows the last step.
    setup.set(**{stop: setup.pick(None, None, True) for stop in GOALS.values()})
    longer = setup.run()
    setup.is_valid = True
    # Just after an event is the hardest place to end.
    events = np.concatenate([_times(longer, goal) for goal in GOALS])
    events = events[np.isfinite(events) & (events > 0.0)]
    end = setup.values["tmax"] * setup.rng.uniform(0.3, 0.95)
    if events.size:
        end = min(setup.pick(*events) * (1 + setup.between(1e-3, 1)), 0.99 * setup.values["tmax"])
    if has_steps and scenes.is_lifted(setup):
        shorter, last_step = setup.run(tmax=end), end - setup.values.get("dt", 5.0)
    elif has_steps:
        shorter = setup.run(["nparsum"], tmax=end, it1=1)
        last_step = read.ts(shorter).t[-2:][0] if np.isclose(read.pvar(shorter).t, end) else end
    else:
        shorter, last_step = setup.run(tmax=end), end
    for goal in GOALS:
        early, late = _times(shorter, goal), _times(longer, goal)
        counts = np.minimum(early, late) < last_step
        same(f"with tmax={end:.6g}, {goal}", early[counts], late[counts])


def ranks(setup):
    """On two or three ranks, or on threads."""
    scenes.any_scene(setup)
    alone = setup.run()
    setup.is_valid = True
    count, threads = setup.pick((2, 1), (2, 1), (2, 2), (3, 1), (1, 2), (1, 3))
    if "hydro" in setup.modules:  # A block of the gas is at least 3 cells thick.
        count = min(count, 2)
    same_results(f"on {count} ranks of {threads} threads", setup.write().run(count, threads), alone)
