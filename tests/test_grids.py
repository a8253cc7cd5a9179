"""Scans over a grid of parameters, and copies of run directories."""

import numpy as np
import pytest
import xarray

from helpers import mizzle
from mizzle.errors import InputError
from mizzle_post import Run, Scan, read, scan
from mizzle_post.export import export
from mizzle_post.runs import scan_variants

GRID = {"xi0": np.array([10.0, 2.0]), "collision_efficiency": ["unity", "long"], "seed0": [7]}


def test_a_grid_gives_a_dimension_for_each_parameter(tmp_path):
    runs = scan("column", tmp_path / "scan", GRID, nreal=8)
    whole = runs.to_xarray()
    assert whole.mean_T.dims == tuple(GRID) and whole.T.dims == (*GRID, "realization")
    assert whole.xi0.values.tolist() == [10.0, 2.0] and np.unique(whole.mean_T).size == 4
    alone = Run.new("column", tmp_path / "alone", nreal=8, xi0=2.0, collision_efficiency="unity", seed0=7).run()
    np.testing.assert_array_equal(whole.T.sel(xi0=2.0, collision_efficiency="unity", seed0=7), alone.growth().T)
    xarray.testing.assert_identical(scan("column", tmp_path / "scan", grid=GRID, nreal=8).to_xarray(), whole)
    xarray.testing.assert_identical(Scan.open(tmp_path / "scan").to_xarray(), whole)
    np.testing.assert_array_equal(
        xarray.load_dataset(next(export(tmp_path / "scan")), decode_timedelta=False).T, whole.T
    )
    assert list(export(tmp_path / "scan", as_csv=True)) and runs.to_xarray(read.ts).apmax.dims == (*GRID, "t")
    for name in ("COMPLETED", "data/growth.h5"):
        (tmp_path / "scan/1" / name).unlink()
    with pytest.warns(UserWarning, match="unfinished"):
        partial = runs.to_xarray().squeeze()
    assert partial.completed.values.tolist() == np.isfinite(partial.mean_T).values.tolist() == [[1, 0], [1, 1]]


@pytest.mark.parametrize(
    "options, cause",
    [
        (dict(grid={"xi0": 2.0}), "a list of values"),
        (dict(grid={"xi0": []}), "a list of values"),
        (dict(grid={"collision_efficiency": "hall"}), "a list of values"),
        (dict(grid={"xi0": [2, 2.0]}), "twice"),
        (dict(grid={"xi0": [2, 3]}, xi0=4.0), "also given for all"),
        (dict(grid={"xi0": [2, -3]}), "xi0=-3"),
        (dict(variants={"xi0": [2, 3], "thin": {"xi0": 1}}), "not both"),
    ],
)
def test_a_faulty_grid_makes_nothing(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        scan("column", tmp_path / "scan", **options)
    assert not (tmp_path / "scan").exists()


def test_scan_toml_may_hold_a_grid(make):
    run = make("column")
    (run.directory / "scan.toml").write_text("xi0 = [2, 10]\nseed0 = [1, 2]\n")
    assert list(scan_variants(run).values())[1] == {"xi0": 2, "seed0": 2}


def test_new_copies_a_run_directory_with_the_files_that_it_names(make, tmp_path):
    run = make("cloud_binned", spectrum_table="../bins.csv")
    (run.directory / "spectrum.csv").rename(tmp_path / "bins.csv")
    (run.start().directory / "COMPLETED").touch()
    copy = tmp_path / "deep/copy"
    assert mizzle("new", run, copy).returncode == 0 and (copy / "bins.csv").exists() and (copy / "bin/run").exists()
    assert Run(copy).check() == run.check() and not {"data", "COMPLETED"} & {path.name for path in copy.iterdir()}
    assert "is not empty" in mizzle("new", run, copy).stderr
