"""Where runs are made, and where figures and tables go."""

import itertools
import re
import shutil
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mizzle_post import plot, scan
from mizzle_post.growth import Growth
from mizzle_post.runs import scan_variants


class Workshop:
    """`scale` multiplies every number of realizations, and `full` gives approach I the paper's 1e10."""

    def __init__(self, folder: Path, full: bool, scale: float) -> None:
        self.folder, self.full, self.scale = folder, full, scale
        self.tables: dict[str, str] = {}
        self._begun, self._runs, self._seeds = time.monotonic(), 0, itertools.count(1)
        shutil.rmtree(folder / "runs", ignore_errors=True)
        (folder / "runs").mkdir(parents=True)

    def _place(self, sample: str) -> Path:
        self._runs += 1
        print(f"[{time.monotonic() - self._begun:4.0f} s] {sample}", flush=True)
        return self.folder / "runs" / f"{self._runs:02d}_{sample}"

    def size(self, sample: str, count: float) -> dict[str, Any]:
        count = max(1, round(count * self.scale))
        return {"nxgrid": 1000, "nygrid": -(-count // 1000)} if sample.startswith("lucky") else {"nreal": count}

    def run(self, sample: str, count: float, **parameters: Any) -> Growth:
        return self.scan(sample, count, {"": {}}, **parameters)[""]

    def scan(
        self, sample: str, count: float, variants: dict[str, Any] | None = None, **parameters: Any
    ) -> dict[str, Growth]:
        """Every run has a seed of its own, so that their errors are independent."""
        listed = (variants or scan_variants(sample)).items()
        variants = {label: changes | {"seed0": next(self._seeds)} for label, changes in listed}
        runs = scan(sample, self._place(sample), variants, **self.size(sample, count), **parameters)
        return {label: run.growth() for label, run in runs.items()}

    def save(self, figure: Figure, name: str) -> None:
        for suffix in ("png", "pdf"):
            figure.savefig(self.folder / f"{name}.{suffix}", dpi=130)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        self.tables[name] = markdown(header, rows)
        (self.folder / "tables.md").write_text(
            "".join(f"## {title}\n\n{text}\n" for title, text in self.tables.items())
        )


def measured(value: float, error: float) -> str:
    """0.27934(6): the standard error in units of the last digit."""
    if not error > 0.0:
        return f"{value:.4g}"
    decimals = next((n for n in range(8) if error * 10**n >= 2.5), 8)
    return f"{value:.{decimals}f}({error * 10**decimals:.0f})"


def moment(growth: Growth, name: str) -> str:
    return measured(getattr(growth, name), getattr(growth, f"{name}_err"))


def compare(ax: Any, runs: dict[str, Growth], with_exact: bool = False, normalised: bool = True) -> None:
    """The distributions of some runs, perhaps each over its own exact curve."""
    for style, (label, growth) in enumerate(runs.items()):
        plot.distribution(ax, growth, label, style, bins=30, normalised=normalised)
    for style, growth in enumerate(runs.values()):
        if with_exact and growth.exact:
            plot.exact_distribution(ax, growth.exact, None if style else "lines: exact", style, normalised)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def with_tables(page: str, tables: dict[str, str]) -> str:
    """Each goes between its markers."""
    for name, table in tables.items():
        page = re.sub(rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\2", page, flags=re.DOTALL)
    return page
