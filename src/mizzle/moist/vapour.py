"""Vapour and temperature on the grid, as the Pencil Code's ascalar, with C the rate at which droplets condense:

D acc/Dt = ascalar_diff lap(acc) - u . gradacc0 - C
D ttc/Dt = thermal_diff lap(ttc) - u . gradTT0 + C latent_heat / cp_constant
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import Section, choice, logical, positive, real, under, when
from mizzle.errors import InputError
from mizzle.fields import Fields
from mizzle.gas.parameters import HydroPars, solves_for_gas
from mizzle.gas.stability import diffusion_warnings
from mizzle.gas.transport import Transport, add_transport
from mizzle.module import Module, Setup, diagnostic
from mizzle.moist import checks
from mizzle.moist.tables import KELVIN_HINT
from mizzle.physics.runge_kutta import Stage

_SHAPES = ("nothing", "zero", "constant", "tanhx", "tanhz")
_RATE, _BUOYANT, _WARM = when("lcondensation_rate"), when("lbuoyancy"), when("lttc")
_LAGGING = ("ssat", "condensationRate", "waterMixingRatio")
_MEASURED = tuple(name + kind for name in ("acc", "ttc", *_LAGGING, "buoyancy") for kind in ("m", "rms", "max", "min"))
# From the supersaturation, in a stage or as things stand: the rate of condensation and the liquid, in kg/kg.
Exchange = Callable[[Floats, Stage | None], tuple[Floats, Floats]]


def _vapour(default: float, help: str, **options: Any) -> Any:
    return real(default, "kg/kg", help, low=0.0, high=0.2, hint="15 g/kg is 0.015", **options)


class VapourPars(Section):
    PREFIX = "ascalar"

    initacc: str = choice("nothing", _SHAPES, "The vapour at the start.", stage="start")
    acc_const: float = _vapour(0.0, "Its mean.", needs=under("initacc", *_SHAPES[2:]))
    amplacc: float = real(0.0, "kg/kg", "The amplitude of its tanh.", needs=under("initacc", *_SHAPES[3:]))
    widthacc: float = real(0.0, "m", "The width of that.", low=0.0, needs=under("initacc", *_SHAPES[3:]))
    lttc: bool = logical(False, "Advance the temperature too.", stage="start")
    initttc: str = choice("nothing", _SHAPES, "The temperature at the start.", stage="start", needs=_WARM)
    ttc_const: float = real(0.0, "K", "Its mean.", low=0.0, needs=under("initttc", *_SHAPES[2:]))
    amplttc: float = real(0.0, "K", "The amplitude of its tanh.", needs=under("initttc", *_SHAPES[3:]))
    widthttc: float = real(0.0, "m", "The width of that.", low=0.0, needs=under("initttc", *_SHAPES[3:]))
    lbuoyancy: bool = logical(False, "Warmth and vapour lift the gas, and liquid weighs it down.", stage="start")
    lttc_mean: bool = logical(
        False, "Buoyancy is against the box's means, and not T_env and qv_env.", stage="start", needs=_BUOYANT
    )
    T_env: float = real(293.0, "K", "The temperature around.", low=200.0, high=350.0, hint=KELVIN_HINT, needs=_BUOYANT)
    qv_env: float = _vapour(1.63e-2, "The vapour around.", needs=_BUOYANT)
    gravity_acceleration: float = positive(9.81, "m/s^2", "In the buoyancy.", needs=_BUOYANT)
    Rv_over_Rd_minus_one: float = real(0.608, "", "Likewise.", low=0.0, needs=_BUOYANT)
    ascalar_diff: float = real(0.0, "m^2/s", "Diffusivity of the vapour.", low=0.0, stage="run")
    thermal_diff: float = real(0.0, "m^2/s", "Diffusivity of heat.", low=0.0, stage="run", needs=_WARM)
    gradacc0: tuple[float, ...] = real((0.0,) * 3, "1/m", "A mean gradient of the vapour.", length=3, stage="run")
    gradTT0: tuple[float, ...] = real((0.0,) * 3, "K/m", "One of the temperature.", length=3, stage="run", needs=_WARM)
    lupw_acc: bool = logical(False, "Advect the vapour by upwind differences.", stage="run")
    lcondensation_rate: bool = logical(False, "Exchange water with the droplets.", stage="run")
    latent_heat: float = real(
        2.5e6, "J/kg", "Of vaporisation.", low=1e6, high=4e6, hint="2500 kJ/kg is 2.5e6", needs=_RATE
    )
    cp_constant: float = real(1005.0, "J/(kg K)", "Of the air.", low=100.0, hint="1.005 kJ/(kg K) is 1005", needs=_RATE)
    const1_qvs: float = positive(
        2.53e11, "Pa", "The saturation pressure is this times exp(-const2_qvs/T).", needs=_RATE
    )
    const2_qvs: float = positive(5420.0, "K", "See const1_qvs.", needs=_RATE)
    Rv: float = positive(461.5, "J/(kg K)", "The vapour's gas constant.", needs=_RATE)
    rhoa: float = positive(1.06, "kg/m^3", "The air's density, in the saturation mixing ratio.", needs=_RATE)


class Vapour(Module):
    SECTIONS = (VapourPars,)
    exchange: Exchange | None = None  # The superdroplets set it.

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pars = pars = setup.settings[VapourPars]
        self.fields, self._is_pencil = Fields.shared(setup), setup.settings.is_pencil
        self.fields.evolves = True
        self.default_columns = (
            "accm",
            *("ttcm",) * pars.lttc,
            *("ssatm", "waterMixingRatiom") * pars.lcondensation_rate,
        )
        for name in ("acc", "ttc")[: 1 + pars.lttc]:
            if getattr(pars, f"init{name}").startswith("tanh") and not getattr(pars, f"width{name}"):
                pars.refuse(f"width{name}", "a tanh needs its width")
            self.fields.add(name, partial(self._initial, name))
        # The Pencil Code takes these from the stage before, and its results show that.
        for name in _LAGGING * (self._is_pencil and pars.lcondensation_rate):
            self.fields.add(name, lambda x, y, z: 0.0, advanced_by_owner=True)
        if pars.lcondensation_rate and not (pars.lttc and 200.0 < pars.ttc_const - abs(pars.amplttc) < 350.0):
            pars.refuse("ttc_const", f"condensation needs lttc=T, and a temperature from initttc; {KELVIN_HINT}")
        if pars.lcondensation_rate:
            setup.core.needs_si(pars, "lcondensation_rate", "this")
        if pars.lbuoyancy and not (pars.lcondensation_rate and solves_for_gas(setup)):
            pars.refuse("lbuoyancy", "this needs lcondensation_rate=T, and the hydro module")
        elif pars.lbuoyancy and not setup.settings[HydroPars].lremove_mean_momenta:
            setup.settings.notices.append(
                "the mean buoyancy speeds up the whole box; lremove_mean_momenta=T prevents that"
            )
        setup.settings.without_effect(pars, ("T_env", "qv_env") * pars.lttc_mean, "with lttc_mean=T")
        setup.settings.without_effect(
            pars, ("gradacc0", "gradTT0", "lupw_acc") * ("ux" not in self.fields.variables), "in air at rest"
        )
        self._range_fault, self._begins_out_of_range = "", False
        if pars.lcondensation_rate and not setup.settings.errors:
            self._check_initial_air()
        fastest = "ascalar_diff" if pars.ascalar_diff >= pars.thermal_diff else "thermal_diff"
        self.result_warnings = [*self.result_warnings, *diffusion_warnings(setup, getattr(pars, fastest), fastest)]

    def first_air(self) -> tuple[Floats, Floats]:
        """The vapour and the temperature at the start, as [z, x]. An axis along which neither varies has length 1."""
        grid, shapes = self.setup.grid, (self.pars.initacc, self.pars.initttc)
        x = grid.coordinates(0) if "tanhx" in shapes else np.zeros(1)
        z = grid.coordinates(2) if "tanhz" in shapes else np.zeros(1)
        zeros = np.zeros((z.size, x.size))
        return zeros + self._initial("acc", x, x, z[:, None]), zeros + self._initial("ttc", x, x, z[:, None])

    def _check_initial_air(self) -> None:
        """A warning and no refusal, since the saturation formula here is the user's own."""
        vapour, temperature = self.first_air()
        if fault := checks.air_fault(temperature, self.supersaturation_of(vapour, temperature)):
            self.result_warnings, self._begins_out_of_range = [fault], True
        self.result_notes = checks.freezing_notes(np.zeros(1), temperature.min(axis=(0, 1))[None], "")

    def warnings(self) -> list[str]:
        return [self._range_fault] if self._range_fault and not self._begins_out_of_range else []

    def _initial(self, name: str, x: Floats, y: Floats, z: Floats) -> Any:
        shape, mean, amplitude, width = (
            getattr(self.pars, form.format(name)) for form in ("init{}", "{}_const", "ampl{}", "width{}")
        )
        return mean + (amplitude * np.tanh((x if shape == "tanhx" else z) / width) if shape.startswith("tanh") else 0.0)

    def supersaturation(self) -> Floats:
        return self.supersaturation_of(self.fields["acc"], self.fields["ttc"])

    def supersaturation_of(self, vapour: Floats, temperature: Floats) -> Floats:
        pars = self.pars
        saturated = pars.const1_qvs * np.exp(-pars.const2_qvs / temperature) / (pars.Rv * pars.rhoa * temperature)
        return vapour / saturated - 1.0

    def drying(self) -> Floats:
        """About -dS for each kg/kg that condenses."""
        pars, temperature = self.pars, self.fields["ttc"]
        per_vapour = pars.Rv * pars.rhoa * temperature * np.exp(pars.const2_qvs / temperature) / pars.const1_qvs
        return per_vapour + pars.latent_heat / pars.cp_constant * pars.const2_qvs / temperature**2

    def _moisture(self, stage: Stage | None) -> dict[str, Floats]:
        fields, lags = self.fields, "ssat" in self.fields.variables
        earlier = {name: fields[name] for name in _LAGGING * lags}
        if lags and stage is None:
            return earlier
        supersaturation = self.supersaturation()
        exchanged = self.exchange(supersaturation, stage) if self.exchange else (0.0 * supersaturation,) * 2
        now = dict(zip(_LAGGING, (supersaturation, *exchanged), strict=True))
        for name in earlier:
            fields.following[fields.variables.index(name)][fields.inner] = now[name]
        return earlier or now

    def _buoyancy(self, liquid: Floats) -> Floats:
        """The Pencil Code divides the vapour's anomaly by the vapour, so that term is some 60 times the usual one."""
        pars, vapour, temperature = self.pars, self.fields["acc"], self.fields["ttc"]
        warm, moist = (
            (self.fields.mean(temperature), self.fields.mean(vapour)) if pars.lttc_mean else (pars.T_env, pars.qv_env)
        )
        scales = (temperature, vapour) if self._is_pencil else (warm, 1.0)
        lightness = (temperature - warm) / scales[0] + pars.Rv_over_Rd_minus_one * (vapour - moist) / scales[1]
        return pars.gravity_acceleration * (lightness - liquid)

    def step_limit(self) -> float:
        if self.pars.lcondensation_rate and not self._range_fault:
            temperature = self.fields["ttc"]
            extremes = self.runtime.domain.comm.maxima([-temperature.min(), temperature.max()]) * [-1.0, 1.0]
            if fault := checks.temperature_fault(extremes):
                self._range_fault = f"from t={self.runtime.clock.time:.6g} on, {fault}"
        spreading = sum(inverse**2 for inverse in self.setup.grid.inverse_spacing)
        rate = max(self.pars.ascalar_diff, self.pars.thermal_diff) * spreading
        return self.setup.core.cdtv / rate if rate else math.inf

    def stage(self, stage: Stage) -> None:
        pars, fields = self.pars, self.fields
        add_transport(fields, "acc", Transport(1.0, float(pars.lupw_acc), pars.ascalar_diff, pars.gradacc0))
        if pars.lttc:
            add_transport(fields, "ttc", Transport(1.0, 0.0, pars.thermal_diff, pars.gradTT0))
        if pars.lcondensation_rate:
            moisture = self._moisture(stage)
            fields.add_rate("acc", -moisture["condensationRate"])
            fields.add_rate("ttc", pars.latent_heat / pars.cp_constant * moisture["condensationRate"])
            if pars.lbuoyancy:
                fields.add_rate("uz", self._buoyancy(moisture["waterMixingRatio"]))

    @diagnostic(
        "Mean, rms and extremes of the vapour, temperature, supersaturation, C, liquid and buoyancy.", _MEASURED
    )
    def _statistic(self, column: str) -> float:
        name, kind = (column[:-1], "m") if column.endswith("m") else (column[:-3], column[-3:])
        if name in self.fields.variables[: self.fields.variables.index("acc") + 1 + self.pars.lttc]:
            values = self.fields[name]
        elif name != "ttc" and self.pars.lcondensation_rate:
            moisture = self._moisture(None)
            values = self._buoyancy(moisture["waterMixingRatio"]) if name == "buoyancy" else moisture[name]
        else:
            raise InputError(
                f"{self.setup.settings.directory / 'print.in'}: {column} needs lttc=T and lcondensation_rate=T"
            )
        if kind in ("m", "rms"):
            return self.fields.mean(values) if kind == "m" else math.sqrt(self.fields.mean(values**2))
        sign = 1.0 if kind == "max" else -1.0
        return sign * self.runtime.domain.comm.maximum(float((sign * values).max()))
