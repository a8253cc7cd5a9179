"""Picking up what data/ holds, and refusing to mix it with a different experiment."""

import json
from collections.abc import Iterable

from mizzle.config.section import spell
from mizzle.config.settings import RULES
from mizzle.drivers.model import Model
from mizzle.drivers.state import UNDER_WAY, Progress
from mizzle.ensemble.results import Results
from mizzle.errors import InputError
from mizzle.io import description, files, growth_file, hdf5, rows, series
from mizzle.io.snapshot import RestartState

_ADVICE = "Undo the change, or begin anew with start, which keeps the old results."
_COLUMNS = "columns"


def _check_start_values(model: Model) -> None:
    stored, variables = description.read_start(model.data)
    current = json.loads(json.dumps(model.settings.start_values))
    for record in model.settings.records():
        group = record.group("start")
        for name, parameter in record.parameters().items():
            default = json.loads(json.dumps(parameter.default))
            before, now = (values.get(group, {}).get(name, default) for values in (stored, current))
            is_new_default = now == default and before == parameter.formerly is not None
            if before != now and not is_new_default and (not parameter.neutral or parameter.stage == "start"):
                raise record.error(name, f"data/ was started with {spell(before)} in &{group}. {_ADVICE}")
    # A later release may give droplets more attributes; their stored state takes the initial values of those.
    gained = set(model.variables.get("pvar", ())) - set(variables.get("pvar", ()))
    if variables != {kind: [name for name in names if name not in gained] for kind, names in model.variables.items()}:
        raise InputError.at(model.core.home, f"data/ was started with other modules. {_ADVICE}")


def _changes(model: Model, before: dict[str, str], ignoring: Iterable[str] = ()) -> dict[str, str]:
    """The earlier value of all that differs. The rules come last: undoing the rest may restore them."""
    for module in model.modules:
        if module.snapshot:
            with hdf5.read(RestartState(model.data, model.variables).paths[module.snapshot]) as file:
                before = module.upgrade_identity(before, file)
    before, now = model.settings.upgrade_identity(before), model.settings.identity()
    keys = sorted(
        {*before, *now} - {*ignoring} - model.settings.neutral_keys(),
        key=lambda key: (key == RULES, "." not in key, key),
    )
    return {key: before.get(key, "the default") for key in keys if before.get(key) != now.get(key)}


def _refuse(model: Model, changes: dict[str, str], what: str) -> None:
    for key, before in changes.items():
        if key == RULES:
            raise InputError(
                f"{model.data}: {what} was begun under rules that have since been corrected, and cannot be extended "
                "under the new ones. Its results can still be read. Begin anew with start, which keeps them."
            )
        prefix, _, name = key.partition(".")
        cause = f"{what} in data/ was run with {before}. {_ADVICE}"
        for record in model.settings.records():
            if (record.PREFIX or "run") == prefix and name in record.parameters():
                raise record.error(name, cause)
        if key in model.settings.tables:
            raise InputError(f"{model.settings.tables[key][0]}: this has changed since {what} was begun. {_ADVICE}")
        if key.startswith("contents of ") and key not in model.settings.identity():
            raise InputError.at(
                model.core.home, f"{what} in data/ was begun with the {key}, which is no longer used. {_ADVICE}"
            )
        now = model.settings.identity().get(key, "none")
        raise InputError.at(model.core.home, f"the {key} would now be {now}, but {cause}")


def _check_time_loop(model: Model, progress: Progress, identity: dict[str, str]) -> None:
    """As in the Pencil Code a single run may change on its way, unless it is measuring T."""
    # Sets that share a flow are all in the restart state, so their run may be made longer.
    changes = _changes(model, identity, () if model.ensemble else ("run.nt", "run.tmax"))
    tables = model.settings.tables
    _refuse(model, {key: was for key, was in changes.items() if key in tables and tables[key][1] == "start"}, "the run")
    if progress.nt < 0:  # Only started.
        return
    if model.core.nreal > 1:
        if model.ensemble:  # Whether the rules matter depends on what growth.h5 holds.
            changes.pop(RULES, None)
        _refuse(model, changes, "the ensemble")
        return
    if progress.time > min(progress.result_begins, model.result_begins):
        _refuse(model, {key: was for key, was in changes.items() if key != RULES}, "the measurement")
    for key, was in changes.items():
        change = f"{key} changes from {was} to {model.settings.identity().get(key, 'the default')}"
        progress.changes.append(f"at step {progress.step}, t={progress.time:.10g}: {change}")
        model.notices.append(progress.changes[-1])


def _check_journals(model: Model, progress: Progress) -> None:
    """The time series is mended by cutting it back to a whole row. Other files cannot be."""
    for name, length in progress.journals.items():
        path = model.data / name
        if (whole := files.whole_lines(path, length)) < length:
            if whole and name not in (series.PRINTED, series.UNROUNDED):
                raise InputError(f"{path}: this was cut or edited since the run wrote it; restore it, or move it away")
            if name != series.UNROUNDED:
                model.notices.append(f"{path} was cut or edited; what it has lost stays missing, and new rows follow")
            progress.journals[name] = whole
            progress.header = "" if name == series.PRINTED else progress.header


def _output_settings(model: Model) -> dict[str, str]:
    """What changes no realization, and yet shapes an ensemble's means. Empty if it has none."""
    if not (model.ensemble and rows.has_means(model.core)):
        return {}
    own = {"run.dt_output": repr(model.core.dt_output), _COLUMNS: " ".join(model.setup.columns)}
    return own | {
        f"{record.PREFIX}.{name}": repr(getattr(record, name))
        for record in model.settings.records()
        for name, parameter in record.parameters().items()
        if record.PREFIX and parameter.neutral and getattr(record, name) != parameter.default
    }


def _check_means(model: Model, stored: Results) -> None:
    """Every realization must give the same rows. One that began as a single run is taken again."""
    before, now = stored.output_settings, _output_settings(model)
    if stored.count == 1 and not stored.parts:
        return
    if now and not before:
        cause = "the ensemble in data/ kept no means, so it can go on only with lensemble_means=F"
        raise model.core.error("dt_output", f"{cause}. {_ADVICE}")
    if before and not model.core.lensemble_means:
        raise model.core.error("lensemble_means", f"the ensemble in data/ has kept means so far. {_ADVICE}")
    keys = dict.fromkeys(("run.dt_output", *before, *now))
    changes = {key: before.get(key, "the default") for key in keys if before.get(key) != now.get(key)}
    if next(iter(changes), None) == _COLUMNS:
        cause = f"the ensemble in data/ has the means of {before[_COLUMNS]}"
        raise InputError(f"{model.directory / 'print.in'}:1: {cause}. {_ADVICE}")
    _refuse(model, changes, "the ensemble")


def resume(model: Model) -> tuple[Progress, Results]:
    """For the root rank to call, holding the lock."""
    _check_start_values(model)
    core = model.core
    progress = Progress(**RestartState(model.data, model.variables).recover()) if model.variables else Progress()
    marker = model.data / UNDER_WAY
    progress.was_cut_off = marker.exists() and marker.read_text() == str(progress.goal)
    results = model.no_results()
    shares_loop = "var" in model.variables or any(module.holds_sets for module in model.modules)
    holds_sets = shares_loop and model.ensemble is None
    if core.nreal != progress.nreal and holds_sets:
        raise core.error("nreal", f"data/ has {progress.nreal} sets of droplets in its state. {_ADVICE}")
    if progress.identity is not None:
        _check_time_loop(model, progress, progress.identity)
    _check_journals(model, progress)
    if (model.data / "growth.h5").exists() and not holds_sets:
        stored = growth_file.read(model.data / "growth.h5")
        size = model.ensemble.size if model.ensemble else 1
        if stored.totals.count > size:
            raise core.error("nreal", f"data/ already holds {stored.totals.count} realizations. {_ADVICE}")
        if model.ensemble:
            _refuse(model, _changes(model, stored.identity, [RULES] * (stored.totals.count == size)), "the ensemble")
            _check_means(model, stored)
            results = stored
    elif model.ensemble and progress.identity is not None and progress.nt >= 0:
        _refuse(model, _changes(model, progress.identity), "the ensemble")
    results.output_settings = _output_settings(model)
    return progress, results
