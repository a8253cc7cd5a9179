"""Runs from keywords, Datasets, files for other programs, and help."""

import copy
import os
import pickle
import re
import subprocess
import sys

import h5py
import nbclient
import nbformat
import numpy as np
import pandas
import pytest
import xarray
from matplotlib.figure import Figure

from helpers import ROOT, SMALL_BOX, mizzle
from mizzle import samples, units
from mizzle.drivers.explain import explain
from mizzle.drivers.model import Model
from mizzle.drivers.reference import all_diagnostics
from mizzle.errors import InputError
from mizzle_post import Run, Scan, figures, plot, read, scan
from mizzle_post.export import export
from mizzle_post.runs import scan_variants, scanning

GOLOVIN = dict(
    rhopmat=1e3, npar=16384, xyz0=[0, 0, 0], xyz1=np.full(3, 100.0), initap="exponential-volume",
    a0_initdist=30.531e-6, initnpswarm="constant", np_swarm0=512, nt=3601, it1=1200, dt=1, ldroplet_coagulation=True,
    pair_sampling="linear", collision_kernel="linear", kernel_lin=np.float64(1.5),
)  # fmt: skip


def test_the_example_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "doc/notebook.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=400)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    assert xarray.load_dataset(tmp_path / "runs/cloud.nc").t10.size == 400


def test_keywords_alone_make_the_same_run_as_namelists(tmp_path, make):
    own = Run.from_keywords(tmp_path / "own", **GOLOVIN, diagnostics=["t", "admom0"]).run()
    np.testing.assert_array_equal(read.pvar(own).ap, read.pvar(make("golovin").run()).ap)
    assert read.ts(own).keys == ["t", "admom0"] and "1 g/m^3" in own.check()


@pytest.mark.parametrize(
    "changes, words",
    [
        (dict(a0_initdist=30.0), r"mine/start.in:\d+: a0_initdist=30.*radii are in metres"),
        (dict(kernal_lin=1.0), "no parameter 'kernal_lin'.*kernel_lin"),
        (dict(npar="many"), r"start.in:\d+: npar"),
        (dict(kernel_cst=2.0), r"run.in:\d+: kernel_cst"),
        (dict(xyz1={"x": 1}), "give a number"),
        (dict(diagnostics=["apmx"]), "print.in:1: .*apmax"),
    ],
)
def test_keywords_get_the_messages_of_a_namelist_and_leave_nothing(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        Run.new("golovin", tmp_path / "mine", **changes)
    assert not list(tmp_path.iterdir())


def test_replacing_a_run_loses_nothing_and_named_files_are_copied(tmp_path):
    first = Run.new("column", tmp_path / "mine", nreal=50).start().run().growth().T
    with pytest.raises(InputError, match="replace=True"):
        Run.new("column", tmp_path / "mine")
    (table := tmp_path / "half.py").write_text("def efficiency(a, b):\n    return 0.5\n")
    run = Run.new("column", tmp_path / "mine", nreal=50, collision_efficiency=table, replace=True)
    assert "half.py" in run.check()
    np.testing.assert_array_equal(read.growth(earlier := run.directory / "data/earlier/1").T, first)
    assert "half.py" not in (earlier / "inputs/run.in").read_text()


@pytest.mark.parametrize(
    "source, changes, names",
    [
        (ROOT / "tests/stored/1/gas", None, "param growth ts pvar var size_distribution power pstalk"),
        (ROOT / "tests/stored/1/ensemble", {}, "param growth ts pvar collisions"),
        ("lucky_tail", dict(nygrid=20), "param growth ts"),
        ("rain_shaft", dict(nt=41, nreal=2, dt_output=20.0), "param ts pvar air size_distribution air_ensemble"),
        (
            "contacts",
            dict(nt=20, npar=3000, tstart_release=None, tstart_droplet_coagulation=None),
            "param ts pvar var kernel",
        ),
    ],
)
def test_every_result_goes_to_netcdf_and_csv_whole_and_with_units(make, tmp_path, source, changes, names):
    folder = source if changes is None else make(source, **changes).run().directory
    written = list(export(folder, folder=tmp_path / "out"))
    assert {path.stem for path in written} >= set(names.split())
    tables = {path.stem: path for path in export(folder, True, tmp_path / "out")}
    for path in written[1:]:
        options = {"trimall": True} if path.stem == "var" else {"ensemble": True} if "ensemble" in path.stem else {}
        result = getattr(read, path.stem.removesuffix("_ensemble"))(folder, **options)
        stored, table = (
            xarray.load_dataset(path, decode_timedelta=False),
            pandas.read_csv(tables[path.stem], float_precision="round_trip"),
        )
        xarray.testing.assert_identical(stored, result.to_xarray())
        assert stored.attrs["unit_system"] == "SI" and "init_pars" in stored.attrs["parameters"]
        assert [name for name, own in stored.variables.items() if "units" not in own.attrs] in ([], ["rad"])
        for name in vars(result).keys() & stored.variables.keys():
            np.testing.assert_array_equal(stored[name], vars(result)[name])
        for column in (column for column in table if column.split()[0] in stored.data_vars):
            np.testing.assert_array_equal(table[column], stored[column.split()[0]].values.ravel())
    for reader in (read.dim, read.pdim, read.grid):
        reader(folder).to_netcdf(tmp_path / "sizes.nc")
    assert read.param(folder).to_xarray().tmax.units == "s"


def test_units_are_right_in_files_and_datasets(make):
    expected = dict(
        apm="m", ap3m="m^3", vpx2m="m^2/s^2", admom0="1/m^3", admom3="1", admom6="m^3", ttcrms="K", water="kg"
    )
    assert {name: units.of(name) for name in expected} == expected
    lacking = {name for name, _ in all_diagnostics() if not units.of(name)}
    assert lacking == {"rad", *(f"qq{n}m" for n in range(1, 5)), *(f"admom{n}" for n in range(12, 25))}
    for system, speed, number in (("SI", "m/s", "1/m^3"), ("cgs", "cm/s", "1/cm^3")):
        run = make("rain_box", **SMALL_BOX, nt=2, unit_system=system).run()
        with h5py.File(run.directory / "data/allprocs/pvar.h5") as file:
            assert [file[name].attrs["units"] for name in ("part/vpz", "part/npswarm", "time")] == [speed, number, "s"]
        droplets = pickle.loads(pickle.dumps(copy.deepcopy(read.pvar(run)))).to_xarray()
        assert droplets.vpz.units == speed and droplets.vpz.dims == ("id",)


def test_a_scan_is_one_dataset(tmp_path):
    variants = {"thin": dict(xi0=2.0, nreal=30), "dense": dict(xi0=50.0, nreal=20, collision_efficiency="long")}
    runs = scan("column", tmp_path / "scan", variants)
    whole = runs.to_xarray()
    assert whole["T"].dims == ("variant", "realization") and whole["T"].units == "s"
    assert whole.xi0.values.tolist() == [2.0, 50.0] and whole.collision_efficiency.values.tolist() == ["unity", "long"]
    np.testing.assert_array_equal(whole["T"].sel(variant="dense"), [*runs["dense"].growth().T, *[np.nan] * 10])
    assert mizzle("export", tmp_path / "scan").returncode == 0
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "scan/export/scan.nc", decode_timedelta=False), whole)
    assert Scan.open(tmp_path / "scan").to_xarray(read.ts).apmax.dims == ("variant", "t")
    assert list(export(tmp_path / "scan", as_csv=True))[0].name == "scan.csv"


def test_a_scan_copies_tables_and_laws_with_their_data(make, tmp_path):
    source = make("column", nreal=5, efficiency_table="../one.csv").directory
    (source / "tables").mkdir()
    (laws := tmp_path / "laws").mkdir()
    for path, value in ((tmp_path / "one.csv", 1.0), (source / "tables/half.csv", 0.5)):
        path.write_text(f"collector_radius_um,0,1\n1,{value},{value}\n900,{value},{value}\n")
    (laws / "E.txt").write_text("0.25")
    (laws / "law.py").write_text(
        "E = float(open(__file__.replace('law.py', 'E' + '.txt')).read())\ndef efficiency(a, b):\n    return E\n"
    )
    variants = {
        "one": {},
        "half": dict(efficiency_table="tables/half.csv"),
        "quarter": dict(efficiency_table=None, collision_efficiency=laws / "law.py"),
    }
    one, half, quarter = (run.growth().mean_T for run in scan(source, tmp_path / "scan", variants).values())
    assert 1.3 * one < half < quarter / 1.3
    assert all((tmp_path / "scan" / name).is_file() for name in ("0/one.csv", "1/half.csv", "2/E.txt"))


def test_a_scan_goes_on_after_a_fault_or_an_interruption(tmp_path):
    target, variants = tmp_path / "scan", {"thin": dict(xi0=2.0), "dense": dict(xi0=50.0)}
    with pytest.raises(InputError, match="scan/1/start.in"):
        scan("column", target, variants | {"dense": dict(xi0=-1.0)}, nreal=20)
    assert not target.exists()
    _, first = next(scanning("column", target, variants, nreal=20))
    written = (first.directory / "data/growth.h5").stat().st_mtime_ns
    with pytest.warns(UserWarning, match="'dense' is left out"):
        (path,) = export(target)
    assert xarray.load_dataset(path, decode_timedelta=False).xi0.values.tolist() == [2.0]
    with pytest.raises(InputError, match="another run"):
        scan("column", target, variants, nreal=30)
    whole = scan("column", target, variants | {"dense": dict(xi0=40.0)}, nreal=20).to_xarray()
    assert whole.xi0.values.tolist() == [2.0, 40.0] and np.isfinite(whole["T"]).all()
    assert (first.directory / "data/growth.h5").stat().st_mtime_ns == written


def test_the_scan_command_goes_on_and_draws_any_label(make):
    source = make("column", nreal=40).directory
    labels = [r"$\eps$", r"$\epsilon$", "_thin"]
    (source / "scan.toml").write_text("".join(f"['{label}']\nxi0={n + 2}.0\n" for n, label in enumerate(labels)))
    next(scanning(source, source / "scans/first", scan_variants(source)))
    assert mizzle("scan", source, "--format", "svg").returncode == 0
    assert [folder.name for folder in source.glob("scans/*")] == ["first"]
    drawing = re.sub("<!--.*?-->", "", (source / "scans/first/growth_times.svg").read_text())
    assert r"$\eps$" in drawing and "_thin" in drawing and "epsilon" not in drawing


def test_a_scan_keeps_rows_whose_times_print_alike(tmp_path):
    whole = scan("golovin", tmp_path, {n: dict(nt=n) for n in (3, 5)}, npar=64, dt=0.01, it1=1).to_xarray()
    assert np.isfinite(whole.admom0).sum("t").values.tolist() == [3, 5]


def test_pencil_scripts_calls(make, monkeypatch):
    run = make("rain_box", **SMALL_BOX, nt=4, dsnap=0.01).run()
    monkeypatch.chdir(run.directory)
    assert read.param(param2=True).nt == 4 and "nt" not in vars(read.param(param1=True, quiet=True))
    assert read.var().t == read.pvar().t > read.var("VAR1").t > 0 and read.var(trimall=True).z.size == 7
    # What the Pencil Code's own readers look for.
    assert "unit_length = 1.0" in (run.directory / "data/param2.nml").read_text()
    with h5py.File("data/allprocs/var.h5") as file:
        assert file["time"][()] == read.pvar().t and not file["data/uz"][()].any() and read.variables() == []
    monkeypatch.chdir(ROOT / "tests/stored/1/gas")
    np.testing.assert_array_equal(read.var(var_file="var.dat", datadir="data").f, read.var().f)


@pytest.mark.parametrize("kernel", [{}, dict(collision_kernel="constant", kernel_lin=None, kernel_cst=2e-9)])
def test_the_exact_spectrum_is_drawn_where_there_is_one(make, kernel):
    sizes = read.size_distribution(make("golovin", nt=1201, it1=600, tstart_droplet_coagulation=100.0, **kernel).run())
    width = np.log(sizes.edges[1] / sizes.edges[0])
    np.testing.assert_allclose(sizes.exact.sum(axis=1) * width, 1e-3, rtol=1e-3)
    misses = [np.abs(np.cumsum(sizes.dwater_dlnr[2] - own)).max() * width / 1e-3 for own in sizes.exact[1:]]
    assert misses[1] < 0.04 < 0.2 < misses[0]
    plot.size_spectrum(ax := Figure().subplots(), sizes, minutes=True)
    assert [text.get_text() for text in ax.get_legend().texts][-2:] == ["$t$ = 20 min", "exact"]
    assert read.size_distribution(make("golovin", nt=2, nzgrid=2, initxxp="random").run()).exact is None


def test_figures_for_a_paper(make):
    run = make("golovin", nt=1201, it1=600)
    (run.directory / "print.in").write_text("t\napmax\n")
    assert mizzle("plot", run.run(), "--format", "svg").returncode == 0
    drawing = (run.directory / "figures/time_series.svg").read_text()
    assert "apmax [µm]" in drawing and "[min]" in drawing
    assert all(path.read_bytes().startswith(b"%PDF") for path in figures.draw_all(run.directory, "pdf"))


def test_help_knows_every_name():
    assert "&particles_radius_init_pars of start.in" in explain("A0_initdist") and "unit      m" in explain("apmax")
    assert explain("gravz").count("a parameter") == 2 and "mizzle new golovin" in explain("golovin")
    assert all(name in explain(name) for name in (*samples.samples(), "run_pars", "urms", "nreal"))
    result = mizzle("help", "npswam")
    assert result.returncode == 2 and "npswarmm" in result.stderr
    assert "--threads" in mizzle("help", "run").stdout


def test_compiling_is_announced_only_when_it_happens(make, tmp_path):
    run, environment = make("lucky_I", nygrid=1), os.environ | {"MIZZLE_CACHE_DIR": str(tmp_path / "cache")}
    outputs = [mizzle("run", run.start(), env=environment).stdout for _ in range(2)]
    assert [output.count("Compiling") for output in outputs] == [1, 0] and f"kept in {tmp_path}" in outputs[0]


def test_the_manual_builds_as_a_searchable_site(tmp_path):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", "doc", ".", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    assert {page.stem for page in tmp_path.glob("doc/*.html")} == {page.stem for page in ROOT.glob("doc/*.md")}
    assert "kernel_lin" in (tmp_path / "searchindex.js").read_text() and (tmp_path / "index.html").exists()


def test_the_rain_box_holds_a_real_cloud():
    assert 0.3 < float(Model(samples.find("rain_box")).describe().partition("water content")[2].split()[0]) < 3.0
