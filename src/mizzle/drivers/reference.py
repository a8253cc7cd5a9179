"""Prints doc/parameters.md from the declarations."""

import re
from collections.abc import Iterator

from mizzle.config.section import Parameter, Section, spell
from mizzle.drivers.model import CLOCK_DIAGNOSTICS
from mizzle.drivers.registry import MODULES, declared_sections

_HEAD = """# Parameters and diagnostics

`make doc` writes this page from the declarations in the source.

Units are SI, and names ignore case. A module is on when one of its groups is present. *In* says which file may
set a name; where both may, `run.in` wins. A name marked † changes no realization's result, so it may change
while an ensemble is under way. A name that could have no effect in a run is refused, unless it holds its
default or stands behind a switch that is visibly off; then it earns a notice.
"""


def valid_values(parameter: Parameter) -> str:
    limits = re.sub(r"(at least -1e\+100 and )|( and )?at most 1e\+(100|18)$", "", parameter.valid_range())
    limits = re.sub(r"\d\.\d{3,}e\+\d+", lambda bound: f"{float(bound[0]):.2g}", limits)
    size = (
        f"{parameter.length} values" if parameter.length else f"up to {parameter.up_to} values" * bool(parameter.up_to)
    )
    return "; ".join(filter(None, (size, limits)))


def all_diagnostics() -> Iterator[tuple[str, str]]:
    """Names and their help. Several modules may offer one name."""
    for diagnostics in (CLOCK_DIAGNOSTICS, *(module.diagnostics() for module in MODULES)):
        yield from diagnostics.items()


def _row(names: list[str], parameter: Parameter) -> str:
    needs = f" Needs `{parameter.needs}`." if parameter.needs else ""
    label = ", ".join(f"`{name}`" for name in names) + " †" * parameter.neutral
    cells = (
        label,
        parameter.stage,
        re.sub(r"(\.\d{4})\d+", r"\1", spell(parameter.default)),
        parameter.unit,
        valid_values(parameter),
    )
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (*cells, parameter.help + needs)) + " |"


def _section(section: type[Section]) -> Iterator[str]:
    yield f"\n## `&{section.group('start')}` and `&{section.group('run')}`\n"
    yield "| Name | In | Default | Unit | Valid | Meaning |\n| --- | --- | --- | --- | --- | --- |"
    alike: dict[Parameter, list[str]] = {}
    for name, parameter in section.parameters().items():
        alike.setdefault(parameter, []).append(name)
    yield from (_row(names, parameter) for parameter, names in alike.items())
    if section.IGNORED:
        yield f"\nAccepted with a notice, and without effect: {', '.join(f'`{name}`' for name in section.IGNORED)}."


def page() -> str:
    sections = declared_sections(MODULES)
    lines = [_HEAD.rstrip(), *(line for section in sections for line in _section(section))]
    lines += ["\n## Diagnostics for `print.in`\n", "| Name | Meaning |\n| --- | --- |"]
    alike: dict[str, dict[str, None]] = {}
    for name, help in all_diagnostics():
        alike.setdefault(help, {})[f"`{name}`"] = None
    return "\n".join(lines + [f"| {', '.join(names)} | {help} |" for help, names in alike.items()])


if __name__ == "__main__":
    print(page())
