"""Picking up what data/ holds, and refusing to mix it with a different experiment."""

import json
from collections.abc import Iterable

from mizzle.config.section import spell
from mizzle.drivers.model import Model
from mizzle.drivers.state import UNDER_WAY, Progress
from mizzle.ensemble.results import Results
from mizzle.errors import InputError
from mizzle.io import description, growth_file
from mizzle.io.snapshot import RestartState

_ADVICE = "Undo the change, or begin anew with start, which keeps the old results."


def _check_start_values(model: Model) -> None:
    stored, variables = description.read_start(model.data)
    current = json.loads(json.dumps(model.settings.start_values))
    for record in model.settings.records():
        group = record.group("start")
        for name, parameter in record.parameters().items():
            default = json.loads(json.dumps(parameter.default))
            before, now = (values.get(group, {}).get(name, default) for values in (stored, current))
            if before != now and (not parameter.neutral or parameter.stage == "start"):
                raise record.error(name, f"data/ was started with {spell(before)} in &{group}. {_ADVICE}")
    if variables != json.loads(json.dumps(model.variables)):
        raise InputError.at(model.core.home, f"data/ was started with other modules. {_ADVICE}")


def _check_identity(model: Model, before: dict[str, str], ignoring: Iterable[str] = ()) -> None:
    now = model.settings.identity()
    for key in sorted({*before, *now} - {*ignoring}):
        if before.get(key) != now.get(key):
            prefix, _, name = key.partition(".")
            cause = f"the ensemble in data/ was run with {before.get(key, 'the default')}. {_ADVICE}"
            for record in model.settings.records():
                if (record.PREFIX or "run") == prefix and name in record.parameters():
                    raise record.error(name, cause)
            raise InputError.at(model.core.home, f"{key}: {cause}")


def resume(model: Model) -> tuple[Progress, Results]:
    """For the root rank to call, holding the lock."""
    _check_start_values(model)
    core = model.core
    progress = Progress(**RestartState(model.data, model.variables).recover()) if model.variables else Progress()
    marker = model.data / UNDER_WAY
    progress.was_cut_off = marker.exists() and marker.read_text() == str(progress.goal)
    results = Results(model.settings.identity(), model.theory)
    if model.ensemble is None and core.nreal != progress.nreal and "var" in model.variables:
        raise core.error("nreal", f"data/ has {progress.nreal} sets of droplets in its flow. {_ADVICE}")
    if core.nreal > 1 and progress.identity is not None:
        # Sets that share a flow are all in the restart state, so their run may be made longer.
        _check_identity(model, progress.identity, () if model.ensemble else ("run.nt", "run.tmax"))
    if (model.data / "growth.h5").exists() and "var" not in model.variables:
        stored = growth_file.read(model.data / "growth.h5")
        size = model.ensemble.size if model.ensemble else 1
        if stored.totals.count > size:
            raise core.error("nreal", f"data/ already holds {stored.totals.count} realizations. {_ADVICE}")
        if model.ensemble:
            _check_identity(model, stored.identity)
            results = stored
    return progress, results
