"""A Pencil Code run directory's build files: src/cparam.local and src/Makefile.local."""

import ast
import re
from dataclasses import dataclass, field
from pathlib import Path

from mizzle.config.namelist import Entry, Value
from mizzle.config.text import quoted, read_lines
from mizzle.errors import InputError, Place

_SIZES = ("nxgrid", "nygrid", "nzgrid", "npar", "npar_stalk")
# Slot: its section's prefix, and the Pencil modules whose physics we have.
_SLOTS = {
    "HYDRO": ("hydro", ("hydro", "hydro_kinematic")),
    "DENSITY": ("density", ("density",)),
    "FORCING": ("forcing", ("forcing",)),
    "GRAVITY": ("grav", ("gravity_simple",)),
    "ASCALAR": ("ascalar", ("ascalar",)),
    "SPECIAL": ("special", ("special/lucky_droplet",)),
    "PARTICLES": ("particles", ("particles_dust",)),
    "PARTICLES_RADIUS": ("particles_radius", ("particles_radius",)),
    "PARTICLES_NUMBER": ("particles_number", ("particles_number",)),
    "PARTICLES_COAGULATION": ("particles_coag", ("particles_coagulation",)),
    "PARTICLES_STALKER": ("particles_stalker", ("particles_stalker",)),
}
_ON_BY_DEFAULT = {"EOS": ("eos", "eos_idealgas"), "VISCOSITY": ("viscosity", "viscosity")}
_SAME_AS_OURS = {"DERIV": "deriv", "TIMESTEP": "timestep", "GRID": "grid", "BOUNDCOND": "boundcond"}
_NO_BEARING = re.compile(
    r"MPICOMM|IO|HDF5|HDF5_IO|FILE_IO|REAL_PRECISION|DEBUG|FOURIER|POWER|SLICES|DIAGNOSTICS|SIGNAL_HANDLING"
    r"|GHOSTFOLD|SYSCALLS|STRUCT_FUNC|GPU|DERIV_3SEC_\w+|\w*FLAGS\w*"
)
_DECLARATION = re.compile(r"integer\s*(?:\([^()]*\))?\s*,\s*parameter\s*::(.*)", re.I)


@dataclass
class Build:
    """What the two files declare. With neither, the directory is not a Pencil one."""

    present: bool = False
    has_makefile: bool = False
    sizes: list[Entry] = field(default_factory=list)
    modules: dict[str, tuple[str, Place]] = field(default_factory=dict)
    prefixes: set[str] = field(default_factory=set)
    absent_prefixes: set[str] = field(default_factory=set)
    errors: list[InputError] = field(default_factory=list)

    def module(self, slot: str) -> str:
        return self.modules[slot][0] if slot in self.modules else ""


def _integer(node: ast.expr, known: dict[str, int]) -> int:
    """Fortran's integer arithmetic over a parsed expression. Nothing is executed."""
    match node:
        case ast.Constant(value=int(value)) if not isinstance(value, bool):
            result = value
        case ast.Name(id=name) if name in known:
            result = known[name]
        case ast.Name(id=name):
            raise ValueError(f"'{name}' is not declared above")
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            result = _integer(operand, known) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.Call(func=ast.Name(id="max" | "min" as name), args=[_, _, *_] as arguments, keywords=[]):
            result = (max if name == "max" else min)(_integer(argument, known) for argument in arguments)
        case ast.BinOp(left=left, op=operator, right=right):
            result = _operate(operator, _integer(left, known), _integer(right, known))
        case _:
            raise ValueError("only whole numbers, earlier names, + - * / **, min and max are understood")
    if abs(result) >= 2**63:
        raise ValueError("the value is too large")
    return result


def _operate(operator: ast.operator, a: int, b: int) -> int:
    match operator:
        case ast.Add():
            return a + b
        case ast.Sub():
            return a - b
        case ast.Mult():
            return a * b
        case ast.Div() if b != 0:
            return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
        case ast.Pow() if 0 <= b < 64:
            return a**b
    raise ValueError("division by zero, a power out of range, or an operator that Fortran lacks")


def evaluate(expression: str, known: dict[str, int]) -> int:
    if len(expression) > 500 or not re.fullmatch(r"[\w\s+\-*/(),.]+", expression, re.A):
        raise ValueError("this is not an integer expression")
    if re.search(r"\b\d+[a-z_]", re.sub(r"\b\d+\.?\d*[ed]\+?\d+\b", "", expression)):
        raise ValueError("this is not a Fortran number")
    expression = re.sub(r"\b0+(?=\d)", "", expression.strip())
    if "/" not in expression:  # A whole real such as 1e6 converts exactly, unless it is divided.
        whole = r"(?<![\w.])(\d+)(?:\.0*)?[ed]\+?(\d{1,2})\b"
        expression = re.sub(whole, lambda match: match[1] + "0" * int(match[2]), expression)
    try:
        return _integer(ast.parse(expression, mode="eval").body, known)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError("this is not an integer expression") from None


def _statements(path: Path, comment: str, continuation: str) -> list[tuple[str, Place]]:
    statements: list[tuple[str, Place]] = []
    continued = False
    for number, line in enumerate(read_lines(path), 1):
        if words := line.partition(comment)[0].strip():
            start, place = statements.pop() if continued else ("", Place(str(path), number))
            continued = words.endswith(continuation)
            statements.append((f"{start} {words.strip(continuation)}".strip(), place))
    return statements


def _read_sizes(path: Path, build: Build) -> None:
    known: dict[str, int] = {}
    for line, place in _statements(path, "!", "&"):
        for statement in filter(None, map(str.strip, line.lower().split(";"))):
            if not (declaration := _DECLARATION.fullmatch(statement)):
                cause = f"{quoted(statement)} is not supported: expected `integer, parameter :: name=value`"
                build.errors.append(InputError.at(place, cause))
                continue
            for item in re.split(r",(?=\s*\w+\s*=)", declaration[1]):
                name, _, expression = (part.strip() for part in item.partition("="))
                try:
                    if name in known or not re.fullmatch(r"[a-z]\w*", name, re.A):
                        raise ValueError("the name is not valid, or is declared twice")
                    known[name] = evaluate(expression, known)
                except ValueError as error:
                    build.errors.append(InputError.at(place, f"{quoted(item.strip())}: {error}"))
                    continue
                if name in _SIZES:
                    build.sizes.append(Entry(name, None, place, [Value(str(known[name]), False, place)]))
    if missing := [name for name in _SIZES[:3] if name not in known and not build.errors]:
        build.errors.append(InputError.at(Place(str(path), 1), f"{', '.join(missing)} must be declared"))


def _read_modules(path: Path, build: Build) -> None:
    for line, place in _statements(path, "#", "\\"):
        if not (assignment := re.fullmatch(r"(?:export\s+)?(\w+)\s*[:?+]?=\s*(.*)", line)):
            build.errors.append(InputError.at(place, f"{quoted(line)} is not of the form `SLOT = module`"))
        elif not _NO_BEARING.fullmatch(assignment[1]):
            build.modules[assignment[1]] = (assignment[2], place)
    build.prefixes = {prefix for prefix, _ in _ON_BY_DEFAULT.values()}
    for slot, (module, place) in build.modules.items():
        if not module or module.startswith("no"):
            build.prefixes -= {_ON_BY_DEFAULT[slot][0]} if slot in _ON_BY_DEFAULT else set()
        elif slot in _SLOTS and module in _SLOTS[slot][1]:
            build.prefixes.add(_SLOTS[slot][0])
        elif module != _SAME_AS_OURS.get(slot) and module != _ON_BY_DEFAULT.get(slot, ("", ""))[1]:
            build.errors.append(InputError.at(place, f"{slot}={module} asks for physics that Mizzle lacks"))
    build.absent_prefixes = {prefix for slot, (prefix, _) in _SLOTS.items() if build.module(slot)[:2] in ("", "no")}


def read_build(directory: Path) -> Build:
    build = Build()
    sizes, modules = directory / "src" / "cparam.local", directory / "src" / "Makefile.local"
    if sizes.exists():
        build.present = True
        _read_sizes(sizes, build)
    if modules.exists():
        build.present = build.has_makefile = True
        _read_modules(modules, build)
    return build
