"""Every collision method, and the choice among them. It depends on the namelists alone, never on ranks or threads."""

from mizzle.config.section import Section, spell
from mizzle.errors import nearest
from mizzle.particles.collisions.all_pairs.method import AllPairs
from mizzle.particles.collisions.contact.method import Contact
from mizzle.particles.collisions.events.method import Events
from mizzle.particles.collisions.forecast import forecast
from mizzle.particles.collisions.linear.method import LinearSampling
from mizzle.particles.collisions.method import CollisionMethod
from mizzle.particles.collisions.shared_background.method import SharedBackground
from mizzle.particles.collisions.spectrum.growing.method import GrowingSpectrum
from mizzle.particles.collisions.spectrum.method import Spectrum
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.parameters import CoagulationPars
from mizzle.particles.setup.rules import MethodNeeds

# 'auto' takes the first with nothing against it. A name stands for the first that `is_meant` and `is_for_this_model`.
METHODS: list[type[CollisionMethod]] = [
    GrowingSpectrum,
    Spectrum,
    Events,
    SharedBackground,
    AllPairs,
    LinearSampling,
    Contact,
]
_WORTH_A_NOTICE = 5.0  # Seconds.


def _by_name(pars: CoagulationPars) -> dict[str, type[CollisionMethod]]:
    kinds: dict[str, type[CollisionMethod]] = {}
    for kind in METHODS:
        if kind.is_meant(pars):
            kinds.setdefault(kind.name, kind)
    return kinds


def needs_of(pars: CoagulationPars) -> MethodNeeds:
    """Of the method that is named; or else of that with steps which 'auto' may fall back on."""
    kinds = _by_name(pars)
    fallback = next(kind for kind in kinds.values() if kind.has_steps)
    return kinds.get(pars.collision_engine, fallback).needs(pars)


def _step_settings(model: DropletModel) -> list[tuple[Section, str]]:
    own: list[tuple[Section, str]] = [(model.core, name) for name in ("itorder", "dtmax", "dtmin")]
    own += [(model.motion, name) for name in ("particle_integrator", "cdtp", "cdtp_drag", "ldt_adv_par")]
    return [*own, (model.coagulation, "cdtpcoag")]


def _why_steps(model: DropletModel) -> str:
    """Empty unless the namelists speak of steps."""
    for record, name in ((model.core, "dt"), (model.core, "nt"), *_step_settings(model)):
        if record.given(name):
            return f"{name} is given"
    return "this is a Pencil directory" if model.settings.is_pencil else ""


def _choose_ourselves(
    model: DropletModel, methods: dict[str, CollisionMethod], earlier: str
) -> tuple[CollisionMethod, str]:
    why_steps = _why_steps(model)
    barred = {name: own.obstacle() or ("" if own.has_steps else why_steps) for name, own in methods.items()}
    reasons = [barred[name] or own.reservation() for name, own in methods.items()]
    best = list(methods.values())[reasons.index("")]
    if earlier != best.name and barred.get(earlier) == "":
        return methods[earlier], "data/ was begun with it"
    if why_steps and why_steps in reasons:
        return best, why_steps
    return best, best.why_chosen or reasons[reasons.index("") - 1]


def _take_named(model: DropletModel, methods: dict[str, CollisionMethod]) -> CollisionMethod:
    core, pars = model.core, model.coagulation
    if pars.collision_engine not in methods:
        hint = nearest(pars.collision_engine, ["auto", *methods])
        raise pars.error("collision_engine", f"there is no such engine{hint}")
    method = methods[pars.collision_engine]
    if obstacle := method.obstacle():
        able = " or ".join(f"'{name}'" for name, other in methods.items() if not other.obstacle())
        raise pars.error("collision_engine", f"{obstacle}, so only {able} will do")
    if not method.has_steps:
        if core.given("nt") and not core.dt:
            core.refuse("nt", "events have no steps: end the run with tmax, or give dt as the unit of nt")
        for record, name in _step_settings(model):
            model.settings.without_effect(record, [name], "with events", switched_off=True)
    return method


def choose_method(model: DropletModel, earlier: str) -> tuple[CollisionMethod, str]:
    """The method, and the reason if it was left to us. A run goes on with its `earlier` one if it can."""
    methods: dict[str, CollisionMethod] = {}
    for own in (kind(model) for kind in METHODS if kind.is_meant(model.coagulation)):
        if own.is_for_this_model():
            methods.setdefault(own.name, own)
    if model.coagulation.collision_engine == "auto":
        method, reason = _choose_ourselves(model, methods, earlier)
    else:
        method, reason = _take_named(model, methods), ""
    method.check()
    return type(method)(method.adapted_model()), reason


def _duration(seconds: float) -> str:
    for unit, length in (("years", 3.2e7), ("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0)):
        if seconds >= 2.0 * length:
            return f"{float(f'{seconds / length:.1g}'):,.0f} {unit}"
    return "a second or less"


def slowness_notices(method: CollisionMethod) -> list[str]:
    """If another method could run the set-up a hundred times faster."""
    model = method.model
    is_auto = model.coagulation.collision_engine == "auto"
    if (is_auto and not method.has_steps) or not model.collides or model.sharing.needs_time_loop:
        return []
    expected, realizations = forecast(model), model.core.nreal * model.population.columns
    own, choices, could_be_exact = method.seconds(expected), [], False
    for other in (kind(model) for kind in METHODS if kind is not type(method)):
        if other.is_for_this_model() and not other.obstacle() and 100.0 * (seconds := other.seconds(expected)) < own:
            settings = ", ".join(f"{name}={spell(value)}" for name, value in other.example.items())
            choices.append(f"{_duration(seconds * realizations)} with {settings}")
            could_be_exact |= not other.has_steps
    if not choices or own * realizations < _WORTH_A_NOTICE:
        return []
    notice = f"as set up, '{method.name}' may take some {_duration(own * realizations)} on one core; "
    notice += f"it would be {', or '.join(choices)}"
    if is_auto and could_be_exact and model.core.given("dt"):
        notice += ". Giving dt asks for time steps; to space the output, give dt_output instead"
    return [notice]
