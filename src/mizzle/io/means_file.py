"""The means of sets of droplets that share one time loop. Each row is a line of JSON, and comes as the run goes."""

import json
from collections.abc import Iterable, Mapping

import numpy as np

from mizzle.ensemble.means import Means

NAME = "means.jsonl"
_ARRAYS = ("count", "mean", "squares")


def line(tables: Mapping[str, Means]) -> str:
    """Of tables that have one row."""
    fields = {
        name: {"header": means.header} | {key: getattr(means, key)[0].tolist() for key in _ARRAYS}
        for name, means in tables.items()
    }
    return json.dumps(fields) + "\n"


def parsed(lines: Iterable[str]) -> dict[str, Means]:
    """The rows since the output last changed its layout."""
    rows: list[dict[str, dict]] = []
    headers: dict[str, str] = {}
    for row in map(json.loads, lines):
        if (own := {name: fields["header"] for name, fields in row.items()}) != headers:
            rows, headers = [], own
        rows.append(row)
    return {
        name: Means(header, *(np.array([row[name][key] for row in rows]) for key in _ARRAYS))
        for name, header in headers.items()
    }
