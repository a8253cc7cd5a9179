"""Make tests/stored/N for the present format, from the inputs of the format before: bin/python tests/store_runs.py

Only until that format is released. From then on its folder stays as it is.
"""

import shutil
from pathlib import Path

from mizzle.io.hdf5 import FORMAT_VERSION
from mizzle_post import Run

STORED = Path(__file__).with_name("stored")

if __name__ == "__main__":
    for source in sorted((STORED / str(FORMAT_VERSION - 1)).iterdir()):
        target = STORED / str(FORMAT_VERSION) / source.name
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("data"))
        Run(target).run()
        for marker in ("COMPLETED", "ENDTIME"):
            (target / marker).unlink(missing_ok=True)
