"""The state of a fleet of meters that have reported for weeks, written page by page with the agent's own code."""

from dataclasses import replace

import numpy as np

from benchmarks.service import traffic
from benchmarks.service.clicks import START
from benchmarks.service.seeding import NamedBlobs, manifest_and_progress
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.meters.readings import KWH, PER_KWH, latest_of_each
from sketchstream_topologies.meters.storage.pages import page_name, page_to_bytes
from sketchstream_topologies.meters.storage.reading_store import entry_of
from sketchstream_topologies.meters.storage.shards import MeterShards
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import NoBlobs, WriteBatch, compressed
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.times.lengths import DAY

A_DAY = DAY // traffic.INTERVAL


def fleet_state(topology: Topology, meters: range, intervals: int) -> NamedBlobs:
    """One partition after that many half-hours from START, none of which has expired. Every reading is drawn anew."""
    assert topology.meters
    writes, random = WriteBatch(NoBlobs()), np.random.default_rng(meters.start)
    manifest, rows = Manifest.load(topology, BlobReader(writes), None), len(meters) * intervals
    manifest.present, manifest.meters.kept_from = START + (intervals - 1) * traffic.INTERVAL, START
    pieces = traffic.readings(meters, range(A_DAY))
    first_day = Rows.joined([Decoder(topology).decode(piece, np.full(len(piece), -1)).rows for piece in pieces])
    shards = MeterShards(manifest.meters.rosters, BlobReader(writes), topology.meters.max_meters)
    shards = shards.admit(first_day.keys(topology.meters.id))
    shards.store(writes, rows)
    yield from writes.written.items()

    for shard in np.unique(shards).tolist():
        model = latest_of_each([first_day[shards == shard]], topology.meters.id)[0]
        for day in range(START, manifest.present + 1, DAY):
            energies = (traffic.watt_hours(random, len(model)) * (PER_KWH // 1000)).astype(np.float64)
            page = replace(model, times=model.times + (day - START), columns={**model.columns, KWH: energies})
            if day + DAY > manifest.present:
                page = page[page.times <= manifest.present]
            manifest.meters.pages[day, shard] = entry_of(page, rows)
            yield page_name(day, shard, rows), compressed(page_to_bytes(page))
    yield from manifest_and_progress(topology, manifest, rows, manifest.present)
