"""Misra-Gries, and Count-Min with a heap."""

from itertools import permutations

import numpy as np
import pytest

from sketchcore import CountMinHeap, Item, MisraGries, SketchError
from tests.core.seeded import fed, zipf_weights


def parts_of(weights, count, seed):
    """A shuffled stream in parts, in which one key is heavy only because the last part holds nothing else."""
    events = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(weights)), weights))
    return np.array_split(events[np.argsort(events == 2, kind="stable")], count)


def test_five_keys_are_exact_in_any_order_of_merging():
    weights = {"a": 50, "b": 40, "c": 30, "d": 20, "e": 10}
    events = [key for key, weight in weights.items() for _ in range(weight)]
    parts = [fed(MisraGries(100), events[low:high]) for low, high in [(0, 7), (7, 60), (60, 141), (141, 150)]]
    for order in permutations(parts):
        merged = MisraGries(100)
        for part in order:
            merged.merge(part)
        assert merged.top(5) == [Item(key, weight, weight, weight) for key, weight in weights.items()]
        assert merged.top_is_exact(5)


@pytest.mark.parametrize("kind", [MisraGries, CountMinHeap])
def test_ties_come_in_the_order_of_their_keys(kind):
    sketch = fed(fed(kind(), [np.str_("a")]), ["c", "b"])
    assert [item.key for item in sketch.top(3)] == ["a", "b", "c"] == [item.key for item in sketch.copy().top(3)]


@pytest.mark.parametrize("seed", range(10))
def test_misra_gries_bounds_always_hold_after_merges(seed):
    weights, merged = zipf_weights(400, 6000, seed=seed), MisraGries(24)
    for part in parts_of(weights, 12, seed):
        merged.merge(fed(MisraGries(24), part))
    assert 0 < merged.max_unlisted <= 6000 / 25
    assert all(weight in merged.frequency(key) for key, weight in enumerate(weights.tolist()))
    assert set(np.flatnonzero(weights > 300).tolist()) <= {item.key for item in merged.heavy(0.05)}
    for k in (1, 3, 20):
        if merged.top_is_exact(k):
            assert [item.value for item in merged.top(k)] == sorted(weights.tolist(), reverse=True)[:k]


def test_misra_gries_keeps_to_its_bytes_and_its_bounds_with_long_keys():
    weights = {"é" * 100 + str(n): 100 - n for n in range(50)}
    sketch = fed(MisraGries(50, byte_limit=1000), list(weights), list(weights.values()))
    # Each key takes 201 bytes and 19, so four fit.
    assert [item.value for item in sketch.top(50)] == [100, 99, 98, 97]
    assert len(sketch.to_bytes()) <= sketch.max_bytes
    assert all(weight in sketch.frequency(key) for key, weight in weights.items())


@pytest.mark.parametrize("sketch", [MisraGries(byte_limit=256), CountMinHeap(byte_limit=256)], ids=repr)
def test_a_heavy_key_too_long_to_keep_is_not_missed_in_silence(sketch):
    sketch.update(["x" * 1000, "short"], [90, 10])
    with pytest.raises(SketchError, match="may have been dropped"):
        sketch.heavy(0.5)


def test_the_heap_misses_no_heavy_key_in_batches_or_merges():
    listed = light = 0
    for seed in range(30):
        weights = zipf_weights(2000, 12_000, seed=seed)
        stepwise, merged = CountMinHeap(0.04, 0.02, seed=seed), CountMinHeap(0.04, 0.02, seed=seed)
        for part in parts_of(weights, 12, seed):
            stepwise.update(part)
            merged.merge(fed(merged.empty(), part))
        for sketch in (stepwise, merged):
            found = {item.key for item in sketch.heavy()}
            assert set(np.flatnonzero(weights > 480).tolist()) <= found
            listed, light = listed + len(found), light + sum(weights[key] < 240 for key in found)
    assert light <= 0.01 * listed


def test_the_heap_takes_no_deletions():
    with pytest.raises(SketchError, match="cannot take weight back"):
        CountMinHeap().update("a", -1)
