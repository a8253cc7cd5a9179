"""`mizzle plot`, `scan`, `export`, and `new` from a run directory, which the solver's command line hands over to."""

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from mizzle import samples
from mizzle.cli import _parser, announce_new, report
from mizzle.drivers.summary import with_error
from mizzle.ensemble.cautions import StepWarning
from mizzle.ensemble.estimates import Estimate
from mizzle.errors import RunError
from mizzle_post import figures, plot, runs


def _begin_scan(directory: Path) -> tuple[Path, Iterator[tuple[str, runs.Run]]]:
    """In the latest folder under DIR/scans/, if it holds this scan unfinished, and otherwise in a new one."""
    variants = runs.scan_variants(directory)
    earlier = [folder for folder in directory.glob("scans/*") if runs.Scan.is_in(folder)]
    if earlier:
        latest = max(earlier, key=lambda folder: (folder / runs._SCAN_INDEX).stat().st_mtime_ns)
        begun = runs.Scan.open(latest)
        if list(begun) == list(variants) and not all(runs._is_completed(run.directory) for run in begun.values()):
            with suppress(runs._OtherScanError):
                finished_runs = runs.scanning(directory, latest, variants)
                print(f"Going on with the unfinished scan in {latest}.", flush=True)
                return latest, finished_runs
    names = (directory / "scans" / time.strftime(f"%Y%m%d-%H%M%S-{os.getpid()}-{n}") for n in count())
    target = next(name for name in names if not name.exists())
    return target, runs.scanning(directory, target, variants)


def _scan(directory: Path, suffix: str) -> None:
    """Run the variants of scan.toml, and compare their growth times."""
    from mizzle.drivers import signals

    signals.exit_status = 1  # A run that cannot answer Ctrl-C in time, as while it compiles, ends this command.
    target, finished_runs = _begin_scan(directory)
    ax = (figure := figures.new_figure()).axes[0]
    notes: dict[str, None] = {}
    for style, (label, run) in enumerate(finished_runs):
        if not (run.directory / "data" / "growth.h5").exists():
            print(f"{label:<34}done", flush=True)
            continue
        growth = run.growth()
        growth.warns = False  # Each moment is shown with its unfinished share.
        shown = (
            {"<T> [s]": "mean_T", "sigma(X)": "sigma_X"}
            if growth.t10 is None
            else {"<t10> [s]": "mean_t10", "sigma [s]": "sigma_t10"}
        )
        cells = (
            f"{title} {with_error(Estimate(getattr(growth, name), getattr(growth, name + '_err'))):<22}"
            for title, name in shown.items()
        )
        print(
            f"{label:<34}{''.join(cells)}{growth.unfinished('T' if growth.t10 is None else 't10')}".rstrip(), flush=True
        )
        notes |= dict.fromkeys(growth.notes if growth.t10 is None else ())
        if growth.sigma_X > 0.0 and growth.t10 is None:
            plot.distribution(ax, growth, label, style)
    if ax.has_data():
        ax.legend(loc="lower center", fontsize="small")
        figures.save(figure, target / f"growth_times.{suffix}")
    print(*(f"Note: {note}.\n" for note in notes), sep="", end="")
    print(f"The runs are in {target}; `mizzle export` makes one file of them.")


if __name__ == "__main__":
    warnings.simplefilter("always", StepWarning)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}.\n"
    options = _parser().parse_args()
    try:
        if options.command == "scan":
            _scan(options.directory, options.format)
        elif options.command == "new":
            samples.check_is_free(options.directory)
            runs.Run.new(options.sample, options.directory)
            announce_new(options.directory)
        elif options.command == "export":
            from mizzle_post.export import export

            print(*export(options.directory, options.format == "csv", options.output), sep="\n")
        else:
            print(*figures.draw_all(options.directory, options.format), sep="\n")
    except KeyboardInterrupt:
        sys.exit(report(RunError("interrupted")))
    except Exception as error:
        sys.exit(report(error))
