"""The docs say what is so: their commands run, and the layout is as they draw it."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from paper import lucky_model, superdroplets
from paper.workshop import Workshop

from helpers import ROOT
from mizzle.drivers import reference

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "doc").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The long targets are only resolved, and Slurm is stood in for by two local ranks.
PRELUDE = f"""
make() {{ command make --dry-run -C {shlex.quote(str(ROOT))} "$@"; }}
module() {{ :; }}
srun() {{ shift 2; mpiexec -n 2 "$@"; }}
sbatch() {{ source "$1"; test -e COMPLETED; }}
"""
LAYERS = [
    {"__main__", "cli", "drivers", "samples", "extend", "simulation"},
    {"special", "particles", "gas", "moist"},
    {"module", "fields"},
    {"io", "parallel"},
    {"physics", "theory", "ensemble", "random", "grid", "clock", "config", "units"},
    {"compiled", "errors", "__init__", "__version__"},
]


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_every_command_and_snippet_runs(page, tmp_path):
    (tmp_path / "bin").symlink_to(ROOT / "bin")
    for path in ROOT.glob("*.in"):
        shutil.copy(path, tmp_path)
    blocks = BLOCK.findall(page.read_text())
    script = "".join(code if kind == "sh" else f"python - <<'END'\n{code}END\n" for kind, code in blocks)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = PRELUDE + script.replace(" && ", "; ")  # So that -e sees every failure.
    result = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_parameter_reference_is_current():
    assert (ROOT / "doc/parameters.md").read_text() == reference.page() + "\n", "run `make doc`"


def test_imports_point_one_way():
    depth = {name: n for n, layer in enumerate(LAYERS) for name in layer}
    owners = {"h5py": {"io"}, "mpi4py": {"parallel"}, "numba": {"compiled"}, "mizzle_post": set()}
    for path in (ROOT / "src/mizzle").rglob("*.py"):
        own = path.relative_to(ROOT / "src/mizzle").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                if getattr(node, "level", 0):  # The lazy import of `Simulation`.
                    assert path == ROOT / "src/mizzle/__init__.py"
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                assert own in owners.get(parts[0], {own}), (path, parts)
                assert parts[0] != "mizzle" or depth[parts[1]] >= depth[own], (path, parts)


def test_make_paper_makes_every_figure_and_table(tmp_path, monkeypatch):
    shop, figures = Workshop(tmp_path, full=False, scale=0.0015), {}
    monkeypatch.setattr(shop, "save", lambda figure, name: figures.update({name: figure}))
    superdroplets.outcomes(shop)
    benchmark = lucky_model.rate_variants(shop)
    lucky_model.approaches(shop, benchmark)
    lucky_model.jumps(shop)
    lucky_model.mixes(shop)
    superdroplets.columns(shop, benchmark.exact)
    assert sorted(name[:5] for name in figures) == [f"fig{n:02d}" for n in range(1, 18)]
    assert all(ax.get_xlabel() and ax.get_legend() for name, f in figures.items() if "01" not in name for ax in f.axes)
    assert set(shop.tables) == set(re.findall(r"<!-- (?!end)(\w+) -->", (ROOT / "doc/paper.md").read_text()))
