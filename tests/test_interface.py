"""The public interface only ever grows. `interface.txt` pins it; `make doc` adds what is new."""

import importlib
import inspect
import re

import pytest

from helpers import ROOT
from mizzle import cli
from mizzle.drivers.model import CLOCK_DIAGNOSTICS
from mizzle.drivers.registry import MODULES, declared_sections

PINNED = ROOT / "tests/interface.txt"
PUBLIC_MODULES = (
    "mizzle.errors mizzle.extend mizzle.theory.bulk "
    "mizzle.theory.growth_time mizzle.theory.lucky mizzle.theory.master_equation "
    "mizzle.theory.smoluchowski mizzle_post mizzle_post.figures mizzle_post.growth mizzle_post.plot mizzle_post.read "
    "mizzle_post.runs mizzle.simulation.simulation"
)


def python_names(path, item):
    yield f"python {path}"
    if inspect.isfunction(item) or inspect.ismethod(item):
        for n, parameter in enumerate(inspect.signature(item).parameters.values()):
            # No caller sees the place of **keywords, so new arguments may come before it.
            places = range(n + 1) if parameter.kind is parameter.VAR_KEYWORD else [n]
            yield from (f"python {path} argument {place} {parameter.name}" for place in places)
    elif inspect.isclass(item):
        for name, member in inspect.getmembers(item):
            if name[0] != "_" and not hasattr(tuple, name) and not hasattr(Exception, name):
                yield from python_names(f"{path}.{name}", member) if not inspect.isclass(member) else ()


def interface():
    for module in map(importlib.import_module, PUBLIC_MODULES.split()):
        own = [name for name, item in vars(module).items() if getattr(item, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if name[0] != "_"]):
            yield from python_names(f"{module.__name__}.{name}", getattr(module, name))
    for command, parser in cli._parser()._subparsers._group_actions[0].choices.items():
        yield from (f"command {command} {flag}" for flag in re.findall(r"(?<=\[)-[-\w]+", parser.format_usage()))
    for section in declared_sections(MODULES):
        for name, parameter in section.parameters().items():
            for stage in {"start", "run"} if parameter.stage == "both" else {parameter.stage}:
                yield " ".join(map(str, ("namelist", section.group(stage), name)))
            yield from (f"choice {section.PREFIX} {name} '{choice}'" for choice in parameter.choices)
    for diagnostics in (CLOCK_DIAGNOSTICS, *(module.diagnostics() for module in MODULES)):
        yield from (f"diagnostic {name}" for name in diagnostics)


def test_nothing_public_has_gone_and_all_that_is_new_is_pinned():
    pinned, now = set(PINNED.read_text().splitlines()), set(interface())
    assert pinned - now == set()
    assert now - pinned == set(), "run `make doc`"


def test_a_run_writes_the_files_that_the_first_release_did(make):
    for name in ("ensemble", "gas"):
        stored = ROOT / "tests/stored/1" / name
        fresh = make(stored).run().directory
        assert [path.name for path in stored.glob("data/**/*") if not (fresh / path.relative_to(stored)).exists()] == []


@pytest.mark.parametrize(
    "module, name",
    [
        ("parameters", "RadiusPars"),
        ("model", "DropletModel"),
        ("recipe", "RecipeBuilder"),
        ("motion", "confine"),
        ("stepper", "Stepper"),
        ("tracking", "T10"),
    ],
)
def test_imports_of_the_flat_layout_still_work(module, name):
    assert getattr(importlib.import_module(f"mizzle.particles.{module}"), name)


if __name__ == "__main__":
    lines = {*PINNED.read_text().splitlines(), *interface()} if PINNED.exists() else set(interface())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)))
