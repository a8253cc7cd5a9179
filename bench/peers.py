"""Other codes on the same work: plain NumPy, the Pencil Code and PySDM."""

import os
import re
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from bench.timing import REPEATS, WORK, seconds
from mizzle.theory.lucky import benchmark_rates

_BOX = "xyz0=0.,0.,0., xyz1=0.002,0.002,0.214"
_QUIET = "it1=100000, isave=0, dsnap=1e9, lpencil_check_small=F"
# Name: start.in, run.in, and the droplets or draws for each grid point.
_PENCIL_CASES = {
    "lucky": (
        "&init_pars tstart=2. /\n&special_init_pars /",
        f"&run_pars nt=123, dt=1., itorder=1, {_QUIET} /\n&special_run_pars lrA=T, lrB=T /",
        1,
    ),
    # Below Re = 1 this drag is Stokes's, and it spares Pencil the hydro and viscosity modules.
    "column": (
        f"""&init_pars {_BOX} /
        &eos_init_pars rho0=1. /
        &density_init_pars /
        &particles_init_pars initxxp='random', initvvp='zero', lparticlemesh_cic=F /
        &particles_radius_init_pars initap='constant','constant-1', ap0=10e-6, ap1=12.599210499e-6, rhopmat=1e3 /
        &particles_number_init_pars initnpswarm='constant_luck', np_swarm0=7.5e9, np_swarm0_luck=7.5e7 /""",
        f"""&run_pars nt=10000, dt=4.4e-4, {_QUIET} /
        &eos_run_pars /
        &density_run_pars /
        &particles_run_pars gravz_profile='const', gravz=-9.81, ldragforce_dust_par=T, ldraglaw_stokesschiller=T,
            lnu_draglaw=T, nu_draglaw=1e-5, lnostore_uu=F /
        &particles_radius_run_pars /
        &particles_number_run_pars /
        &particles_coag_run_pars ldroplet_coagulation=T, lcoag_simultaneous=T, droplet_coagulation_model='shima' /""",
        4,
    ),
    "gas": (
        "&init_pars /\n&eos_init_pars gamma=1. /\n&hydro_init_pars inituu='TG', ampluu=0.3 /\n&density_init_pars /",
        f"&run_pars nt=100, dt=0.05, {_QUIET} /\n&eos_run_pars /\n&hydro_run_pars /\n"
        "&density_run_pars /\n&viscosity_run_pars nu=5e-3 /",
        1,
    ),
}


def numpy_draw() -> float:
    """Seconds for one draw of approach I, with no statistics."""
    generator, means = np.random.default_rng(1), 1.0 / benchmark_rates()
    best = min(
        seconds(lambda: [generator.standard_exponential((1000, means.size)) @ means for _ in range(200)])
        for _ in range(REPEATS)
    )
    return best / (200_000 * means.size)


def pencil(case: str) -> float | None:
    """Seconds for one draw, superdroplet or point in one step, by the Pencil Code's own clock.

    $PENCIL/<case>/src holds its executables; doc/performance.md says what each must be able to run.
    """
    built = Path(os.environ.get("PENCIL", ""), case, "src").resolve()
    if not os.environ.get("PENCIL") or not (built / "run.x").exists():
        return None
    start, run, per_point = _PENCIL_CASES[case]
    shutil.rmtree(folder := WORK / "pencil", ignore_errors=True)
    for name in ("proc0", "allprocs"):
        (folder / "data" / name).mkdir(parents=True)
    (folder / "src").symlink_to(built)
    for name, text in (("start.in", start), ("run.in", run), ("print.in", "it\nt")):
        (folder / name).write_text(text + "\n")
    costs: list[float] = []
    for _ in range(REPEATS):
        output = "".join(
            subprocess.check_output([built / program], cwd=folder, text=True) for program in ("start.x", "run.x")
        )
        costs += map(
            float,
            re.findall(r"Wall clock time/timestep/\(?meshpoint(\+particle\))? \[microsec\] =\s*(\S+)", output)[0][1:],
        )
        shares = per_point / (per_point + 1) if "meshpoint+particle" in output else per_point
    return min(costs) * 1e-6 / shares


def pysdm_box(kernel: str, radius: float, density: float, superdroplets: int, steps: int) -> tuple[float, float] | None:
    """Seconds for one superdroplet and step of a box of exponential volumes, and N/N0 at the end.

    PySDM lacks Hall's table. Its stand-in is the geometric kernel with Berry's fit to the efficiencies.
    """
    if find_spec("PySDM") is None:
        return None
    import numba
    from PySDM import Formulae, Particulator
    from PySDM.backends import CPU
    from PySDM.dynamics import Coalescence
    from PySDM.dynamics.collisions.collision_kernels import Golovin, Hydrodynamic, Long1974
    from PySDM.environments import Box
    from PySDM.initialisation.sampling.spectral_sampling import ConstantMultiplicity
    from PySDM.initialisation.spectra import Exponential

    numba.set_num_threads(1)
    spectrum = Exponential(norm_factor=density * 1e6, scale=4 / 3 * np.pi * radius**3)
    volume, multiplicity = ConstantMultiplicity(spectrum).sample_deterministic(superdroplets)
    law = Golovin(b=1500.0) if kernel == "golovin" else Long1974() if kernel == "long" else Hydrodynamic()
    dynamics = [Coalescence(collision_kernel=law, adaptive=False)]
    air = Box(dt=1.0, dv=1e6, backend=CPU(Formulae(seed=1)))
    box = Particulator(
        superdroplets, environment=air, attributes={"volume": volume, "multiplicity": multiplicity}, dynamics=dynamics
    )
    box.advance(1)
    part = (steps - 1) // REPEATS
    cost = min(seconds(lambda: box.advance(part)) for _ in range(REPEATS)) / (part * superdroplets)
    box.advance(steps - 1 - part * REPEATS)
    return cost, float(box.attributes["multiplicity"].to_ndarray().sum() / multiplicity.sum())
