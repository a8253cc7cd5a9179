"""The command line. Exit status: 0 done, 2 bad input, 1 anything else."""

import argparse
import atexit
import gc
import logging
import os
import re
import sys
import time
import traceback
from pathlib import Path

from mizzle import __version__
from mizzle.errors import MizzleError, RunError


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= 10**6):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least 1")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mizzle", description="Stochastic growth of cloud droplets.")
    parser.add_argument("--version", action="version", version=f"mizzle {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, help in (
        ("start", "check the namelists and write the initial state"),
        ("run", "run, or go on from where the last run stopped"),
        ("plot", "draw the results into DIR/figures/"),
        ("scan", "run each variant in DIR/scan.toml, and compare them"),
        ("export", "write the results of a run or a scan as NetCDF or CSV"),
        ("check", "check the namelists and print the derived set-up, writing nothing"),
    ):
        command = commands.add_parser(name, help=help, description=help)
        command.add_argument("directory", metavar="DIR", nargs="?", type=Path, default=Path(), help="default: here")
        if name == "run":
            command.add_argument(
                "-n", dest="ranks", metavar="RANKS", type=_count, default=1, help="start this many MPI ranks"
            )
            command.add_argument("--threads", metavar="N", type=_count, help="on each rank; default: all free cores")
        elif name == "export":
            command.add_argument("--format", choices=("netcdf", "csv"), default="netcdf", help="default: netcdf")
            command.add_argument("-o", "--output", metavar="FOLDER", type=Path, help="default: DIR/export")
        elif name in ("plot", "scan"):
            command.add_argument("--format", choices=("png", "pdf", "svg"), default="png", help="default: png")
    explain = commands.add_parser("help", help="explain a parameter, diagnostic, sample or command")
    explain.add_argument("name", metavar="NAME", nargs="?")
    new = commands.add_parser("new", help="copy a sample, or the inputs of a run, into a new run directory")
    new.add_argument("sample", metavar="SAMPLE", help="the name of a sample, or a run directory")
    new.add_argument("directory", metavar="DIR", type=Path)
    commands.add_parser("samples", help="list the samples")
    return parser


def announce_new(directory: Path) -> None:
    print(f"Made {directory}. In it, run: bin/start && bin/run && bin/plot")


def _hand_over() -> None:
    """To `mizzle_post`, which the solver never imports."""
    os.execv(sys.executable, [sys.executable, "-P", "-m", "mizzle_post", *sys.argv[1:]])


def _manage_samples(options: argparse.Namespace) -> None:
    from mizzle import samples

    if options.command == "new" and samples.is_run_directory(options.sample):
        _hand_over()
    elif options.command == "new":
        samples.copy_run_directory(samples.find(options.sample), options.directory)
        announce_new(options.directory)
    else:
        for name, path in samples.samples().items():
            print(f"{name:<22}{samples.title(path)}")


def _explain(name: str | None) -> None:
    if name is None or name in re.findall(r"\w+", _parser().format_usage().partition("{")[2]):
        _parser().parse_args([name, "--help"] if name else ["--help"])
    from mizzle.drivers.explain import explain

    print(explain(str(name)))


def _simulate(options: argparse.Namespace) -> None:
    from mizzle.parallel import launch
    from mizzle.parallel.comm import world

    try:
        comm = world()
    except RunError as error:  # Each task fails alike, and cannot hear the others. One speaks for all.
        is_first = os.environ.get("SLURM_PROCID", "0") == "0"
        time.sleep(0.0 if is_first else 2.0)
        sys.exit(report(error) if is_first else error.status)
    if comm.is_root:
        logging.getLogger("mizzle").addHandler(logging.StreamHandler(sys.stdout))
        logging.getLogger("mizzle").setLevel(logging.INFO)
    try:
        if options.command == "run" and options.ranks not in (1, comm.size):
            if comm.size > 1:
                raise RunError(f"-n {options.ranks} was given inside a launcher that started {comm.size} ranks")
            sys.exit(launch.run_on_ranks(options.directory, options.ranks, options.threads))
        from mizzle.drivers import run, signals, start

        signals.exit_status = 0
        if options.command == "run":
            if comm.is_root and launch.shell_would_end_job(os.environ):
                print("notice: Slurm would end this job script before the run can save; begin it with `trap exit TERM`")
            run.run(options.directory, comm, options.threads)
        elif options.command == "start":
            with signals.ending_at_once(comm):
                start.start(options.directory, comm)
        elif comm.is_root:
            with signals.ending_at_once(comm):
                model = start.check(options.directory, comm)
                print(f"{options.directory.resolve()} is ready to run\n{model.describe()}")
    except (Exception, SystemExit) as error:
        if comm.size == 1:
            raise
        # If all ranks fail alike, the root speaks and ends the others before their turn comes.
        time.sleep(comm.rank and 1.5 + 1.5 * comm.rank / comm.size)
        comm.abort(report(error, f" on rank {comm.rank}" * (comm.rank > 0)))


def report(error: BaseException, where: str = "") -> int:
    if isinstance(error, MizzleError | OSError | MemoryError):
        print(f"mizzle: error{where}: {error or 'out of memory'}", file=sys.stderr, flush=True)
    else:
        print(
            f"mizzle: internal error{where}\n{''.join(traceback.format_exception(error))}", file=sys.stderr, flush=True
        )
    return error.status if isinstance(error, MizzleError) else 1


def main() -> None:
    options = _parser().parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle BLAS threads spin on cores that we use.
    # Searching the libraries' objects for cycles, as they load and at exit, would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        if options.command in ("plot", "scan", "export"):
            _hand_over()
        elif options.command == "help":
            _explain(options.name)
        elif options.command in ("new", "samples"):
            _manage_samples(options)
        else:
            _simulate(options)
    except KeyboardInterrupt:
        sys.exit(report(RunError("interrupted")))
    except Exception as error:
        sys.exit(report(error))
