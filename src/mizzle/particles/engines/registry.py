"""Every engine, and the choice among them. It depends on the namelists alone, never on ranks or threads."""

from mizzle.config.section import Section
from mizzle.errors import nearest
from mizzle.particles.engines.contact.engine import Contact
from mizzle.particles.engines.engine import Engine
from mizzle.particles.engines.events.engine import Events
from mizzle.particles.engines.forecast import forecast
from mizzle.particles.engines.spectrum.engine import SpectrumEngine
from mizzle.particles.engines.steps.engine import Steps
from mizzle.particles.setup.model import DropletModel

ENGINES: list[type[Engine]] = [
    SpectrumEngine,
    Events,
    Steps,
    Contact,
]  # 'auto' takes the first with nothing against it.
_WORTH_A_NOTICE = 5.0  # Seconds.


def _step_settings(model: DropletModel) -> list[tuple[Section, str]]:
    own: list[tuple[Section, str]] = [(model.core, name) for name in ("itorder", "dtmax", "dtmin")]
    own += [(model.motion, name) for name in ("particle_integrator", "cdtp", "cdtp_drag", "ldt_adv_par")]
    return [*own, (model.coagulation, "cdtpcoag")]


def choose_engine(model: DropletModel, earlier: str) -> tuple[Engine, str]:
    """The engine, and the reason if it was left to us. A run goes on with its `earlier` one if it can."""
    core, pars, engines = model.core, model.coagulation, {kind.name: kind(model) for kind in ENGINES}
    if pars.collision_engine == "auto":
        given = [name for record, name in ((core, "dt"), (core, "nt"), *_step_settings(model)) if record.given(name)]
        for_steps = f"{given[0]} is given" if given else "this is a Pencil directory" * model.settings.is_pencil
        barred = {name: own.obstacle() or for_steps * (not own.has_steps) for name, own in engines.items()}
        reasons = [barred[name] or own.reservation() for name, own in engines.items()]
        best = list(engines.values())[reasons.index("")]
        if earlier != best.name and barred.get(earlier) == "":
            return engines[earlier], "data/ was begun with it"
        if for_steps and for_steps in reasons:
            return best, for_steps
        return best, best.merit or reasons[reasons.index("") - 1]
    if pars.collision_engine not in engines:
        raise pars.error(
            "collision_engine", f"there is no such engine{nearest(pars.collision_engine, ['auto', *engines])}"
        )
    engine = engines[pars.collision_engine]
    if obstacle := engine.obstacle():
        able = " or ".join(f"'{name}'" for name, other in engines.items() if not other.obstacle())
        raise pars.error("collision_engine", f"{obstacle}, so only {able} will do")
    if not engine.has_steps:
        if core.given("nt") and not core.dt:
            core.refuse("nt", "events have no steps: end the run with tmax, or give dt as the unit of nt")
        for record, name in _step_settings(model):
            model.settings.without_effect(record, [name], "with events", switched_off=True)
    return engine, ""


def _duration(seconds: float) -> str:
    for unit, length in (("years", 3.2e7), ("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0)):
        if seconds >= 2.0 * length:
            return f"{float(f'{seconds / length:.1g}'):,.0f} {unit}"
    return "a second or less"


def slowness_notices(engine: Engine) -> list[str]:
    """If another engine or setting could run the set-up a hundred times faster."""
    model = engine.model
    was_left_to_us = model.coagulation.collision_engine == "auto" and not engine.has_steps
    if was_left_to_us or not model.collides or model.shares_loop:
        return []
    expected, realizations = forecast(model), model.core.nreal * model.columns
    others = [other for kind in ENGINES if not (other := kind(model)).obstacle() and other.name != engine.name]
    ways = {f"collision_engine='{other.name}'": other.seconds(expected) for other in others}
    own = engine.seconds(expected)
    quicker = {way: time for way, time in (ways | engine.quicker_settings(expected)).items() if 100.0 * time < own}
    if not quicker or own * realizations < _WORTH_A_NOTICE:
        return []
    choices = ", or ".join(f"{_duration(time * realizations)} with {way}" for way, time in quicker.items())
    notice = (
        f"as set up, '{engine.name}' may take some {_duration(own * realizations)} on one core; it would be {choices}"
    )
    if model.core.given("dt") and model.coagulation.collision_engine == "auto" and others:
        notice += ". Giving dt asks for time steps; to space the output, give dt_output instead"
    return [notice]
