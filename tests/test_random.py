import numpy as np
import pytest
from scipy import stats

from mizzle import random
from mizzle.compiled import kernel, lanes, vector_math
from mizzle.special.waits import three_numerators

# From the known-answer file of Random123: counter, key, output.
KNOWN = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


@kernel
def compiled_philox(w):
    return random.philox(w[0], w[1], w[2], w[3], w[4], w[5])


@kernel
def elementary(x, logs, exponentials):
    for i in range(x.size):
        logs[i], exponentials[i] = vector_math.log(abs(x[i])), vector_math.expm1(x[i])


@kernel
def scaled_logs(a, b, out):
    for i in range(0, a.size, lanes.lane_count(a)):
        for n, numerator in enumerate(three_numerators(lanes.load(a, i), lanes.load(b, i))):
            lanes.store(out[n], i, vector_math.scaled_log(numerator))


def short_logs(a, b, compute=scaled_logs):
    out = np.empty((3, a.size), np.float32)
    compute(a.astype(np.uint32), b.astype(np.uint32), out)
    return out.astype(float) * vector_math.LOG_UNIT


@kernel
def exponentials_in_lanes(source, out):
    for i in range(0, out.shape[1], lanes.lane_count(out)):
        for n, word in enumerate(random.lane_words(source, i)):
            lanes.store(out[n], i, random.exponential(word))


@kernel
def exponentials_one_by_one(source, out):
    for i in range(out.shape[1]):
        for n, word in enumerate(random.words(source, i)):
            out[n, i] = random.exponential(word)


def test_lanes_give_what_scalars_give():
    source, results = random.stream(1, random.EVENT, 2, 3, 4), np.empty((3, 2, 64))
    kernels = (exponentials_one_by_one, exponentials_in_lanes, exponentials_in_lanes.function)
    for fill, out in zip(kernels, results, strict=True):
        fill(source, out)
    np.testing.assert_array_equal(results[1], results[0])
    np.testing.assert_allclose(results[2], results[0], rtol=1e-15)  # Plain Python fuses no multiplication.
    a, b = np.random.default_rng(1).integers(2**32, size=(2, 64))
    np.testing.assert_allclose(short_logs(a, b), short_logs(a, b, scaled_logs.function), rtol=1e-6)


@pytest.mark.parametrize("counter, key, output", KNOWN)
def test_philox_gives_its_published_answers(counter, key, output):
    words = np.array(counter + key, np.uint64)
    for pair in (random.philox(*words), compiled_philox(words)):
        assert np.array(pair, np.uint64).view(np.uint32).tolist() == output


def test_every_part_of_the_key_matters_even_beyond_32_bits():
    base = [1, random.WAIT, 5, 6, 7]
    variants = [base] + [
        [*base[:n], base[n] + step, *base[n + 1 :]] for n in range(5) for step in (1, 2**32)[: 1 + (n > 1)]
    ]
    assert len({int(random.words(random.stream(*key), 0)[0]) for key in variants}) == len(variants)


def test_uniform_reaches_both_tails_but_neither_end():
    assert random.uniform(np.uint64(0)) == 2.0**-53
    assert random.uniform(np.uint64(2**64 - 1)) == 1.0 - 2.0**-53
    assert random.exponential(np.uint64(0)) == pytest.approx(53 * np.log(2))


def test_vector_log_and_expm1_match_the_library():
    x = np.concatenate(
        [np.geomspace(1e-300, 690, 4000), -np.geomspace(1e-300, 690, 4000), 1 + np.linspace(-0.3, 0.5, 2000)]
    )
    logs, exponentials = np.empty_like(x), np.empty_like(x)
    elementary(x, logs, exponentials)
    np.testing.assert_allclose(logs, np.log(np.abs(x)), rtol=1e-15)
    np.testing.assert_allclose(exponentials, np.expm1(x), rtol=1e-15)


def test_short_waits_are_accurate_unbiased_and_independent():
    every = np.arange(2**21)
    out = short_logs(every << 11, every << 11)
    assert np.abs(out[0] - np.log((every + 0.5) / 2**21)).max() < 3e-6
    assert out[0].max() < 0 and abs(out[0].mean() + 1) < 3e-7 and abs(out[0].var() - 1) < 6e-6
    out = short_logs(*np.random.default_rng(1).integers(2**32, size=(2, every.size)))
    assert np.abs(np.corrcoef(out) - np.eye(3)).max() < 4 / np.sqrt(every.size)
    assert stats.kstest(-out[2], "expon").pvalue > 1e-3
