"""Count-Min and its variants, and Count Sketch."""

import math

import numpy as np
import pytest

from sketchcore import CountMin, CountMinMedian, CountSketch, DyadicCountMin, Estimate, SketchError
from tests.core.seeded import assert_mostly, assert_unbiased, fed, zipf_weights

KEYS = np.arange(3000)
WEIGHTS = zipf_weights(3000, 100_000)
SIGNED = WEIGHTS * np.random.default_rng(1).choice([-1, 1], 3000)


@pytest.mark.parametrize("kind", [CountMin, CountMinMedian, CountSketch, DyadicCountMin])
@pytest.mark.parametrize(
    ("weights", "expected"),
    [([3, 3, 9, 2, 1, 1], [9, 4, 5, 1]), ([3, 3, 9, -2, 1, -1], [9, 2, 1, 1])],
    ids=["cash register", "turnstile"],
)
def test_the_stream_models(kind, weights, expected):
    sketch = fed(kind(), [7, 3, 2, 7, 9, 3], weights)
    assert [sketch.frequency(key) for key in (2, 3, 7, 9)] == [Estimate.exactly(weight) for weight in expected]


def test_sizes_follow_from_the_accuracy():
    assert (CountMin(0.01, 0.01).width, CountMin(0.01, 0.01).depth) == (272, 5)
    # One row in three misses: the median of 3 misses with probability 7/27, and of 5 with 51/243.
    assert (CountSketch(0.1, 0.26).width, CountSketch(0.1, 0.26).depth, CountSketch(0.1, 0.25).depth) == (300, 3, 5)
    with pytest.raises(SketchError, match="raise epsilon"):
        CountSketch(1e-6)


def test_count_min_is_never_under_and_seldom_over_by_epsilon():
    found = [(fed(CountMin(0.02, 0.1, seed=n), KEYS, WEIGHTS).frequency(n), WEIGHTS[n]) for n in range(300)]
    assert all(estimate.value >= truth for estimate, truth in found)
    assert np.mean([estimate.value - truth <= 0.02 * 100_000 for estimate, truth in found]) >= 0.9
    assert_mostly([truth in estimate for estimate, truth in found], 0.95)


def test_deleting_a_stream_leaves_the_other():
    sketch = fed(fed(CountMin(0.02), KEYS, WEIGHTS), "kept", 7)
    sketch.update(KEYS, -WEIGHTS)
    assert (sketch.total, sketch.frequency("kept").value, sketch.frequency(0).value) == (7, 7, 0)


def test_a_sketch_merged_with_itself_doubles():
    sketch = fed(CountMin(0.02), KEYS, WEIGHTS)
    sketch.merge(sketch, sketch)
    assert sketch.to_bytes() == fed(CountMin(0.02), KEYS, 3 * WEIGHTS).to_bytes()


def test_the_median_of_rows_is_within_three_epsilon_for_negative_weights():
    found = [(fed(CountMinMedian(0.02, 0.01, seed=n), KEYS, SIGNED).frequency(n), SIGNED[n]) for n in range(300)]
    assert np.mean([abs(estimate.value - truth) <= 3 * 0.02 * 100_000 for estimate, truth in found]) >= 1 - 0.01**0.25
    assert_mostly([truth in estimate for estimate, truth in found], 0.95)
    assert max(estimate.upper - estimate.lower for estimate, _ in found) < 0.02 * 100_000


@pytest.mark.parametrize("weights", [WEIGHTS, SIGNED], ids=["positive", "signed"])
def test_count_sketch_is_unbiased_and_within_epsilon_of_the_norm(weights):
    found = [fed(CountSketch(0.1, 0.25, seed=seed), KEYS, weights).frequency(40) for seed in range(300)]
    assert_unbiased([estimate.value for estimate in found], weights[40])
    assert np.mean([abs(estimate.value - weights[40]) <= 0.1 * np.linalg.norm(weights) for estimate in found]) >= 0.75
    assert_mostly([weights[40] in estimate for estimate in found], 0.95)


@pytest.mark.parametrize("keys", [20, 3000], ids=["one side exact", "neither exact"])
def test_a_join_is_never_under_and_seldom_over_by_epsilon(keys):
    others = zipf_weights(keys, 5000, 0.5)
    truth, found = int(WEIGHTS[:keys] @ others), []
    for seed in range(150):
        left, right = (fed(CountMin(0.02, 0.1, seed=seed), KEYS[: len(w)], w) for w in (WEIGHTS, others))
        found.append(left.inner_product(right))
        assert right.inner_product(left) == found[-1]
    assert all(estimate.value >= truth for estimate in found)
    assert np.mean([estimate.value - truth <= 0.02 * 100_000 * 5000 for estimate in found]) >= 0.9
    assert_mostly([truth in estimate for estimate in found], 0.95)


def test_a_join_past_64_bits_does_not_wrap():
    exact, dense = fed(CountMin(), "a", 2**62), fed(CountMin(0.5), range(100), 2**50)
    assert exact.inner_product(exact) == Estimate.exactly(2**124)
    assert dense.inner_product(dense).value >= 100 * 2**100


def test_ranges_and_quantiles_under_deletion():
    rng, near, held = np.random.default_rng(0), [], []
    for seed in range(40):
        values = rng.integers(-5000, 11_384, 8000)
        sketch = fed(DyadicCountMin(0.1, 0.1, bits=14, low=-5000, seed=seed), values)
        sketch.update(values[values % 3 == 0], -1)
        kept = np.sort(values[values % 3 != 0])
        for low, high in np.sort(rng.integers(-6000, 12_000, (5, 2))).tolist():
            truth, estimate = int(((kept >= low) & (kept <= high)).sum()), sketch.range_count(low, high)
            assert estimate.value >= truth
            near.append(estimate.value - truth <= 0.1 * len(kept))
            held.append(truth in estimate)
        median = sketch.quantile(0.5)
        assert not median.exact
        assert kept[math.ceil(len(kept) / 2) - 1] in median
        assert abs(np.mean(kept <= median.value) - 0.5) <= 0.1
    assert np.mean(near) >= 0.9
    assert_mostly(held, 0.95)


def test_every_range_is_made_of_the_right_blocks():
    # After the crowd is deleted the counters hold three numbers, too few to collide in every row.
    sketch = fed(fed(DyadicCountMin(0.5, 0.05, bits=12), range(4096)), range(4096), -1)
    sketch.update([1023, 1024, 1037], [1, 10, 100])
    for low in range(1018, 1042):
        for high in [*range(low, 1042), 4095]:
            truth = sum(weight for at, weight in [(1023, 1), (1024, 10), (1037, 100)] if low <= at <= high)
            assert sketch.range_count(low, high).value == truth
