import math
from collections import Counter
from itertools import combinations, permutations

import numpy as np
import pytest

from sketchcore import Estimate, SketchError
from sketchcore.grouped import Grouped
from sketchcore.keys import Keys
from sketchcore.samples.priority_sample import PrioritySample
from sketchcore.samples.reservoir_sample import ReservoirSample
from sketchcore.samples.weighted_sample import WeightedSample

TRIALS = 1000


def assert_chances(outcomes, chances):
    """Each outcome comes within four standard deviations of its expected count, and no other comes at all."""
    counts = Counter(outcomes)
    assert counts.keys() <= chances.keys()
    for outcome, chance in chances.items():
        assert abs(counts[outcome] - TRIALS * chance) <= 4 * math.sqrt(TRIALS * chance * (1 - chance)), outcome


def merged(like, *streams):
    parts = [like.empty() for _ in streams]
    for part, stream in zip(parts, streams, strict=True):
        part.update(*stream) if isinstance(stream, tuple) else part.update(stream)
    parts[0].merge(*parts[1:])
    return parts[0]


@pytest.mark.parametrize("streams", [[range(6)], [[0], [1, 2, 3, 4], [5]], [[0, 1, 2], [3, 4, 5]]])
def test_every_pair_is_an_equally_likely_reservoir(streams):
    samples = [tuple(sorted(merged(ReservoirSample(2, seed=seed), *streams).sample())) for seed in range(TRIALS)]
    assert_chances(samples, dict.fromkeys(combinations(range(6), 2), 1 / 15))


def test_equal_streams_with_one_seed_each_keep_their_chance():
    def draw(seed):
        sample = merged(ReservoirSample(1, seed=seed), ["a", "b"], ["a", "b"], ["c"])
        sample.merge(merged(sample, ["a", "b"]))
        sample.update("d")
        return sample.sample()[0]

    assert_chances(map(draw, range(TRIALS)), {"a": 3 / 8, "b": 3 / 8, "c": 1 / 8, "d": 1 / 8})


@pytest.mark.parametrize("streams", [[(list("abc"), [1, 3, 6])], [(["a", "z", "c"], [1, 0, 6]), (["b"], [3])]])
def test_each_weighted_draw_is_proportional_to_the_weights_left(streams):
    weight = {"a": 1, "b": 3, "c": 6}
    chances = {(x, y): weight[x] / 10 * weight[y] / (10 - weight[x]) for x, y in permutations(weight, 2)}
    assert_chances((tuple(merged(WeightedSample(2, seed=s), *streams).sample()) for s in range(TRIALS)), chances)


def test_equal_weighted_streams_with_one_seed_each_keep_their_chance():
    streams = [(["a", "b"], [1, 2])] * 3 + [(["c"], [3])]
    draws = (merged(WeightedSample(1, seed=seed), *streams).sample()[0] for seed in range(TRIALS))
    assert_chances(draws, {"a": 3 / 12, "b": 6 / 12, "c": 3 / 12})


@pytest.mark.parametrize("streams", [[range(30)], [range(27), range(27, 30)]])
def test_every_pair_of_the_window_is_an_equally_likely_priority_sample(streams):
    samples = [tuple(sorted(merged(PrioritySample(2, 6, seed=seed), *streams).sample())) for seed in range(TRIALS)]
    assert_chances(samples, dict.fromkeys(combinations(range(24, 30), 2), 1 / 15))


def test_equal_streams_do_not_offer_a_priority_sample_the_same_item_twice_over():
    samples = [merged(PrioritySample(2, 10, seed=seed), range(5), range(5)).sample() for seed in range(TRIALS)]
    assert_chances((sample[0] for sample in samples), dict.fromkeys(range(5), 1 / 5))
    assert np.mean([first != second for first, second in samples]) > 0.3


@pytest.mark.parametrize("k", [1, 10])
def test_a_priority_sample_keeps_a_logarithm_of_the_window(k):
    expected = sum(min(1, k / age) for age in range(1, 5_001))
    kept = [len(merged(PrioritySample(k, 5_000, seed=seed), np.arange(6_000))._values) for seed in range(100)]
    assert abs(np.mean(kept) - expected) < 4 * math.sqrt(expected / 100)


def test_priority_samples_of_partitions_pool_by_their_sizes():
    def draw(seed):
        small, large = PrioritySample(1, 8, seed=seed), PrioritySample(1, 8, seed=seed)
        small.update(["small"] * 2, ids=range(2))
        large.update(["large"] * 20, ids=range(100, 120))
        return PrioritySample.pooled([small, large])[0]

    assert_chances(map(draw, range(TRIALS)), {"small": 0.2, "large": 0.8})


@pytest.mark.parametrize("like", [ReservoirSample(9), WeightedSample(9), PrioritySample(9, 300)], ids=repr)
def test_interleaved_panes_with_ids_merge_into_the_sample_of_the_whole(like):
    rng = np.random.default_rng(3)
    keys, columns = Keys.of([f"page {row % 500}" for row in range(900)]), {"ids": np.arange(900, dtype=np.uint64)}
    if isinstance(like, WeightedSample):
        columns["weights"] = rng.integers(0, 9, 900)
    if isinstance(like, PrioritySample):
        columns["positions"] = np.arange(900)
    whole, table = like.empty(), Grouped(like)
    whole.update(keys, **columns)
    panes = [
        (table.batch(None, keys[rows], **{name: column[rows] for name, column in columns.items()}), None)
        for rows in np.split(rng.permutation(900), 30)
    ]
    assert table.combined(panes)[0].to_bytes() == whole.to_bytes()


@pytest.mark.parametrize("like", [ReservoirSample(10), WeightedSample(10), PrioritySample(10, 50)], ids=repr)
def test_a_short_stream_is_kept_whole_however_its_values_are_typed(like):
    values = [3, 2.5, "é", b"\xff", -(2**63)]
    sample = merged(like, values)
    assert Counter(sample.copy().sample()) == Counter(values)
    assert sample.share(lambda value: isinstance(value, str)) == Estimate.exactly(1 / 5)
    singly = like.empty()
    for value in [np.array([3.0]), np.float32(2.5), Keys.of("é"), b"\xff", np.array([-(2**63)])]:
        singly.update(value)
    assert singly.to_bytes() == sample.to_bytes()


def test_a_sample_sized_for_an_error_meets_it_and_its_intervals_cover():
    values = np.arange(2_000)
    shares = [merged(ReservoirSample.for_error(0.1, seed=s), values).share(lambda v: v < 600) for s in range(300)]
    assert np.mean([abs(share.value - 0.3) <= 0.1 for share in shares]) >= 0.95
    assert np.mean([0.3 in share for share in shares]) >= 0.925
    assert max(share.upper - share.lower for share in shares) < 0.16


def test_a_weighted_share_is_close_although_heavy_items_are_drawn_once():
    values, weights = np.arange(500), 10_000 // np.arange(1, 501)
    truth = weights[:3].sum() / weights.sum()
    shares = [merged(WeightedSample(60, seed=seed), (values, weights)).share(lambda v: v < 3) for seed in range(300)]
    assert np.mean([truth in share for share in shares]) >= 0.925
    assert np.mean([share.value for share in shares]) == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize("kind", [ReservoirSample, WeightedSample, PrioritySample])
@pytest.mark.parametrize("bad", ["é" * 5, b"x" * 9, None, float("nan"), 2**63, "\ud800"])
def test_a_value_that_cannot_be_kept_is_refused_even_if_it_would_not_be_drawn(kind, bad):
    sample = merged(kind(1, max_value_bytes=8), ["12345678"] * 1000)
    before = sample.to_bytes()
    with pytest.raises(SketchError):
        sample.update(["fine", bad])
    assert sample.to_bytes() == before
