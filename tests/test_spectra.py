"""Initial spectra as people have them."""

import numpy as np
import pytest
from scipy import integrate, stats

from helpers import ROOT
from mizzle.errors import InputError
from mizzle.physics.parameters import read_efficiencies
from mizzle_post import read

NONE = dict(a0_initdist=None, nreal=1)
MODES = dict(initap="modes", mode_radius=[6e-6, 15e-6], mode_sigma=[0.3, 0.01], mode_concentration=[3e8, 1e8])
LAWS = [
    ({}, stats.weibull_min(3, scale=15e-6).cdf),
    (dict(initap="gamma", gamma_shape=4.0, a0_initdist=8e-6), stats.gamma(4, scale=2e-6).cdf),
    (dict(initap="random", a0_initdist=None, aplow=4e-6, aphigh=9e-6), stats.uniform(4e-6, 5e-6).cdf),
    (
        NONE | MODES,
        lambda r: 0.75 * stats.lognorm.cdf(r, 0.3, scale=6e-6) + 0.25 * stats.lognorm.cdf(r, 0.01, scale=15e-6),
    ),
    (dict(ap_cut_low=5e-6, ap_cut_high=20e-6), stats.truncweibull_min(3, 1 / 3, 4 / 3, scale=15e-6).cdf),
]


def binned(make, text, **changes):
    run = make("cloud_binned", nreal=1, **changes)
    (run.directory / "spectrum.csv").write_text(text)
    return run


@pytest.mark.parametrize("changes, cdf", LAWS)
def test_radii_follow_the_spectrum_and_hold_the_water(make, changes, cdf):
    drops = read.pvar(make("cloud", **changes, concentration=None, water_content=2e-3).start())
    assert stats.kstest(drops.ap, cdf).pvalue > 1e-3 > stats.kstest(1.01 * drops.ap, cdf).pvalue
    cube = integrate.trapezoid(3 * (r := np.linspace(0, 1e-4, 100_001)) ** 2 * (1 - cdf(r)), r)
    assert drops.npswarm.sum() * cube * 4e3 / 3 * np.pi == pytest.approx(2e-3, rel=1e-4)


@pytest.mark.parametrize("changes, cdf", LAWS)
def test_log_bins_weigh_any_spectrum(make, changes, cdf):
    drops = read.pvar(make("cloud", **changes, spectrum_sampling="log-bins").start())
    np.testing.assert_allclose(np.cumsum(drops.npswarm) / 142e6, cdf(drops.ap), atol=2e-3)


def test_the_box_follows_from_the_cloud_or_the_multiplicity_from_the_box(make):
    own = make("cloud", **NONE | MODES, concentration=None, npar=800, xi0=5.0).start()
    assert np.prod(read.param(own).lxyz) == pytest.approx(1e-5) and read.pvar(own).npswarm.sum() == pytest.approx(4e8)
    given = make("cloud", npar=800, xyz1=[1.0] * 3, nzgrid=4, initxxp="random").start()
    assert read.pvar(given).npswarm.sum() / 4 == pytest.approx(142e6)
    with pytest.raises(InputError, match="xi0=5: this would have no effect"):
        given.set(xi0=5.0).start()


@pytest.mark.parametrize(
    "text",
    [
        "r_low_um,r_high_um,n_per_cm3\n4,6,30\n6,8,0\n8,10,10\n",
        ",d_low_um,d_high_um,n_per_m3,flag\n0,16,20,1e7,ok\n1,8,12,3e7,ok\n",
        "# r_um n_per_litre\n5 3e4\n7 0\n9 1e4\n",
        "D (mm),N_per_cm3\n0.010,30\n0.014,0\n0.018,10\n",
    ],
)
def test_a_binned_spectrum(make, text):
    drops = read.pvar(binned(make, text).start())
    assert drops.npswarm.sum() == pytest.approx(4e7) and not ((drops.ap > 6e-6) & (drops.ap < 8e-6)).any()
    assert stats.kstest(drops.ap, lambda r: np.interp(r, [4e-6, 6e-6, 8e-6, 10e-6], [0, 0.75, 0.75, 1])).pvalue > 1e-3


@pytest.mark.parametrize(
    "text, cause",
    [
        ("r_low_um,r_high_um,n_per_cm3\n4,7,30\n6,8,1\n", ":3: this bin .* overlaps"),
        ("r_low_m,r_high_m,n_per_cm3\n4,6,30\n", ":2: no droplet has this size"),
        ("r_um,n_per_cm3\n4,30\n6,-1\n", ":3: a concentration cannot be negative"),
        ("r_um,count\n4,30\n6,1\n", ":1: .*the unit of its values: set table_quantity"),
        ("d_mil,n_per_cm3\n4,30\n6,1\n", ":1: unknown column 'd_mil'; the table needs .*convert"),
    ],
)
def test_a_faulty_binned_spectrum(make, text, cause):
    with pytest.raises(InputError, match=f"spectrum.csv{cause}"):
        binned(make, text).start()


def test_bins_may_overlap_by_rounding(make):
    text = "d_low_um,d_high_um,n_per_cm3\n-0.05,8,120\n8.05,10.55,90\n10.5,12.7,55\n12.65,15,45\n"
    drops = read.pvar(binned(make, text).start())
    assert drops.npswarm.sum() == pytest.approx(310e6)
    edges, below = 0.5e-6 * np.array([0, 8, 8.05, 10.525, 12.675, 15]), np.array([0, 120, 120, 210, 265, 310]) / 310
    assert stats.kstest(drops.ap, lambda r: np.interp(r, edges, below)).pvalue > 1e-3


@pytest.mark.parametrize("slip, hint", [(dict(concentration=142.0), "per cm"), (dict(water_content=1.0), "1 g/m")])
def test_slips_of_unit(make, slip, hint):
    with pytest.raises(InputError, match=hint):
        make("cloud", **dict(concentration=None) | slip).start()


def test_botts_table():
    table = read_efficiencies(ROOT / "src/mizzle/physics/bott1998.csv")
    for large, small, expected in ((10, 7, 0.037), (20, 14, 0.075), (25, 20, 0.25), (30, 24, 0.49)):
        row, column = np.isclose(table[:, 0], 1e-6 * large, atol=0), np.isclose(table[0], small / large)
        assert table[row, column] == expected
