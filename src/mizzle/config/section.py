"""Parameters, declared once. Parsing, validation, param.nml and the reference page all follow from this."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, dataclass_transform

from mizzle.errors import Complaints, InputError, Place

if TYPE_CHECKING:
    from mizzle.config.settings import Settings

Stage = Literal["start", "run", "both"]


class Condition(NamedTuple):
    """A parameter has an effect only while `name`, in the same section, holds one of `values`."""

    name: str
    values: tuple[Any, ...]
    shares_stage: bool = False

    def holds(self, section: "Section") -> bool:
        value = getattr(section, self.name)
        return any(item in self.values for item in (value if isinstance(value, tuple) else (value,)))

    def __str__(self) -> str:
        return f"{self.name}=" + " or ".join(spell(value) for value in self.values)


def when(name: str, *values: Any) -> Condition:
    """`when("lflag")` or `when("choice", "a", "b")`."""
    return Condition(name, values or (True,))


def under(name: str, *values: Any) -> Condition:
    """Like `when`, for a parameter that belongs in the same file as that choice."""
    return Condition(name, values, True)


@dataclass(frozen=True)
class Parameter:
    kind: type
    default: Any
    help: str
    unit: str = ""
    low: float | None = None
    above: float | None = None
    high: float | None = None
    choices: tuple[Any, ...] = ()
    length: int = 0  # A fixed number of elements,
    up_to: int = 0  # or a list of any length up to this one; neither means a single value.
    stage: Stage = "both"
    needs: Condition | None = None
    neutral: bool = False  # It governs output or run control, and changes no realization's result.
    hint: str = ""
    any_case: bool = False  # A name that its user checks, and not a list of choices.
    takes_python: bool = False  # Beside its choices, it may name a Python file in the run directory.
    formerly: Any = None  # The default in data of format 1, if that was another.

    def declared(self) -> Any:
        """As a field of a `Section`."""
        return field(default=self.default, metadata={"parameter": self})

    def valid_range(self) -> str:
        if self.choices:
            return ", ".join(spell(choice) for choice in self.choices) + ", 'FILE.py'" * self.takes_python
        bounds = (("at least", self.low), ("above", self.above), ("at most", self.high))
        return " and ".join(f"{words} {bound:.10g}" for words, bound in bounds if bound is not None)

    def admits(self, value: Any) -> bool:
        if self.choices:
            return value in self.choices or (self.takes_python and value.endswith(".py"))
        return not (
            (self.low is not None and value < self.low)
            or (self.above is not None and value <= self.above)
            or (self.high is not None and value > self.high)
        )


def spell(value: Any) -> str:
    """A value as a namelist would have it."""
    if isinstance(value, tuple | list):
        return ",".join(spell(item) for item in value) or "unset"
    if isinstance(value, bool):
        return "T" if value else "F"
    if isinstance(value, str):
        return f"'{value}'"
    return "unset" if value is None else f"{value:.15g}"


def real(default: Any, unit: str, help: str, **options: Any) -> Any:
    return Parameter(float, default, help, unit, **{"low": -1e100, "high": 1e100, **options}).declared()


def integer(default: Any, help: str, **options: Any) -> Any:
    return Parameter(int, default, help, **{"low": 0, "high": 1e18, **options}).declared()


def logical(default: Any, help: str, **options: Any) -> Any:
    return Parameter(bool, default, help, **options).declared()


def text(default: Any, help: str, **options: Any) -> Any:
    return Parameter(str, default, help, **options).declared()


def choice(default: Any, choices: tuple[str, ...], help: str, **options: Any) -> Any:
    return text(default, help, choices=choices, **options)


def positive(default: Any, unit: str, help: str, **options: Any) -> Any:
    return real(default, unit, help, **{"low": None, "above": 0.0, **options})


RADIUS_HINT = "radii are in metres, so 50 micrometres is 50e-6"
SMALLEST_RADIUS, LARGEST_RADIUS = 1e-10, 0.02


def radius(default: Any, help: str, **options: Any) -> Any:
    return real(default, "m", help, low=SMALLEST_RADIUS, high=LARGEST_RADIUS, hint=RADIUS_HINT, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True)
@dataclass(frozen=True, kw_only=True)
class Section:
    """The values of `&PREFIX_init_pars` in start.in, overlaid with `&PREFIX_run_pars` in run.in."""

    PREFIX: ClassVar[str] = ""
    TURNS_ON: ClassVar[tuple[str, ...]] = ()  # The prefixes of the sections that its `imply` always sets.
    IGNORED: ClassVar[tuple[str, ...]] = ()  # Pencil names without bearing on results; shell patterns.
    IDLE_IN_PENCIL: ClassVar[tuple[str, ...]] = ()  # Likewise, but elsewhere they are more likely a slip.

    places: Mapping[str, Place] = field(default_factory=dict, compare=False, repr=False)
    implied: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)  # By which group.
    home: Place = field(default=Place("start.in"), compare=False, repr=False)
    homes: Mapping[Stage, Place] = field(default_factory=dict, compare=False, repr=False)
    complaints: Complaints | None = field(default=None, compare=False, repr=False)

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, repr=False, eq=False)(cls)

    @classmethod
    @cache
    def parameters(cls) -> dict[str, Parameter]:
        own = {f.name: f.metadata["parameter"] for f in dataclasses.fields(cls) if f.metadata}
        stages = {name: own[p.needs.name].stage for name, p in own.items() if p.needs and p.needs.shares_stage}
        return own | {name: dataclasses.replace(own[name], stage=stage) for name, stage in stages.items()}

    @classmethod
    def group(cls, stage: Stage) -> str:
        return (cls.PREFIX and cls.PREFIX + "_") + ("init_pars" if stage == "start" else "run_pars")

    @classmethod
    def ignores(cls, name: str) -> bool:
        return any(fnmatchcase(name.lower(), pattern) for pattern in cls.IGNORED)

    def imply(self, settings: "Settings") -> None:
        """If this group stands for other settings, give them to `settings.imply`. Called once both files are read."""

    def given(self, *names: str) -> bool:
        """Whether the user wrote any of these, or a group that implies one."""
        return any(name in self.places for name in names)

    def error(self, name: str, cause: str) -> InputError:
        """An error at the line that sets `name`, or else at the group that should."""
        setting = f"{name}={spell(getattr(self, name))}" if self.given(name) else name
        if name in self.implied:
            setting += f", which &{self.implied[name]} implies"
        home = self.homes.get(self.parameters()[name].stage, self.home) if name in self.parameters() else self.home
        return InputError.at(self.places.get(name, home), f"{setting}: {cause}")

    def refuse(self, name: str, cause: str) -> None:
        """Like raising `error`, but while a directory is being read the search for other faults goes on."""
        if self.complaints is None:
            raise self.error(name, cause)
        self.complaints.add(self.error(name, cause))

    def require(self, *names: str, purpose: str) -> None:
        for name in names:
            if getattr(self, name) in (None, ()):
                self.refuse(name, f"this must be given {purpose}")

    def exclusive(self, *names: str) -> None:
        both = [name for name in names if self.given(name) and getattr(self, name) is not False]
        if len(both) > 1:
            self.refuse(both[1], f"give this or {both[0]}, not both")
