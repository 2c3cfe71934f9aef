"""Partitions with backfills beside them, all in dictionaries."""

import json

import numpy as np

from sketchstream_topologies.ingest.backfill import Backfill, brought_up_to_date
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.reading.stores import MemoryStore
from sketchstream_topologies.state.progress import PROGRESS, Progress, backfill_number
from sketchstream_topologies.stream_types import stream_reader
from sketchstream_topologies.times.grid import BEGINNING
from tests.topologies.partitions import NOW, Partitions, Store


class WithBackfills(Partitions):
    def __init__(self, topology, count=1):
        super().__init__(topology, count)
        self.backfills = {}

    def batches(self, events):
        decoder = Decoder(self.topology)
        for first in range(0, len(events), 100):
            values = [json.dumps(event).encode() for event in events[first : first + 100]]
            yield decoder.decode(values, np.full(len(values), NOW)).rows

    def backfill(self, name, events, stream_time=BEGINNING):
        backfill = Backfill(self.topology, name, stream_time, NOW)
        for rows in self.batches(events):
            backfill.add(rows)
        if self.topology.meters:
            backfill.leave_out_repeats(self.session(without=backfill_number(name)))
        self.backfills[backfill_number(name)] = store = Store(backfill.blobs())
        return store

    def update(self, store, stream_time):
        number = backfill_number(Progress.from_bytes(store[PROGRESS]).backfill)
        others = lambda: self.session(without=number)  # noqa: E731
        if changes := brought_up_to_date(self.topology, store, store[PROGRESS], stream_time, others):
            store.update(changes[0])
            for name in changes[1]:
                del store[name]
        return bool(changes)

    def session(self, now=NOW, statuses=None, without=None):
        self.checkpoint()
        stores = dict(enumerate(self.stores)) | self.backfills
        reader = stream_reader(self.topology, MemoryStore(stores), Caches.within(10**7))
        return reader.open(reader.store.checkpoints([number for number in stores if number != without]), now, statuses)
