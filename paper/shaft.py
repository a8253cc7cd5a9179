"""`make shaft`: how the KiD warm-1 shaft converges. It rewrites the table of doc/condensation.md."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from mizzle.parallel.resources import available_cores
from mizzle_post import Run, read
from paper.workshop import markdown, measured, with_tables

PAGE, CELLS = Path(__file__).parents[1] / "doc/condensation.md", 148
# Superdroplets in a cell, the step, and the runs.
VARIANTS = [(8, 1.0, 48), (32, 1.0, 32), (128, 1.0, 16), (32, None, 32)]


def outcome(per_cell: int, dt: float | None, seed: int) -> list[float]:
    """The most water in the air, the rain in all, and the minutes until half of that has fallen."""
    changes = {"npar": per_cell * CELLS, "dt": dt, "seed0": seed, "it1": round(20 / (dt or 2.0))}
    changes |= {"nreal": None, "dt_output": None}  # Each run is needed by itself, for the time of half its rain.
    with tempfile.TemporaryDirectory() as folder:
        series = read.ts(Run.copy("rain_shaft", Path(folder, "run"), **changes).run(threads=1))
    rain = series.precipitation
    return [series.lwp.max(), rain[-1], np.interp(0.5 * rain[-1], rain, series.t) / 60.0]


if __name__ == "__main__":
    rows = []
    with ProcessPoolExecutor(available_cores()) as pool:
        begun = [
            pool.map(partial(outcome, *own[:2]), range(100 * n, 100 * n + own[2])) for n, own in enumerate(VARIANTS)
        ]
        for (per_cell, dt, runs), found in zip(VARIANTS, begun, strict=True):
            water, *others = zip(*found, strict=True)
            cells = [f"{np.mean(water):.4f}", *(measured(np.mean(own), stats.sem(own)) for own in others)]
            rows.append([str(per_cell), f"{dt:g}" if dt else "left free", str(runs), *cells])
    header = [
        "Superdroplets in a cell",
        "Step [s]",
        "Runs",
        "Most water in the air [kg/m²]",
        "Rain [mm]",
        "Half by [min]",
    ]
    PAGE.write_text(with_tables(PAGE.read_text(), {"shaft": markdown(header, rows)}))
