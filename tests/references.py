"""`make references`: run each sample in full and store what it prints, less timings, as its reference.out."""

import re
import sys
import tempfile
from pathlib import Path

from helpers import mizzle
from mizzle import samples
from mizzle_post import Run, read

_PASSING = "^(Compiling|Mizzle on|Finished)|pilot runs are done|elapsed, .* remaining"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or samples.samples():
            result = mizzle("run", Run.copy(name, Path(folder, name)).start(), check=True, timeout=None)
            lines = [line for line in result.stdout.splitlines() if not re.search(_PASSING, line)]
            if Path(folder, name, "data/growth.h5").exists():
                first = read.growth(Path(folder, name)).first
                time = "t10" if "t10" in first else "T"
                lines.append(f"First values of {time}: {first[time][0]:.9g} {first[time][1]:.9g}")
            (samples.find(name) / "reference.out").write_text("".join(f"{line.rstrip()}\n" for line in lines))
            print(f"{name}: {result.stdout.splitlines()[-1]}", flush=True)
