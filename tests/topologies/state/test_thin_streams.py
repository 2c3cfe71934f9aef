"""A stream with few events in each minute does not build the minutes that would expire unread."""

from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.progress import PROGRESS, Progress
from tests.topologies.partitions import DAY, HOUR, START, Partitions, topology_from

THIN = """
stream = "thin"
block = 512
fields = { n = "number", page = "key" }
sketches.sizes = { kind = "summary", of = "n" }
tiers = [{ pane = "1m", keep = "3h" }, { pane = "1h", keep = "14d" }]
"""


def manifest_of(stream):
    store = stream.stores[0]
    return Manifest.load(stream.topology, BlobReader(store), Progress.from_bytes(store[PROGRESS]).manifest_name)


def test_rows_with_the_longest_keys_are_held_for_only_one_block():
    stream = Partitions(topology_from(THIN))
    stream.add([{"ts": START + 30 * number, "n": 1, "page": f"{number:0256}"} for number in range(4 * 512)])
    stream.checkpoint()
    assert sum(meta.events for meta in manifest_of(stream).held.values()) <= 512
    assert stream.ask("count")["value"] == 4 * 512


def test_few_of_its_minutes_are_built_and_every_answer_is_right():
    stream, times, minutes = Partitions(topology_from(THIN)), range(START, START + 4 * DAY, 30), set()
    for first in range(0, len(times), 512):
        stream.add([{"ts": ts, "n": 1} for ts in times[first : first + 512]])
        stream.checkpoint()
        manifest = manifest_of(stream)
        minutes.update(manifest.rollups[stream.topology.totals.name].panes[0])
        assert sum(meta.events for meta in manifest.held.values()) <= 2 * 512
    assert len(minutes) < 4 * 24 * 60 / 20
    for every, seconds, length in (("1m", 60, 2 * HOUR), ("1h", HOUR, 4 * DAY)):
        series = stream.ask("count", every=every, window=f"{length}s", until=START + 4 * DAY)["series"]
        assert [point["value"] for point in series] == [seconds // 30] * (length // seconds)
