"""Files that other programs read: NetCDF, CSV, and the Pencil Code's param.nml."""

import csv
import re
import resource

import f90nml
import h5py
import matplotlib.font_manager  # noqa: F401 (So that it writes its cache before the disk is full.)
import numpy as np
import pandas
import pytest
import xarray

from helpers import ROOT, mizzle
from mizzle_post import netcdf, read, scan
from mizzle_post.export import export, write_csv

GAS = ROOT / "tests/stored/2/gas"


def test_netcdf_says_what_it_holds_in_attributes_that_c_reads(tmp_path):
    for path in export(GAS, folder=tmp_path):
        with h5py.File(path) as file:
            for node in (file, *file.values()):  # nc_get_att_text refuses texts of variable length.
                kinds = [h5py.check_string_dtype(node.attrs.get_id(name).dtype) for name in node.attrs]
                assert all(kind.length for kind in kinds if kind), (path, node)
        stored = xarray.load_dataset(path, decode_timedelta=False)
        assert stored.Conventions.startswith("CF-") and all(own.attrs["long_name"] for own in stored.variables.values())
        assert not any("_FillValue" in stored[name].encoding for name in stored.indexes)
    assert xarray.load_dataset(tmp_path / "pvar.nc", decode_timedelta=False).ap.long_name == "droplet radius"


def test_netcdf_keeps_accents_and_has_only_real_units(tmp_path):
    data = xarray.Dataset({"r": ("variant", [1.0], {"units": "code units for m"})}, {"variant": ["böe"]}, {"a": "5 µm"})
    netcdf.write(data, tmp_path / "a.nc")
    stored = xarray.load_dataset(tmp_path / "a.nc")
    assert (stored.a, stored.r.sel(variant="böe").units, stored.r.comment) == ("5 µm", "1", "in code units for m")
    assert data.r.attrs == {"units": "code units for m"}


@pytest.mark.parametrize("kind, room", [("netcdf", 20_000), ("csv", 500)])
def test_an_export_on_a_full_disk_says_so_and_leaves_no_half_file(tmp_path, kind, room):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    result = mizzle("export", GAS, "--format", kind, "-o", tmp_path, preexec_fn=fill_disk)
    assert result.returncode == 1 and result.stderr.count("\n") == 1 and "cannot write" in result.stderr
    assert not list(tmp_path.iterdir())


def test_no_csv_cell_is_a_formula(tmp_path):
    texts = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "a\r=1", "-9.81", "1e-3", "a=b"]
    write_csv(pandas.DataFrame({"=name": texts, "x": -np.ones(len(texts))}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'=name", *(f"'{text}" for text in texts[:5]), "a\n=1", *texts[6:])
    assert set(second[1:]) == {"-1.0"}
    scan("lucky_I", tmp_path / "scan", {"=1+1": dict(nygrid=1)})
    assert pandas.read_csv(next(export(tmp_path / "scan", as_csv=True))).variant[0] == "'=1+1"


def test_no_parameter_in_param_nml_is_called_like_a_module(make):
    """The Pencil Code's reader keeps both under one set of names."""
    run = make("lucky_I", nygrid=1).run()
    groups = [*f90nml.read(run.directory / "data/param.nml").items()]
    groups += f90nml.read(run.directory / "data/param2.nml").items()
    modules = {re.sub("(_init|_run)?_pars", "", group) for group, _ in groups}
    assert "special" in modules and not modules & {name for _, values in groups for name in values}
    assert read.param(run).special == "lucky_droplet"
