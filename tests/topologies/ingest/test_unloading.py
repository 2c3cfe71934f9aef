"""A partition that leaves its tail and head in the store between folds, as an agent with many partitions has it do."""

import gc
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from sketchstream_topologies.state.progress import CHUNK
from tests.topologies.partitions import START, Partitions, builtin, topology_from
from tests.topologies.state.test_panes import SMALL, events_of


def readings(count):
    return [{"ts": START + 1800 * (n // 300), "meter_id": f"m{n % 300}", "kwh": n % 7 / 10} for n in range(count)]


@pytest.mark.parametrize("meters", [False, True])
def test_unloading_at_any_moment_leaves_the_same_bytes(meters):
    block = f"block={2 * CHUNK + 500}"
    topology = builtin("smart-meter", block) if meters else topology_from(SMALL, block)
    events = readings(18_000) if meters else events_of("some late", 0, 18_000)
    plain, unloading, random = Partitions(topology), Partitions(topology), np.random.default_rng(0)
    plain.add(events)
    plain.checkpoint()
    cuts = sorted({0, CHUNK, len(events), *random.integers(0, len(events), 30).tolist()})
    for start, end in pairwise(cuts):
        unloading.add(events[start:end])
        if random.random() < 0.7:
            unloading.checkpoint()
        unloading.states[0].unload()
    unloading.checkpoint()
    assert unloading.stores == plain.stores


def test_unloading_frees_all_of_the_tail_but_its_last_chunk():
    def in_use():
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    stream = Partitions(builtin("clickstream"))
    tracemalloc.start()
    try:
        stream.add([{"ts": START, "url": f"/{n}"} for n in range(8 * CHUNK + 10)])
        stream.checkpoint()
        stream.states[0].unload()
        unloaded = in_use()
        stream.states.clear()
        # A row has at least its time and its position, of 8 bytes each.
        assert unloaded - in_use() < 16 * CHUNK
    finally:
        tracemalloc.stop()
