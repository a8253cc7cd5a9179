"""Installing elsewhere, and the cache of compiled code."""

import os
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest

from helpers import ROOT
from mizzle_post import read


def shell(script, folder, **environment):
    return subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=os.environ | environment, check=True, text=True, capture_output=True
    )


def listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_works_outside_the_checkout(tmp_path, source):
    home = tmp_path / "an environment"
    venv.create(home)
    # It borrows our dependencies, to save the download, but not our editable Mizzle.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [sys.executable, "-m", "pip", "--quiet", "--python", home / "bin/python"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    elif not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    package = next(tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}")
    subprocess.run([*pip, "install", "--no-deps", "--ignore-installed", package], check=True)
    shell("chmod -R a-w .", home)
    before = listing(home)
    script = "mizzle new lucky_mix 'my run'; cd 'my run'; sed -i s/nygrid=200/nygrid=2/ start.in; bin/start && bin/run"
    script += "; bin/plot" if source == "wheel" else ""
    shell(script, tmp_path, PATH=f"{home / 'bin'}:/usr/bin:/bin", PYTHONPATH="")
    assert read.growth(tmp_path / "my run").n == 2000 and listing(home) == before
    assert str(home) in (tmp_path / "my run/bin/run").read_text()
    assert (tmp_path / "my run/figures/growth_times.png").exists() == (source == "wheel")
    shell("chmod -R u+w .", home)


@pytest.mark.parametrize("minor", [10, 15])
def test_an_unsupported_python_is_refused_at_once_with_advice(tmp_path, monkeypatch, minor):
    script, project = str(ROOT / "bin/install.py"), tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    names = runpy.run_path(script)
    assert project["requires-python"] == f">=3.{names['OLDEST']},<3.{names['NEWEST'] + 1}"
    monkeypatch.setattr(sys, "argv", [script, str(ROOT), str(tmp_path / "venv"), "stamp"])
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match=rf"is Python 3.{minor};.* PYTHON=python3.1"):
        patch.setattr(sys, "version_info", (3, minor, 0))
        runpy.run_path(script, run_name="__main__")
    assert not list(tmp_path.iterdir())


def test_the_cache_is_shared_safely_and_never_stale(tmp_path):
    shutil.copytree(ROOT / "src/mizzle", tmp_path / "mizzle")
    (tmp_path / "mizzle/inner.py").write_text("from mizzle.compiled import inline\n@inline\ndef value(): return 1\n")
    outer = "from mizzle.compiled import kernel\nfrom mizzle.inner import value\n"
    outer += "@kernel\ndef outer(x): return x * value()\n"
    (tmp_path / "mizzle/outer.py").write_text(outer)
    code = "from mizzle.outer import outer as f; print(f(%s), len(f._compiled.stats.cache_hits))"
    call = f"{shlex.quote(sys.executable)} -Bc '{code}'"

    def calls(*arguments):
        script = (
            "".join(f"{call % argument} > out{n} & " for n, argument in enumerate(arguments))
            + "wait; cat out?; rm out?"
        )
        return shell(script, tmp_path, MIZZLE_CACHE_DIR=str(tmp_path / "cache")).stdout.split()

    together = calls("2", "2", "2.5")
    assert together[::2] == ["2", "2", "2.5"] and sorted(together[1::2]) == ["0", "0", "1"]  # Each compiled once.
    assert calls("2", "2.5") == ["2", "1", "2.5", "1"]
    (tmp_path / "mizzle/inner.py").write_text((tmp_path / "mizzle/inner.py").read_text().replace("1", "7"))
    assert calls("2") == ["14", "0"]
    for path in tmp_path.glob("cache/**/*.nbc"):
        path.write_bytes(b"damaged")
    assert calls("2") == ["14", "0"]


def test_readers_and_serial_runs_need_no_mpi(make):
    run = make("lucky_I", nygrid=1)
    script = "import sys, mizzle_post; assert not {'numba', 'mpi4py'} & set(sys.modules)\n"
    script += "mizzle_post.Run('.').run(); assert 'mpi4py' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=run.directory, check=True)
    assert run.growth().n == 1000
