"""k minimum values, the distinct sample, and distinct counts per key."""

import numpy as np
import pytest

from sketchcore import DistinctSample, DistinctTop, Estimate, KMinimumValues, MismatchError, SketchError
from sketchcore.distinct.sampled_count import scale_up
from tests.core.seeded import assert_mostly, assert_unbiased, fed, relative_error, zipf_weights


def sets(*ranges, error=0.1, seed=0):
    return [fed(KMinimumValues(error, seed=seed), keys) for keys in ranges]


def test_small_sets_are_compared_exactly():
    a, b, c = sets(range(30), range(20, 60), range(25, 28))
    assert a.union(b) == Estimate.exactly(60)
    assert a.intersection(b) == Estimate.exactly(10)
    assert a.intersection(b, c) == Estimate.exactly(3)
    assert a.difference(b) == Estimate.exactly(20)
    assert b.difference(a, c) == Estimate.exactly(30)
    assert a.jaccard(b) == Estimate.exactly(1 / 6)


def test_sets_with_different_seeds_are_not_compared():
    with pytest.raises(MismatchError, match="seed"):
        KMinimumValues().intersection(KMinimumValues(seed=1))


def test_the_count_is_unbiased_with_the_error_asked_for():
    found = [sets(range(3000), seed=seed)[0].estimate() for seed in range(500)]
    assert_unbiased([estimate.value for estimate in found], 3000)
    assert relative_error([estimate.value for estimate in found], 3000) == pytest.approx(0.1, rel=0.12)
    assert 0.925 <= np.mean([3000 in estimate for estimate in found]) <= 0.99


@pytest.mark.parametrize("common", [0, 5, 60, 1000, 2000])
def test_bounds_are_honest_for_any_overlap(common):
    pairs = [sets(range(2000), range(2000 - common, 5000 - common), seed=seed) for seed in range(200)]
    assert_mostly([common in a.intersection(b) for a, b in pairs], 0.95)
    assert_mostly([2000 - common in a.difference(b) for a, b in pairs], 0.95)
    assert_mostly([5000 - common in a.union(b) for a, b in pairs], 0.95)
    assert_mostly([common / (5000 - common) in a.jaccard(b) for a, b in pairs], 0.95)
    assert_mostly([common / 2000 in a.containment(b) for a, b in pairs], 0.95)


def test_an_overlap_is_no_larger_than_a_set_that_is_known_exactly():
    few, many, none = sets(range(3), range(50_000), [])
    assert few.intersection(many).upper == 3
    assert none.intersection(many) == none.jaccard(many) == Estimate.exactly(0)


@pytest.mark.parametrize("rate", [1e-3, 1e-7, 1e-13])
def test_bounds_at_low_rates_are_the_published_poisson_ones(rate):
    assert scale_up(0, rate, 0.95).upper * rate == pytest.approx(3.689, rel=0.002)
    ten = scale_up(10, rate, 0.95)
    assert (ten.lower * rate, ten.upper * rate) == pytest.approx((4.795, 18.39), rel=0.002)


def test_sampling_keys_finds_the_singletons_that_sampling_events_doubles():
    n = 4000
    events = np.concatenate([np.arange(n // 2), np.repeat(np.arange(n, n + n // 4), 2)])
    # A 10% sample of events leaves one of a pair 18% of the time: 0.95 n in all.
    tenth = events[np.random.default_rng(0).random(n) < 0.1]
    assert (np.bincount(tenth) == 1).sum() * 10 == pytest.approx(n, rel=0.2)
    found = [fed(DistinctSample(0.058, seed=seed), events).singletons() for seed in range(300)]
    assert_unbiased([estimate.value for estimate in found], n / 2)
    assert relative_error([estimate.value for estimate in found], n / 2) <= 0.058 / (2 / 3) ** 0.5 * 1.1
    assert_mostly([n / 2 in estimate for estimate in found], 0.95)


def test_deleted_keys_stop_counting():
    sketch = fed(DistinctSample(), ["a", "b", "b", "c", "c", "c"])
    sketch.update(["a", "b"], -1)
    assert (sketch.estimate().value, sketch.singletons().value, sketch.keys_with(2).value) == (2, 1, 1)
    large = [fed(fed(DistinctSample(0.1, seed=seed), range(2000)), range(1500), -1) for seed in range(200)]
    assert_mostly([500 in sketch.estimate() for sketch in large], 0.95)


def test_one_busy_visitor_counts_once_and_pairs_have_a_direction():
    sketch = fed(DistinctTop(), ["a"] * 50 + ["b", "b", "c"], distinct=["b"] * 50 + ["a", "c", "c"])
    assert [(item.key, item.value) for item in sketch.top()] == [("b", 2), ("a", 1), ("c", 1)]
    assert [item.key for item in sketch.heavy(0.25)] == ["b"]
    assert sketch.frequency("absent") == Estimate.exactly(0)


@pytest.mark.parametrize("distinct", [None, ["x"], ["x", None]])
def test_each_key_needs_a_value(distinct):
    with pytest.raises(SketchError):
        DistinctTop().update(["a", "b"], distinct=distinct)


@pytest.mark.parametrize("weights", [zipf_weights(300, 4000), np.full(100, 40)], ids=["zipf", "all alike"])
def test_bounds_hold_for_a_given_key_and_for_the_lucky_top_one(weights):
    keys = np.repeat(np.arange(len(weights)), weights)
    sketches = [fed(DistinctTop(0.05, seed=seed), keys, distinct=np.arange(len(keys))) for seed in range(150)]
    assert_unbiased([sketch.frequency(3).value for sketch in sketches], weights[3])
    assert_mostly([weights[3] in sketch.frequency(3) for sketch in sketches], 0.95)
    tops = [sketch.top(1)[0] for sketch in sketches]
    assert_mostly([item.lower <= weights[item.key] <= item.upper for item in tops], 0.95)
    heavy = set(np.flatnonzero(weights > 0.05 * weights.sum()).tolist())
    assert_mostly([heavy <= {item.key for item in sketch.heavy(0.05)} for sketch in sketches], 0.95)


@pytest.mark.parametrize("weights", [zipf_weights(2000, 40_000), np.full(100, 400)], ids=["zipf", "all alike"])
def test_the_bounds_of_the_items_that_top_returns_hold_together(weights):
    keys = np.repeat(np.arange(len(weights)), weights)
    tops = [fed(DistinctTop(0.02, seed=seed), keys, distinct=np.arange(len(keys))).top(20) for seed in range(150)]
    assert_mostly([all(item.lower <= weights[item.key] <= item.upper for item in top) for top in tops], 0.95)


def test_a_share_too_small_for_the_sample_is_refused():
    with pytest.raises(SketchError, match="ask for a share above"):
        fed(DistinctTop(0.1), range(5000), distinct=range(5000)).heavy(0.001)
