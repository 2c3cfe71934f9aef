import numpy as np
import pytest

from sketchcore import DamagedError, Estimate, UltraLogLog
from sketchcore.distinct.ultraloglog_registers import with_hashes
from sketchcore.encoding import pack
from sketchcore.keys import Keys
from tests.core.seeded import assert_mostly, assert_unbiased, fed, relative_error


def test_registers_follow_their_definition():
    hashes = np.random.default_rng(0).integers(0, 2**64, 300, np.uint64)
    levels = [set() for _ in range(16)]
    for value in hashes.tolist():
        levels[value >> 60].add((value & -value).bit_length())
    expected = [4 * max(seen) + 2 * (max(seen) - 1 in seen) + (max(seen) - 2 in seen) for seen in levels]
    for pieces in (1, 7, 300):
        registers = np.zeros((1, 16), np.uint8)
        for piece in np.array_split(hashes, pieces):
            registers = with_hashes(registers, np.zeros(len(piece), np.int64), piece, 4)
        assert registers[0].tolist() == expected


def test_every_count_up_to_an_eighth_of_the_registers_is_exact():
    sketch = UltraLogLog(0.024)
    for count in range(129):
        assert sketch.estimate() == Estimate.exactly(count)
        sketch.update([count, count])
    assert not sketch.estimate().exact


@pytest.mark.parametrize(("error", "limit"), [(0.2, 8), (0.05, 32), (0.024, 128)])
def test_bounds_hold_densely_past_the_exact_limit(error, limit):
    counts = [limit + step for step in (1, 2, 3, 5, 9, limit + 9, 8 * limit)]
    answers = {count: [] for count in counts}
    for seed in range(1000):
        sketch = UltraLogLog(error, seed=seed)
        for count in counts:
            answers[count].append(fed(sketch, np.arange(count)).estimate())
    for count, found in answers.items():
        coverage = np.mean([count in estimate for estimate in found])
        # The first inexact count is the least that the bounds can be, so they hardly ever miss it.
        assert 0.925 <= coverage <= (1 if count == limit + 1 else 0.99)
        if count > limit + 3:
            assert_unbiased([estimate.value for estimate in found], count, slack=0.25)


def test_the_standard_error_is_the_published_one():
    keys = np.arange(10_000)
    values = [fed(UltraLogLog(0.05, seed=seed), keys).estimate().value for seed in range(600)]
    assert relative_error(values, 10_000) == pytest.approx(0.761 / 16, rel=0.1)
    assert_unbiased(values, 10_000)


@pytest.mark.parametrize(("count", "seeds"), [(10**3, 300), (10**4, 300), (10**5, 150), (10**6, 30), (10**7, 6)])
def test_there_is_no_bias_up_to_ten_million(count, seeds):
    sketches = [UltraLogLog(0.012, seed=seed) for seed in range(seeds)]
    for start in range(0, count, 20_000):
        keys = Keys.of(range(start, min(start + 20_000, count)))
        for sketch in sketches:
            sketch.update(keys)
    found = [sketch.estimate() for sketch in sketches]
    assert np.mean([estimate.value for estimate in found]) == pytest.approx(count, rel=3 * 0.0119 / seeds**0.5)
    assert_mostly([count in estimate for estimate in found], 0.95)


def test_a_key_with_no_weight_is_not_counted():
    assert fed(UltraLogLog(), ["a", "b"], [0, 5]).estimate().value == 1


def test_registers_that_do_not_decompress_are_damage():
    state = [np.array([0]), np.empty(0, np.uint64), np.array([0]), b"\xff\xff"]
    with pytest.raises(DamagedError):
        UltraLogLog.from_bytes(pack("ultraloglog", [UltraLogLog().parameters, state]))
