"""`make sweep`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sweep import trial

FIRST, COUNT = map(int, sys.argv[1:])


def attempt(seed):
    directory, begun = Path(tempfile.mkdtemp(prefix=f"sweep-{seed}-")), time.monotonic()
    family, outcome, detail = trial(seed, directory)
    seconds = time.monotonic() - begun
    if outcome == "FAILS" or COUNT == 1:
        print(f"{seed} {family} {outcome}: {detail} (in {directory})", flush=True)
    else:
        shutil.rmtree(directory)
    if seconds > 10:
        print(f"{seed} {family} took {seconds:.0f} s", flush=True)
    return family, outcome, re.sub(r"^/\S+ |[-+]?\d[\d.e+-]*", "", detail.partition("\n")[0])[:110]


if __name__ == "__main__":
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        results = list(pool.map(attempt, range(FIRST, FIRST + COUNT)))
    for key, count in sorted(Counter(results).items()):
        print(f"{count:6d}  {key[0]:<22}{key[1]:<9}{key[2]}")
    print(", ".join(f"{count} {outcome}" for outcome, count in Counter(own[1] for own in results).most_common()))
    outcomes = [outcome for _, outcome, _ in results]
    sys.exit("FAILS" in outcomes or (COUNT >= 100 and outcomes.count("agrees") < 0.8 * COUNT))
