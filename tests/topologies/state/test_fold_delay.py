"""Partitions that fill a block together fold it at different moments, into the same panes."""

from collections import Counter

import numpy as np
import pytest

from sketchstream_topologies.state.progress import CHUNK, PROGRESS, fold_delay
from tests.topologies.partitions import Partitions, builtin, topology_from
from tests.topologies.state.test_panes import SMALL, events_of


def test_few_of_192_partitions_fold_within_the_same_five_seconds_of_2000_events_a_second():
    topology = builtin("clickstream")
    moments = Counter(fold_delay(topology, number) * 192 // 2000 // 5 for number in range(192))
    assert max(moments.values()) <= 7


@pytest.mark.parametrize("block", [700, 16 * CHUNK])
def test_a_delay_changes_no_byte_of_what_is_folded(block):
    topology, late, random = topology_from(SMALL, f"block={block}"), 8, np.random.default_rng(0)
    events, stream = events_of("some late", 0, block + block // 4), Partitions(topology, late + 1)
    stream.add(events)
    # The first checkpoint is just before the delayed fold, with rows of the next block in the tail.
    done = block + block // 10
    stream.add(events[:done], late)
    assert stream.states[late].tail_rows == done
    while done < len(events):
        stream.checkpoint()
        assert stream.ask("count")["value"] == len(events) + done
        stream.crash() if random.random() < 0.3 else stream.states[late].unload()
        stream.add(events[done : (done := min(len(events), done + block // 30))], late)
    stream.checkpoint()
    assert PROGRESS in stream.stores[0]
    assert stream.stores[late] == stream.stores[0]
