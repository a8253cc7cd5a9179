"""growth.h5: an ensemble's results, which are also its checkpoint."""

import json
import re
from pathlib import Path
from typing import Any

from mizzle.ensemble.means import Means
from mizzle.ensemble.results import Results, Totals
from mizzle.ensemble.tally import Tally
from mizzle.io import hdf5


def _totals_group(totals: Totals) -> dict[str, Any]:
    means = {name: vars(own) for name, own in totals.means.items()}
    return {
        "count": totals.count,
        "sums": totals.sums,
        "tallies": {name: vars(t) for name, t in totals.tallies.items()},
    } | ({"means": means} if means else {})


def _means(group: dict[str, Any]) -> dict[str, Means]:
    return {name: Means(**fields | {"header": fields["header"].decode()}) for name, fields in group.items()}


def _totals(group: dict[str, Any]) -> Totals:
    tallies = {
        name: Tally(**{key: value if value.ndim else value.item() for key, value in fields.items()})
        for name, fields in group["tallies"].items()
    }
    return Totals(int(group["count"]), tallies, group["sums"], _means(group.get("means", {})))


def write(path: Path, results: Results, provenance: dict[str, Any]) -> None:
    texts = {"identity": results.identity, "notes": results.notes, "warnings": results.warnings}
    if results.totals.means:
        texts["output_settings"] = results.output_settings
    with hdf5.create(path, provenance | {name: json.dumps(value) for name, value in texts.items()}) as file:
        parts = {f"{n:03d}": _totals_group(part) for n, part in enumerate(results.parts)}
        hdf5.put(file, {"totals": _totals_group(results.totals), "parts": parts})
        hdf5.put(file, {"realizations": results.columns(), "histories": results.histories(), "theory": results.theory})


def read(path: Path) -> Results:
    with hdf5.read(path) as file:
        results = Results(hdf5.attribute(file, "identity"), hdf5.get(file["theory"]))
        results.notes = hdf5.attribute(file, "notes") if "notes" in file.attrs else []
        results.warnings = hdf5.attribute(file, "warnings") if "warnings" in file.attrs else []
        results.output_settings = hdf5.attribute(file, "output_settings") if "output_settings" in file.attrs else {}
        if "rates" in results.theory and "applies" not in results.theory:  # In format 1 only the label tells.
            results.theory["applies"] = not re.search(b"without|still air", results.theory["label"])
        parts = file["parts"].values() if "parts" in file else [file["whole_blocks"]]  # Format 1 has one part.
        totals, *waiting = (_totals(hdf5.get(group)) for group in (file["totals"], *parts))
        results.restore(totals, waiting, hdf5.get(file["realizations"]), hdf5.get(file["histories"]))
    return results


def read_means(path: Path) -> dict[str, Means]:
    """Without the rest. Empty if the ensemble has none."""
    with hdf5.read(path) as file:
        return _means(hdf5.get(file["totals/means"])) if "means" in file["totals"] else {}
