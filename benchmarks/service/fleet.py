"""The state of a fleet of meters that have reported for weeks, written page by page with the agent's own code."""

from dataclasses import replace

import numpy as np

from benchmarks.service import traffic
from benchmarks.service.clicks import START
from benchmarks.service.seeding import NamedBlobs, head_and_progress
from sketchstream_topologies.decoding.decoder import Decoder
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.meters.book import entry_of
from sketchstream_topologies.meters.pages import page_name, page_to_bytes
from sketchstream_topologies.meters.readings import KWH, PER_KWH, latest_of_each
from sketchstream_topologies.meters.roster import Roster
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blobs import Changes, NoBlobs, compressed
from sketchstream_topologies.state.head import Head
from sketchstream_topologies.state.shelf import Shelf
from sketchstream_topologies.times.lengths import DAY

A_DAY = DAY // traffic.INTERVAL


def fleet_state(topology: Topology, meters: range, intervals: int) -> NamedBlobs:
    """One partition after that many half-hours from START, none of which has expired. Every reading is drawn anew."""
    assert topology.meters
    changes, random = Changes(NoBlobs()), np.random.default_rng(meters.start)
    head, rows = Head.load(topology, Shelf(changes), None), len(meters) * intervals
    head.present, head.meters.kept_from = START + (intervals - 1) * traffic.INTERVAL, START
    pieces = traffic.readings(meters, range(A_DAY))
    first_day = Rows.joined([Decoder(topology).decode(piece, np.full(len(piece), -1)).rows for piece in pieces])
    roster = Roster(head.meters.rosters, Shelf(changes), topology.meters.max_meters)
    shards = roster.admit(first_day.keys(topology.meters.id))
    roster.store(changes, rows)
    yield from changes.written.items()

    for shard in np.unique(shards).tolist():
        model = latest_of_each([first_day[shards == shard]], topology.meters.id)[0]
        for day in range(START, head.present + 1, DAY):
            energies = (traffic.watt_hours(random, len(model)) * (PER_KWH // 1000)).astype(np.float64)
            page = replace(model, times=model.times + (day - START), columns={**model.columns, KWH: energies})
            if day + DAY > head.present:
                page = page[page.times <= head.present]
            head.meters.pages[day, shard] = entry_of(page, rows)
            yield page_name(day, shard, rows), compressed(page_to_bytes(page))
    yield from head_and_progress(topology, head, rows, head.present)
