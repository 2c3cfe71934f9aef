import statistics
from fractions import Fraction

import numpy as np
import pytest

from sketchcore import Estimate, SketchError
from sketchcore.grouped import Grouped
from sketchcore.windows.last_window import LastWindow
from sketchcore.windows.tumbling_window import TumblingWindow


def assert_describes(window, values):
    assert window.values.tolist() == values
    assert window.count == len(values)
    assert window.summary().sum == float(sum(map(Fraction, values)))
    assert window.summary().mean == statistics.mean(values)
    assert window.summary().variance == statistics.pvariance(values)
    assert window.quantile(0.5) == Estimate.exactly(statistics.median_low(values))
    assert window.frequency(values[0]) == Estimate.exactly(values.count(values[0]))


def test_every_answer_is_exact_after_every_batch():
    rng = np.random.default_rng(1)
    sliding, tumbling, seen = LastWindow(7), TumblingWindow(7), []
    for _ in range(80):
        batch = (1e9 + rng.integers(0, 6, rng.integers(1, 20)) / 8).tolist()
        seen += batch
        sliding.update(batch)
        tumbling.update(batch)
        blocks = [seen[start : start + 7] for start in range(0, len(seen), 7)]
        full = [block for block in blocks if len(block) == 7]
        assert_describes(sliding, seen[-7:])
        assert_describes(tumbling, blocks[-1])
        assert tumbling.completed().values.tolist() == (full[-1] if full else [])


def test_a_large_offset_cancels_nothing():
    window = LastWindow(3)
    window.update([1e150, 1e9 + 1, 1e9 + 2, 1e9 + 3])
    assert window.summary().variance == 2 / 3


@pytest.mark.parametrize("kind", [LastWindow, TumblingWindow])
def test_interleaved_panes_with_gaps_merge_into_the_latest_values(kind):
    rng = np.random.default_rng(2)
    positions, values = np.sort(rng.choice(1_290, 900, replace=False)), rng.normal(size=900)
    like = Grouped(kind(50))
    panes = [like.batch(None, values[rows], positions=positions[rows]) for rows in np.split(rng.permutation(900), 30)]
    merged = like.combined([(like.read(pane.to_bytes()), None) for pane in panes])[0]
    assert_describes(merged, (values[-50:] if kind is LastWindow else values[positions >= 1_250]).tolist())


@pytest.mark.parametrize("cut", range(18))
def test_windows_without_positions_merge_as_one_stream_after_the_other(cut):
    for kind, expected in ((LastWindow, [12, 13, 14, 15, 16]), (TumblingWindow, [15, 16])):
        first, second = kind(5), kind(5)
        first.update(range(cut))
        second.update(range(cut, 17))
        first.merge(second)
        assert first.values.tolist() == expected
    assert first.completed().values.tolist() == [10, 11, 12, 13, 14]


def test_partitions_pool_with_w_values_each():
    partitions = [LastWindow(2), LastWindow(2)]
    partitions[0].update([1, 2, 3], positions=[0, 1, 2])
    partitions[1].update([10, 20, 30], positions=[0, 1, 2])
    assert_describes(LastWindow.pooled(partitions), [2, 3, 20, 30])


def test_an_empty_window_has_no_mean_or_median():
    for window in (LastWindow(3), TumblingWindow(3), LastWindow.pooled([])):
        assert (window.count, window.summary().sum, window.summary().mean, window.quantile(0.5)) == (0, 0, None, None)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"positions": [5]}, "1 positions for 2 items"),
        ({"positions": [5, -1]}, "whole numbers"),
        ({"positions": [5, 6.5]}, "whole numbers"),
        ({"positions": [5, 2**62]}, "whole numbers"),
        ({"positions": [5, None]}, "whole numbers"),
        ({"positions": [5, float("nan")]}, "whole numbers"),
        ({"positions": [5, 0]}, "two items have position 0"),
        ({"weights": [1, 2]}, "takes no weights"),
    ],
)
def test_a_refused_batch_changes_nothing(arguments, reason):
    window = TumblingWindow(10)
    window.update(1)
    before = window.to_bytes()
    with pytest.raises(SketchError, match=reason):
        window.update([2, 3], **arguments)
    assert window.to_bytes() == before
