"""A stream's partitions, checkpointed into dictionaries, for testing state and answers with no servers."""

import json
from dataclasses import replace
from operator import is_not

import numpy as np

from sketchstream_topologies.answers.answering import answer, failure
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.ingest.partition import Partition
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.reading.stores import MemoryStore
from sketchstream_topologies.state.erasure import NOTHING_ERASED, ErasedBlobs, ErasedList, Eraser
from sketchstream_topologies.state.progress import PROGRESS, Progress
from sketchstream_topologies.stream_types import stream_reader
from sketchstream_topologies.times.instants import parse_instant

MINUTE, HOUR, DAY = 60, 3600, 86_400
START = 1_767_225_600
# Far enough on that no test's event is ahead of its record.
NOW = 1000 * (START + 3000 * DAY)


def builtin(stream, *settings):
    return load_topologies(None, settings)[stream]


def topology_from(text, *settings):
    [topology] = load_topologies({"test.toml": text.encode()}, settings).values()
    return topology


def seconds(text):
    return parse_instant(text) / 1000


class Store(dict):
    def get(self, names):
        return [dict.get(self, name) for name in names]


class Partitions:
    cache_bytes = 50_000_000

    def __init__(self, topology, count=1):
        self.topology, self._decoder, self._reader_of = topology, Decoder(topology), None
        self.erased = NOTHING_ERASED
        self.stores = [Store() for _ in range(count)]
        self.states = [self._load(number) for number in range(count)]

    def _load(self, number):
        eraser, store = Eraser(self.erased, self.topology.schema), self.stores[number]
        blobs = ErasedBlobs(store, eraser, lambda: self.erased.is_pending)
        return Partition(self.topology, number, blobs, store.get([PROGRESS])[0], eraser)

    def forget(self, field, *values, words=()):
        """Lists the values, and leaves the sweep to `sweep`."""
        self.checkpoint()
        erased = self.erased.joined(ErasedList.of(field, values, words))
        self.erased = replace(erased, version=self.erased.version + b"+", is_pending=True)
        self.crash()
        return self

    def sweep(self):
        self.checkpoint()
        for store in self.stores:
            eraser = Eraser(self.erased, Progress.from_bytes(store[PROGRESS]).shape)
            store.update({name: eraser.blob(name, blob) for name, blob in store.items()})
        self.erased = replace(self.erased, is_pending=False)
        return self

    def add(self, events, partition=0, stamps=None):
        """Returns the reason for each rejected event, by its place. `stamps` are the records' times, in seconds."""
        values = [
            event if event is None or isinstance(event, bytes) else json.dumps(event).encode() for event in events
        ]
        timestamps = np.full(len(values), NOW) if stamps is None else 1000 * np.array(stamps, np.int64)
        rejected = self.states[partition].add(self._decoder.decode(values, timestamps))
        return {place: rejection.reason for place, rejection in rejected.items()}

    def spread(self, events):
        for number in range(len(self.states)):
            self.add(events[number :: len(self.states)], number)
        return self

    def checkpoint(self):
        for state, store in zip(self.states, self.stores, strict=True):
            state.stage()
            written, removed = state.writes.take()
            store.update(written)
            for name in removed:
                del store[name]

    def crash(self):
        self.states = [self._load(number) for number in range(len(self.stores))]

    def session(self, now=NOW, statuses=None):
        """At a new checkpoint. The reader lasts, as a worker's does, until the topology or the stores are others."""
        self.checkpoint()
        if self._reader_of is None or any(map(is_not, self._reader_of, (self.topology, self.stores))):
            self._reader_of = self.topology, self.stores
            self._reader = stream_reader(self.topology, MemoryStore(self.stores), Caches.within(self.cache_bytes))
        return self._reader.open(
            self._reader.store.checkpoints(range(len(self.stores))), now, statuses, erased=self.erased
        )

    def request(self, ask, **members):
        request = {"stream": self.topology.stream, "ask": ask} | {name.rstrip("_"): v for name, v in members.items()}
        try:
            result = answer(parse_question(request, {self.topology.stream: self.topology}), self.session())
        except RequestError as error:
            return failure(error)
        return json.loads(json.dumps(result, allow_nan=False))

    def ask(self, ask, **members):
        result = self.request(ask, **members)
        assert result["ok"], result
        return result


def holds(result, truth):
    """The truth is inside the bounds, and is the value if that is called exact."""
    slack = 1e-9 * abs(truth)
    inside = result["lower"] - slack <= truth <= result["upper"] + slack
    return inside and (not result.get("exact") or abs(result["value"] - truth) <= slack)


def warning_codes(result):
    return {warning["code"] for warning in result["warnings"]}
