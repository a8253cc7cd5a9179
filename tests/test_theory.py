import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from mizzle.theory import lucky, master_equation, smoluchowski
from mizzle.theory.growth_time import GrowthTime

BENCHMARK = GrowthTime(lucky.benchmark_rates())


def partial_fractions(rates, times):
    """The textbook sum, with enough digits to survive its cancellation: pdf, cdf and sf."""
    with mpmath.workdps(300):
        rates = [mpmath.mpf(rate) for rate in rates]
        weights = [mpmath.fprod(other / (other - rate) for other in rates if other != rate) for rate in rates]
        terms = [[w * mpmath.exp(-rate * t) for w, rate in zip(weights, rates, strict=True)] for t in times]
        return np.array([[float(mpmath.fdot(row, rates)), float(1 - sum(row)), float(sum(row))] for row in terms]).T


@pytest.mark.parametrize("rates", [lucky.benchmark_rates(), np.array([1e-3, 1.0, 5e3]), np.arange(2.0, 40.0) ** 2])
def test_distribution_matches_300_digit_arithmetic_in_both_tails(rates):
    exact = GrowthTime(rates)
    times = np.append(exact.quantile([1e-35, 1e-30, 1e-9, 0.3]), exact.mean * np.array([1, 3, 25]))
    np.testing.assert_allclose(
        [exact.pdf(times), exact.cdf(times), exact.sf(times)], partial_fractions(rates, times), rtol=1e-7
    )
    np.testing.assert_allclose(exact.cdf(times[:4]), [1e-35, 1e-30, 1e-9, 0.3], rtol=1e-7)


@pytest.mark.parametrize("count", [1, 2, 300])
def test_equal_rates_give_the_gamma_distribution(count):
    exact, gamma = GrowthTime([2.0] * count), stats.gamma(count, scale=0.5)
    levels = [1e-30, 1e-3, 0.5, 1 - 1e-9]
    np.testing.assert_allclose(exact.quantile(levels), gamma.ppf(levels), rtol=1e-7)
    assert exact.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]


def test_long_arrays_are_interpolated_without_loss():
    times = np.linspace(400, 1200, 2000)
    np.testing.assert_allclose(BENCHMARK.cdf(times)[::333], BENCHMARK.cdf(times[::333]), rtol=1e-9)


def test_benchmark_moments_and_their_depleted_form():
    assert BENCHMARK.rates.size == 123
    assert 1 / BENCHMARK.rates[0, 0] == pytest.approx(162.237, abs=1e-3)
    assert BENCHMARK.moments[2:] == pytest.approx((-0.04027, 0.27934, 0.3388, 0.1006), abs=5e-5)
    depleted = GrowthTime(lucky.depleted(lucky.benchmark_rates(255 / (0.002**2 * 0.214)), 1 / 255))
    assert (depleted.mean, depleted.moments.sigma_X) == pytest.approx((714.09, 0.25993), rel=3e-5)


def test_moments_of_a_mixture_match_its_integrated_density():
    mix = GrowthTime([[1, 3, 4, 9], [2, 6, 8, 18]], [1, 3])
    x = np.linspace(-9, 4, 400)
    density = mix.pdf(mix.mean * np.exp(x)) * mix.mean * np.exp(x)
    mean = integrate.trapezoid(x * density, x)
    m2, m3 = (integrate.trapezoid((x - mean) ** n * density, x) for n in (2, 3))
    assert mix.moments[2:5] == pytest.approx((mean, m2**0.5, m3 / m2**1.5), rel=1e-6)


def test_circle_in_a_square_by_counting_points():
    x, y = np.meshgrid(*[np.linspace(-0.5, 0.5, 1001)] * 2)
    radii = np.array([0.3, 0.55, 0.68, 0.9])
    np.testing.assert_allclose(
        lucky.area_within_square(np.pi * radii**2, 1.0), [(x**2 + y**2 < r**2).mean() for r in radii], rtol=4e-3
    )


def test_golovin_spectrum_has_the_known_moments():
    mean = 4 / 3 * np.pi * 30.531e-6**3
    volume = np.geomspace(1e-7 * mean, 1e4 * mean, 4000)
    spectrum = smoluchowski.golovin_spectrum(volume, 1200.0, 1500.0, 2**23, mean)
    moments = [integrate.trapezoid(spectrum * volume**k, volume) / (2**23 * mean**k) for k in range(3)]
    assert moments == pytest.approx([0.16530, 1.0, 2 * 36.60], rel=5e-4)


def test_master_equation_of_three_droplets_by_hand():
    states, probability = master_equation.solve(3, lambda a, b: 1.0, 0.4)
    by_hand = {(1, 1, 1): np.exp(-1.2), (1, 2): 1.5 * (np.exp(-0.4) - np.exp(-1.2))}
    assert dict(zip(states, probability, strict=True)) == pytest.approx(by_hand | {(3,): 1 - sum(by_hand.values())})
