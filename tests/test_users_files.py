"""The files that users' laws and modules read belong to the experiment, whatever their names."""

import os
import shutil

import numpy as np
import pytest

from mizzle.drivers.model import Model
from mizzle.errors import InputError

READERS = {
    "computed name": "from pathlib import Path\nE = float(Path(__file__).with_name('E' + '.py').read_text()[4:])\n",
    "module": "import os, sys\nsys.path.insert(0, os.path.dirname(__file__))\nfrom E import E\n",
}
MODULE = """
from pathlib import Path
from mizzle.extend import GridModule, SpecialPars, text
HERE = Path(__file__).parent

class Pars(SpecialPars):
    forcing: str = text("c" + ".txt", "The file of rates.")

class Own(GridModule):
    PARAMETERS, VARIABLES = Pars, ("cc",)

    def __init__(self, setup):
        super().__init__(setup)
        self.scale = float((HERE / ("a" + ".txt")).read_text())

    def rhs(self, t):
        return {"cc": float((HERE / "b.txt").read_text()) + float((HERE / self.pars.forcing).read_text())}
"""


def with_law(make, reader):
    run = make("column", nreal=40, collision_efficiency="mine.py")
    (run.directory / "mine.py").write_text(f"{reader}def efficiency(large, small):\n    return E\n")
    (run.directory / "E.py").write_text("E = 1.0")
    return run


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_a_laws_changed_data_are_not_mixed_in_and_a_new_start_reads_them(make, reader):
    run = with_law(make, reader)
    first = run.run().growth().mean_T
    (run.directory / "E.py").write_text("E = 0.1")
    with pytest.raises(InputError, match="E.py: this has changed"):
        run.set(nreal=80).run()
    assert 7.0 < run.start().run().growth().mean_T / first < 14.0


def test_a_moved_run_and_one_that_stored_no_such_files_go_on(make, tmp_path):
    run = with_law(make, READERS["module"])
    settings = Model(run.directory).settings
    shutil.copytree(run.directory, tmp_path / "moved")
    assert Model(tmp_path / "moved").settings.identity() == settings.identity()
    stored = {key: value for key, value in settings.identity().items() if "read by" not in key}
    assert stored != settings.identity() == settings.upgrade_identity(stored)


def test_what_a_module_reads_counts_and_what_it_writes_does_not(make):
    directory = make("scalar", special="own.py").directory
    (directory / "start.in").write_text("&init_pars nxgrid=8 /\n&special_init_pars special='own.py' /\n")
    (directory / "run.in").write_text("&run_pars nt=1, dt=1. /\n")
    os.remove(directory / "print.in")
    for name in ("a.txt", "b.txt", "c.txt", "log.txt"):
        (directory / name).write_text("1")

    def counted(source):
        (directory / "own.py").write_text(source)
        return sorted(path.name for path, _ in Model(directory).settings.tables.values())

    assert counted(MODULE) == ["a.txt", "b.txt", "c.txt", "own.py"]
    assert "log.txt" not in counted(MODULE + "    def report(self):\n        open(HERE / 'log.txt', 'a').close()\n")


def test_a_files_name_may_have_accents(make):
    runs = [make("column", nreal=5, efficiency_table=name) for name in ("plain.csv", "böe 雲.csv")]
    for run, name in zip(runs, ("plain.csv", "böe 雲.csv"), strict=True):
        (run.directory / name).write_text("collector_radius_um,0,1\n1,0.5,0.5\n900,0.5,0.5\n")
    np.testing.assert_array_equal(*(run.run().growth().T for run in runs))
    assert runs[1].set(nreal=9).run().growth().n == 9


def test_an_unread_module_or_group_adds_no_false_error(make):
    for sample, file, before, after in [
        ("scalar", "start.in", "special=", "specal="),
        ("lucky_III", "run.in", "&special_run_pars", "special_run_pars"),
    ]:
        path = make(sample).directory / file
        path.write_text(path.read_text().replace(before, after))
        with pytest.raises(InputError) as caught:
            Model(path.parent)
        assert len(str(caught.value).splitlines()) == 1
