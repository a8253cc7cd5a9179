"""Started under mpiexec: run a directory, and print what rank 0 has sent."""

import json
import sys
from pathlib import Path

from mizzle.drivers.run import run
from mizzle.parallel import comm

if __name__ == "__main__":
    run(Path(sys.argv[1]), comm.world(), threads=1, quiet=True)
    if comm.world().is_root:
        print(json.dumps(comm.traffic))
