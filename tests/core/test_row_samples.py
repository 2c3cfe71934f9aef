"""The samples of whole rows are fair, and spend their room as they say."""

from collections import Counter

import numpy as np
import pytest

from sketchcore import EntitySample, EventSample, SketchError

EVENTS = [{"kind": "page" if n % 50 else "order", "n": n} for n in range(4000)]


def merged(make, parts, feed):
    samples = [make() for _ in parts]
    for sample, part in zip(samples, parts, strict=True):
        feed(sample, part)
    samples[0].merge(*samples[1:])
    return samples[0]


def test_weighted_counts_are_unbiased_after_merging_unequal_parts_and_their_bounds_hold():
    estimates = []
    for seed in range(150):
        sample = merged(
            lambda: EventSample(200, strata=["kind"]),
            [EVENTS[:150], EVENTS[150:1000], EVENTS[1000:]],
            lambda sample, part, seed=seed: sample.update(part, ids=[seed << 20 | row["n"] for row in part]),
        )
        assert sum(row["kind"] == "order" for row in sample.rows()) >= 60
        estimates.append(sample.estimate(lambda row: row["n"] < 600))
    values = [each.value for each in estimates]
    assert abs(np.mean(values) - 600) < 3 * np.std(values) / len(values) ** 0.5
    assert 0.92 <= np.mean([600 in each for each in estimates]) < 1


def test_a_field_with_ever_new_values_is_pooled_into_few_strata_whose_weights_still_add_up():
    sample = EventSample(320, strata=["n"])
    for first in range(0, 4000, 10):
        sample.update(EVENTS[first : first + 10])
    assert len(set(sample.weights)) <= 320 // 16
    assert sample.weights.sum() == pytest.approx(4000)
    assert 2000 in sample.estimate(lambda row: row["n"] % 2, 0.999)


def test_ordinary_rows_reach_the_size_and_long_ones_stop_at_the_byte_limit():
    rows = [{"id": f"{n:036}", "url": f"/product/{n:020}", "ms": n / 7} for n in range(3000)]
    usual, tight = EventSample(1000), EventSample(1000, byte_limit=20_000)
    for sample in (usual, tight):
        sample.update(rows)
    assert len(usual.rows()) == 1000
    assert 17_000 < len(tight.to_bytes()) <= tight.max_bytes < 20_500


def test_a_row_that_can_never_fit_is_refused():
    with pytest.raises(SketchError, match="raise byte_limit"):
        EventSample(10, byte_limit=2048).update({"text": "x" * 3000})


def test_samples_of_different_streams_draw_the_same_entities_and_a_crawler_takes_no_room():
    def rows(day):
        return [{"user": f"u{n}", "day": day} for n in range(3000)] + [{"user": "crawler", "day": day}] * 2000

    sample = merged(lambda: EntitySample("user", 600), [rows(1), rows(2)], EntitySample.update)
    days = Counter(row["user"] for row in sample.rows())
    assert set(days.values()) == {2} and len(days) >= 299
    assert sample.busiest.top(1)[0].key == "crawler"
    assert 3000 in sample.estimate(confidence=0.999)
