"""With the compiled kernel and without, the same records give the same rows, rejections and bytes of state."""

import json
import random
import re

import numpy as np
import pytest

from benchmarks.service.clicks import clicks
from sketchcore import arrays, kernel, xxh3
from sketchcore.columns import joined_column
from sketchcore.distinct.ultraloglog_registers import with_hashes
from sketchcore.encoding import pack
from sketchcore.hashing import mix
from sketchcore.keys import Keys
from sketchcore.spans import end_to_end
from tests.faults.traffic import STREAMS, Traffic
from tests.kernel import fuzz
from tests.kernel.paths import both_ways
from tests.manual.blocks import CHECKOUT
from tests.topologies import every_kind
from tests.topologies.partitions import Partitions, builtin, topology_from

RECIPES = re.findall(r"```json\n([^`]*)```\s*```toml\n([^`]*)```", (CHECKOUT / "docs/recipes.md").read_text())


def test_damaged_records():
    compiled, rows = np.sum([fuzz.check_records(seed) for seed in range(150)], axis=0)
    assert compiled > 4000 and rows > 1000


def test_damaged_batches():
    assert 1100 < sum(map(fuzz.check_batches, range(4000))) < 3000


@pytest.mark.parametrize(
    ("records", "text"), RECIPES, ids=[re.findall('topic = "(.*)"', text)[0] for _, text in RECIPES]
)
def test_it_reads_every_record_of_each_recipe(records, text):
    values = [line.encode() for line in records.splitlines()] * 30
    (ours, compiled), (theirs, _) = both_ways(lambda: fuzz.decoded(topology_from(text), values))
    assert (ours, compiled) == (theirs, len(values)) and ours[1]


def stored(topology, values):
    partitions = Partitions(topology)
    rejected = [partitions.add(values[first : first + 700]) for first in range(0, len(values), 700)]
    partitions.checkpoint()
    return partitions.stores, rejected


@pytest.mark.parametrize("stream", STREAMS)
def test_the_built_in_streams_store_the_same_bytes(stream):
    traffic, chance = Traffic(0), random.Random(0)
    values = [
        value
        for _ in range(12)
        for (name, _), some in traffic.next_slice(1).items()
        if name == stream
        for value in some
    ]
    topology = builtin(stream, "block=1024", *["meters.keep=2d"] * (stream == "smart-meter"))
    assert fuzz.decoded(topology, values)[1] == len(values) - 12
    values = [fuzz.damaged(chance, value) if chance.random() < 0.2 else value for value in values]
    ours, theirs = both_ways(lambda: stored(topology, values))
    assert ours == theirs


def test_so_do_full_blocks_and_every_kind_of_sketch():
    orders = [json.dumps(each).encode() for each in every_kind.orders(2200)]
    for topology, values in [
        (builtin("clickstream"), clicks(70_000, late=0.01).values),
        (topology_from(every_kind.TOPOLOGY, "block=1024"), orders),
    ]:
        ours, theirs = both_ways(lambda: stored(topology, values))  # noqa: B023
        assert ours == theirs


@pytest.mark.parametrize("seed", range(60))
def test_the_steps_on_arrays(seed):
    chance = np.random.default_rng(seed)
    size, bits = int(chance.choice([0, 1, 2, 50, 3000])), int(chance.choice([1, 7, 8, 16, 32, 40, 63]))
    whole = chance.integers(-(2**bits), 2**bits - 1, 2 * size, endpoint=True)[::2]
    hashes = mix(whole.astype(np.uint64), 0) >> np.uint64(chance.choice([0, 0, 60]))
    # With one far from the rest, those all fall into one bucket.
    whole[:1], numbers = (
        chance.choice([0, -(2**63)]),
        np.append(chance.normal(size=size).round(1), [0.0, -0.0])[-size:][:size],
    )
    groups, counts = chance.integers(0, chance.choice([1, 5, 900]), size), chance.integers(-2, 3, size)
    data, starts, lengths = (
        chance.bytes(600),
        chance.integers(0, 300, size),
        chance.integers(0, chance.choice([9, 300]), size),
    )
    keys = Keys.of(list(map(str, whole)))
    absent = Keys(np.where(counts > 0, keys.codes, -1), keys.labels, keys.hashes)

    def results():
        yield pack("", [whole, counts, whole[: size // 2 * 2].reshape(-1, 2).T]), mix(hashes, seed, 3)
        yield end_to_end(data, starts, lengths), xxh3.of_spans(data, starts, lengths)
        for column in (hashes, whole, numbers):
            (order, ordered), (first, places) = arrays.sort(column), arrays.distinct(column)
            yield column[order], ordered, column[first], places
            order, runs = arrays.sort_rows(groups, column)
            yield groups[order], column[order], runs, *arrays.sum_rows(groups, column, counts)
        registers = with_hashes(np.zeros((900, 16), np.uint8), groups, hashes, 4)
        yield registers, with_hashes(registers, groups, hashes << np.uint64(bits), 4)
        joined = joined_column([absent, keys[: size // 2], Keys.of(["x", "1"])])
        yield joined.codes, joined.hashes, joined.labels.tolist()

    np.testing.assert_equal(*both_ways(lambda: list(results())))


def test_arrays_that_do_not_fit_are_refused():
    one, hashes, compiled = np.ones(1, np.int64), np.ones(1, np.uint64), kernel.compiled
    for call in (
        lambda: compiled.end_to_end(b"a", one, one),
        lambda: compiled.hash_spans(b"ab", one, -one),
        lambda: compiled.sum_rows(-one, hashes, one),
        lambda: compiled.sort_rows(one[:0], hashes),
        lambda: compiled.with_hashes(np.zeros(16, np.uint8), one, hashes, 4),
        lambda: compiled.joined_codes([(one, hashes)]),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
