import numpy as np
import pytest

from sketchcore import Estimate, Item
from sketchcore.series.latest_values import LatestValues


def test_the_time_series_model_replaces_values():
    sketch = LatestValues()
    for key, value in [(7, 3), (3, 3), (2, 9), (7, 2), (9, 1), (3, 1)]:
        sketch.update(key, value)
    assert [sketch.frequency(key) for key in (2, 3, 7, 9, 4)] == list(map(Estimate.exactly, (9, 1, 2, 1, 0)))
    assert sketch.top(3) == [Item(2, 9, 9, 9), Item(7, 2, 2, 2), Item(3, 1, 1, 1)]


@pytest.mark.parametrize("capacity", [2, 8, 20])
@pytest.mark.parametrize("placed", [True, False])
def test_bounds_hold_in_any_order_and_are_exact_while_the_keys_fit(capacity, placed):
    rng = np.random.default_rng(14)
    for _ in range(40):
        keys, values = rng.integers(0, 20, 120), rng.integers(-20, 100, 120) / 2
        truth = dict(zip(keys.tolist(), values.tolist(), strict=True))
        order = np.argsort(np.arange(120) + rng.normal(0, rng.choice([2, 99]) * placed, 120))
        panes = [LatestValues(capacity) for _ in range(4)]
        for place, rows in enumerate(np.split(order, 12)):
            panes[place // 3].update(keys[rows], values[rows], positions=rows if placed else None)
        panes[2].merge(panes[3])
        panes[0].merge(panes[1], panes[2])
        sketch = panes[0].copy()
        for key in range(21):
            assert truth.get(key, 0) in sketch.frequency(key)
            assert sketch.frequency(key).exact or capacity < 20
        if sketch.top_is_exact(1):
            assert sketch.top(1)[0].value == truth[sketch.top(1)[0].key] == max(truth.values())


def test_large_values_stay_certain_among_many_small_ones():
    sketch = LatestValues(4)
    sketch.update(["a", "b"], [900, 800])
    sketch.update(range(1_000), np.arange(1_000) % 10)
    assert sketch.top(2) == [Item("a", 900, 900, 900), Item("b", 800, 800, 800)]
    assert sketch.top_is_exact(2)
    assert not sketch.top_is_exact(3)


def test_a_value_that_a_later_pane_may_have_replaced_is_not_called_exact():
    early, late = LatestValues(1), LatestValues(1)
    early.update("a", 900)
    late.update(["a", "b"], [1, 5])
    early.merge(late)
    assert early.frequency("a") == Estimate(900, 1, 900)


def test_long_keys_are_dropped_to_stay_within_the_bytes():
    sketch = LatestValues(10, byte_limit=256)
    sketch.update(["short", "é" * 5_000], [2, 1])
    assert len(sketch.to_bytes()) <= sketch.max_bytes
    assert (sketch.frequency("short"), sketch.frequency("é" * 5_000)) == (Estimate.exactly(2), Estimate(0, 0, 1))
