"""`make sweep`; or, in tests/, `python -m sweep [FAMILY] [FIRST [COUNT]]`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import re
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sweep import family_of, seeds_of, trial
from sweep.families import FAMILIES


class Result(NamedTuple):
    family: str
    outcome: str
    cause: str  # Without its numbers, so that like causes are counted together.
    seconds: float


def cpu_seconds():
    """Of this process, and of the ranks that it has started."""
    return sum(os.times()[:4])


def attempt(seed, keeps_directory):
    directory, begun = Path(tempfile.mkdtemp(prefix=f"sweep-{seed}-")), cpu_seconds()
    outcome, detail = trial(seed, directory)
    family, seconds = family_of(seed).__name__, cpu_seconds() - begun
    if outcome == "FAILS" or keeps_directory:
        print(f"{seed} {family} {outcome}: {detail} (in {directory})", flush=True)
    else:
        shutil.rmtree(directory)
    if seconds > 10:
        print(f"{seed} {family} took {seconds:.0f} s", flush=True)
    return Result(family, outcome, re.sub(r"^/\S+ |[-+]?\d[\d.e+-]*", "", detail.partition("\n")[0])[:110], seconds)


def read_arguments():
    """Returns the seeds, and the number of processes."""
    by_name = {family.__name__: family for family in FAMILIES}
    parser = argparse.ArgumentParser(
        prog="python -m sweep",
        usage="%(prog)s [FAMILY ...] [FIRST [COUNT]] [--jobs N]",
        description="Runs COUNT set-ups from seed FIRST on: 2000 of all families in turn, or 20 of each that is named.",
        epilog=f"The families are {', '.join(by_name)}.",
    )
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)), help="processes; one for each core")
    arguments = parser.parse_args()
    numbers = [int(word) for word in arguments.words if word.isdigit()]
    names = [word for word in arguments.words if not word.isdigit()]
    if len(numbers) > 2 or not set(names) <= set(by_name):
        parser.error(f"give at most two numbers, and only these families: {', '.join(by_name)}")
    defaults = [0, 20 if names else 2000]
    first, count = numbers + defaults[len(numbers) :]
    if names:
        return [seed for name in names for seed in seeds_of(by_name[name], first, count)], arguments.jobs
    return range(first, first + count), arguments.jobs


def main():
    seeds, jobs = read_arguments()
    with ProcessPoolExecutor(jobs) as pool:
        results = list(pool.map(partial(attempt, keeps_directory=len(seeds) == 1), seeds))
    for kind, count in sorted(Counter((own.family, own.outcome, own.cause) for own in results).items()):
        family, outcome, cause = kind
        seconds = sum(own.seconds for own in results if (own.family, own.outcome, own.cause) == kind)
        print(f"{count:6d} {seconds / count:5.1f} s each  {family:<24}{outcome:<9}{cause}")
    outcomes = Counter(own.outcome for own in results)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    return bool(outcomes["FAILS"]) or (len(seeds) >= 100 and outcomes["agrees"] < 0.8 * len(seeds))


if __name__ == "__main__":
    sys.exit(main())
