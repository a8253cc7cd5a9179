"""Every air with every growth law and collision method. `make doc` writes the manual's table from this."""

import itertools
import re
import tempfile
from pathlib import Path

import numpy as np
from paper.workshop import markdown, with_tables

from helpers import ROOT, write_table
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.particles.collisions import registry
from mizzle_post import Run

PAGE = ROOT / "doc/combinations.md"
SIDE = 8e-3
WAVE = 2 * np.pi / SIDE
GRID = dict(nxgrid=4, nygrid=4, nzgrid=4, initxxp="random")
FALL = dict(
    particles__gravz_profile="const", particles__gravz=-9.81, fall_speed="beard", lnu_draglaw=True, nu_draglaw=1.5e-5
)
MOTIONS = {
    "Still air": FALL,
    "Prescribed flow": FALL
    | GRID
    | dict(kinematic_flow="ABC", ampl_kinflow=0.01, kx_uukin=WAVE, ky_uukin=WAVE, kz_uukin=WAVE),
    "Solved gas": FALL | GRID | dict(inituu="const_uu", uu_const=[0.01, 0.0, 0.02], cs0=0.1),
}
HUMIDITIES = {
    "": {},
    ", held humidity": dict(ambient_supersaturation=0.01),
    ", vapour on the grid": GRID
    | dict(
        initacc="constant",
        acc_const=0.0157,
        lttc=True,
        initttc="constant",
        ttc_const=292.0,
        ascalar__lcondensation_rate=True,
    ),
}
AIRS = {motion + humidity: MOTIONS[motion] | HUMIDITIES[humidity] for motion in MOTIONS for humidity in HUMIDITIES}
AIRS["Parcel"] = dict(temperature0=285.0, parcel__pressure0=9e4, supersaturation0=0.01, updraft=2.0)
AIRS["Shaft"] = dict(
    shaft__pressure0=1e5, nzgrid=2, xyz0=[0.0, 0.0, -1.0], xyz1=[SIDE / 16, SIDE / 16, 1.0], updraft_duration=0.3
)
AIRS["Host"] = dict(host_cells=2, host_temperature=285.0, host_pressure=9e4, host_supersaturation=0.01)
LAWS = {
    "None": dict(particles_radius__lcondensation_par=False),
    "Fixed": dict(particles_radius__lcondensation_par=True, lcondensation_simplified=True, GS_condensation=1e-11),
    "Diffusion": dict(growth_law="diffusion", G_condensation=1e-10),
    "Köhler": dict(growth_law="koehler"),
}
# Every refusal must be one of these. Each is a matter of physics, or of what the method means.
WITHOUT_LAW = {
    "always condense|must be T": "Droplets in air of known humidity always condense or evaporate.",
    "own supersaturation drives": "A fixed GS ignores the air's own supersaturation.",
    "growth_law='\\w+': this needs a parcel": "These laws need the air's humidity.",
}
REASONS = {
    "variables on the grid": "An exact method needs rates that only collisions change, and the grid does too.",
    "condensation changes the radii": "Events need radii that only collisions change.",
    "not one well-mixed cell": "The spectrum engine needs one well-mixed cell.",
    "no paths": "In the well-mixed cells of a parcel or a shaft, droplets have no paths that could touch.",
    "background condenses": "A background that condenses belongs to one realization's air.",
}
# The two forms of the spectrum engine share a title, and the set-up chooses between them.
METHODS = list({method.title: method for method in registry.METHODS}.values())
COMBINATIONS = list(itertools.product(AIRS, LAWS, METHODS))


def set_up(directory, air, law, method):
    """Forty real droplets that collide often."""
    directory.mkdir()
    (directory / "start.in").write_text(
        "&init_pars npar=40, xyz0=0.,0.,0. /\n&particles_radius_init_pars rhopmat=1e3 /\n"
    )
    (directory / "run.in").write_text("&run_pars dt=5e-3, tmax=0.3, it1=60, dsnap=0. /\n")
    values = dict(xyz1=[SIDE] * 3, ldroplet_coagulation=True, efficiency_prefactor=40.0) | AIRS[air] | LAWS[law]
    is_in_box = air not in ("Parcel", "Shaft", "Host")
    if is_in_box and (method.needs_places or "lshared_background" in method.example):
        values |= GRID
    run = Run(directory).set(**values | method.example)
    if "lshared_background" in method.example:
        return run.set(initap=["constant", "constant-1"], ap0=2e-5, ap1=6e-5, initnpswarm="multiplicity", npar=80)
    radii = np.geomspace(15e-6, 45e-6, 40)
    has_solute = law == "Köhler" and air not in MOTIONS
    solute = dict(vdry=1e-3 * radii**3, kappa_vdry=5e-4 * radii**3) if has_solute else {}
    return write_table(run, ap=radii, xi=1.0, **solute)


def refusal(run):
    """The reason, in the manual's words; empty if it is accepted."""
    try:
        Model(run.directory)
    except InputError as error:
        known = [reason for pattern, reason in (WITHOUT_LAW | REASONS).items() if re.search(pattern, str(error))]
        assert known, f"refused for no reason of physics: {error}"
        return known[0]
    return ""


def table(refusals):
    """From the refusal of each combination."""
    reasons, rows = list(REASONS.values()), []
    for air, law in itertools.product(AIRS, LAWS):
        own = [refusals[air, law, method] for method in METHODS]
        if not any(reason in WITHOUT_LAW.values() for reason in own):
            rows.append([air, law, *(f"({reasons.index(reason) + 1})" if reason else "yes" for reason in own)])
    legend = "".join(f"\n{n}. {reason}" for n, reason in enumerate(reasons, 1))
    missing = " ".join(WITHOUT_LAW.values())
    header = ["Air", "Growth law", *(method.title for method in METHODS)]
    return f"{markdown(header, rows)}\n{legend}\n\nThe other pairs of air and law are refused. {missing}"


def page(refusals):
    return with_tables(PAGE.read_text(), {"combinations": table(refusals)})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        found = {own: refusal(set_up(Path(folder, str(n)), *own)) for n, own in enumerate(COMBINATIONS)}
    PAGE.write_text(page(found))
