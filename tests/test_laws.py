"""Hand values on every branch of every law."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT
from mizzle.physics import collision, fall
from mizzle.physics.collision import CollisionLaw, collision_kernel, efficiency, kernel_bound, pair_bound
from mizzle.physics.fall import Medium
from mizzle.physics.parameters import read_efficiencies

HALL_TABLE = read_efficiencies(ROOT / "src/mizzle/physics/hall1980.csv")
HALL = CollisionLaw(efficiency=collision.TABLE, table=HALL_TABLE, table_peak=HALL_TABLE[1:, 1:].max())
LONG = CollisionLaw(efficiency=collision.LONG_EFFICIENCY)
POWER = CollisionLaw(efficiency=collision.POWER_LAW, critical_radius=20e-6, exponent=2.0, prefactor=0.5)
V10, V20 = 4.18879e-15, 3.351032e-14


@pytest.mark.parametrize(
    "law, large, expected",
    [
        (CollisionLaw(), 20e-6, 2.827433e-9 * 0.1),
        (CollisionLaw(collision.CONSTANT, 3e-10), 20e-6, 3e-10),
        (CollisionLaw(collision.LINEAR, 1500.0), 20e-6, 1500 * (V10 + V20)),
        (CollisionLaw(collision.PRODUCT, 1e15), 20e-6, 1e15 * V10 * V20),
        (CollisionLaw(collision.LONG_KERNEL), 20e-6, 1.0766e-11),
        (CollisionLaw(collision.LONG_KERNEL), 100e-6, 2.4235e-8),
    ],
)
def test_kernels(law, large, expected):
    assert collision_kernel(law, large, 10e-6, 0.1) == pytest.approx(expected, rel=5e-5, abs=0)
    assert collision_kernel(law._replace(prefactor=0.5), 10e-6, large, 0.1) == pytest.approx(
        expected / 2, rel=5e-5, abs=0
    )


@pytest.mark.parametrize(
    "law, large, small, expected",
    [
        (POWER, 15, 10, 0.5),
        (POWER, 40, 10, 2.0),
        (LONG, 20, 10, 0.126),
        (LONG, 20, 2, 0.0),
        (LONG, 51, 10, 1.0),
        (HALL, 20, 10, 0.072),
        (HALL, 25, 12.5, (0.072 + 0.55) / 2),
        (HALL, 30, 15.75, (0.55 + 0.58) / 2),
        (HALL, 70, 70, 4.0),
        (HALL, 5, 2.5, 0.033),  # Beyond its edges the table is constant.
        (HALL, 1000, 1, 0.97),
    ],
)
def test_efficiencies(law, large, small, expected):
    assert efficiency(law, large * 1e-6, small * 1e-6) == pytest.approx(expected)


@given(st.floats(1e-7, 1e-3), st.floats(0.01, 1), st.floats(0.01, 1))
def test_the_bound_bounds_every_law(largest, first, second):
    for law in (HALL, LONG, POWER, POWER._replace(exponent=-2.0), *(CollisionLaw(kernel) for kernel in range(5))):
        assert collision_kernel(law, largest * first, largest * second, 1.0) <= kernel_bound(law, largest, 1.0) * (
            1 + 1e-12
        )
        pair = law, largest * first, largest * second, 1.0
        assert collision.has_formula(law) or collision_kernel(*pair) <= pair_bound(*pair) * (1 + 1e-12)


@pytest.mark.parametrize(
    "medium, speed, expected",
    [
        (Medium(), 50.0, 2.22222e-3),
        (Medium(fall.EPSTEIN, sound_speed=300.0), 0.0, 3.33333e-5),
        (Medium(fall.FIXED_TIME, fixed_time=0.7), 0.0, 0.7),
        (Medium(fall.SCHILLER_NAUMANN), 0.4, 2.22222e-3),
        (Medium(fall.SCHILLER_NAUMANN), 5.0, 2.22222e-3 / 1.729611),
        (Medium(fall.SCHILLER_NAUMANN), 1200.0, 2.22222e-3 / 44),
        (Medium(fall.CUNNINGHAM, mean_free_path=1e-5), 5.0, 2.22222e-3 * 2.390148 / 1.729611),
    ],
)
def test_stopping_times(medium, speed, expected):
    assert fall.stopping_time(medium, 10e-6, speed, 1.0) == pytest.approx(expected, rel=1e-5)


def test_beard_speeds():
    air = Medium(fall.BEARD, air_density=1.225, viscosity=1.818e-5 / 1.225)
    speeds = [fall.terminal_speed(air, r * 1e-6) for r in (5, 20, 50, 100, 500, 1000, 2000)]
    np.testing.assert_allclose(speeds, [0.0030439, 0.04709, 0.2493, 0.6917, 3.983, 6.469, 8.752], rtol=1e-3)
    assert fall.terminal_speed(air, 5e-3) == fall.terminal_speed(air, 3.5e-3)


def test_terminal_speed_balances_drag_and_gravity():
    medium = Medium(fall.SCHILLER_NAUMANN)
    speed = fall.terminal_speed(medium, 100e-6)
    assert speed * (1 + 0.15 * (20 * speed) ** 0.687) == pytest.approx(9.81 * 0.222222, rel=1e-5)
