"""`mizzle start`: check the directory and write the initial state."""

import math
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from mizzle import samples
from mizzle.drivers import signals
from mizzle.drivers.control import MARKERS
from mizzle.drivers.model import Model, size_text
from mizzle.drivers.state import Progress
from mizzle.errors import RunError
from mizzle.io import description, files, lock
from mizzle.io.snapshot import RestartState, Writer
from mizzle.parallel.comm import Comm


def _set_aside(data: Path) -> Path | None:
    """Move what data/ holds into data/earlier/N. It stays inside, as data/ is often a link to a large disk."""
    archive = data / "earlier"
    old = sorted((path for path in data.iterdir() if path != archive), key=lambda path: path.name != "grid.h5")
    if not old:
        return None
    number = 1 + max((int(path.name) for path in archive.glob("*") if path.name.isdigit()), default=0)
    with signals.uninterrupted:
        (target := archive / str(number)).mkdir(parents=True)
        for path in old:
            path.rename(target / path.name)
    return target


def _write_state(model: Model) -> None:
    def fill(kind: str, writer: Writer) -> None:
        writer.put({"time": model.core.tstart})
        for module in model.modules:
            if module.snapshot == kind:
                module.write_initial(writer)

    restart = RestartState(model.data, model.variables)
    progress = Progress(time=model.core.tstart, nreal=model.core.nreal, identity=model.settings.identity())
    restart.save(Comm(), model.provenance, vars(progress), fill)
    for kind, path in restart.paths.items() if model.core.lwrite_ic else ():
        first = path.with_name(f"{kind.upper()}0.h5")
        try:
            os.link(path, first)  # Safe to share: files are replaced, never changed.
        except OSError:
            shutil.copyfile(path, files.draft(first))
            files.publish(first)


def check(directory: Path, world: Comm) -> Model:
    model = Model(directory)
    declared = math.prod(n or 1 for n in model.core.layout)
    advice = "if it will be spread over nodes, say so with nprocx, nprocy and nprocz"
    model.check_memory(1.0 / max(declared, world.size // world.ranks_on_node), 1.0 / max(declared, world.size), advice)
    return model


def start_over(directory: Path, write_inputs: Callable[[], None]) -> None:
    """Make way for other inputs. What data/ holds goes into data/earlier/, with a copy of the old inputs."""
    with lock.locked(directory), files.reporting(data := directory / "data"):
        (kept := data / "inputs").mkdir(parents=True, exist_ok=True)
        samples.copy_inputs(directory, kept)
        _set_aside(data)
        unnamed = ("print.in", "print.in.double", "scan.toml", "k.dat", "src/cparam.local", "src/Makefile.local")
        for name in (*MARKERS, *unnamed):  # These would have their effect without being asked for.
            (directory / name).unlink(missing_ok=True)
        write_inputs()


def start(directory: Path, world: Comm, quiet: bool = False) -> None:
    model = check(directory, world)
    if not world.is_root:
        return
    free = shutil.disk_usage(model.data if model.data.exists() else directory).free
    if model.variables and model.memory() / 4 > free:
        raise RunError(
            f"the initial state needs over {size_text(model.memory() / 4)} of disk; {size_text(free)} is free"
        )
    with lock.locked(directory), files.reporting(model.data):
        model.data.mkdir(exist_ok=True)
        earlier = _set_aside(model.data)
        for name in MARKERS:
            (directory / name).unlink(missing_ok=True)
        (model.data / "allprocs").mkdir()
        _write_state(model)
        if "var" not in model.variables:
            description.write_still_air(model.data, model.provenance, model.setup.grid, model.core.tstart)
        description.write_start(model.data, model.settings, model.setup.grid, model.variables)
    if not quiet:
        print(f"Started {directory.resolve()}")
        print(*(f"notice: {notice}\n" for notice in model.notices), sep="", end="")
        print(*(f"warning: {warning}\n" for warning in model.result_warnings), sep="", end="")
        if earlier:
            print(f"What data/ held is now in {earlier}")
