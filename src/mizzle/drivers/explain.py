"""`mizzle help NAME`, from the same declarations as the reference page."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from mizzle import samples, units
from mizzle.config.section import Parameter, Section, Stage, spell
from mizzle.config.settings import FILES
from mizzle.drivers.reference import all_diagnostics, valid_values
from mizzle.drivers.registry import MODULES, declared_sections
from mizzle.errors import InputError, nearest


def _entry(title: str, help: str, facts: dict[str, str | None]) -> str:
    return "\n".join([title, f"  {help}", *(f"  {label:<10}{fact}" for label, fact in facts.items() if fact)])


def _users(name: str) -> str:
    """Some samples that set it."""
    setting = re.compile(rf"^[^!\n]*\b{name}\s*(\(.*\))?=", re.IGNORECASE | re.MULTILINE)
    texts = {
        own: "".join((path / file).read_text("utf-8") for file in FILES.values())
        for own, path in samples.samples().items()
    }
    return ", ".join([own for own, text in texts.items() if setting.search(text)][:6])


def _parameter(name: str, parameter: Parameter, section: type[Section]) -> str:
    stages: tuple[Stage, ...] = ("start", "run") if parameter.stage == "both" else (parameter.stage,)
    facts: dict[str, str | None] = {
        "set in": " or ".join(f"&{section.group(stage)} of {FILES[stage]}" for stage in stages),
        "unit": parameter.unit,
        "default": spell(parameter.default),
        "valid": valid_values(parameter),
        "needs": str(parameter.needs or ""),
        "note": parameter.hint,
        "samples": _users(name),
    }
    return _entry(f"{name}, a parameter", parameter.help, facts)


def _entries() -> Iterator[tuple[str, Callable[[], str]]]:
    for section in declared_sections(MODULES):
        for name, parameter in section.parameters().items():
            yield name, partial(_parameter, name, parameter, section)
        for name in section.IGNORED:
            yield (
                name,
                partial(_entry, f"{name}, a Pencil name", "It is accepted with a notice, and has no effect.", {}),
            )
        for stage in FILES:
            own = [name for name, parameter in section.parameters().items() if parameter.stage in (stage, "both")]
            yield (
                section.group(stage),
                partial(_entry, f"&{section.group(stage)}, a group of {FILES[stage]}", ", ".join(own), {}),
            )
    for name, help in all_diagnostics():
        yield name, partial(_entry, f"{name}, a diagnostic for print.in", help, {"unit": units.of(name)})
    for name, path in samples.samples().items():
        yield name, partial(_sample, name, path)


def _sample(name: str, path: Path) -> str:
    return (
        f"{name}, a sample; copy it with `mizzle new {name} DIR`\n\n{(path / 'README.md').read_text('utf-8').strip()}"
    )


def explain(name: str) -> str:
    """Everything that bears this name, in any case."""
    entries = list(_entries())
    if found := [text() for own, text in entries if own.lower() == name.lower().lstrip("&")]:
        return "\n\n".join(dict.fromkeys(found))
    raise InputError(
        f"no parameter, diagnostic or sample is called '{name}'{nearest(name, [own for own, _ in entries])}"
    )
