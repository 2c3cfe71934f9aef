"""The type of stream whose records are meter readings, each of which counts once and can be corrected."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC
from typing import Any

import numpy as np

from sketchcore.grouped import Grouped
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.definition.fields import Field
from sketchstream_topologies.definition.topology import RowRules, SketchConfig, Topology
from sketchstream_topologies.kinds.status import STATUS
from sketchstream_topologies.meters import profile, readings
from sketchstream_topologies.meters.asks.anomalies import METER_ANOMALIES
from sketchstream_topologies.meters.asks.forecast import FORECAST
from sketchstream_topologies.meters.asks.load import METER_LOAD
from sketchstream_topologies.meters.asks.warnings import warn_of_other_interval, warn_of_unchecked
from sketchstream_topologies.meters.fleet import Fleet, readings_of
from sketchstream_topologies.meters.storage.pages import SPARE_PAGES
from sketchstream_topologies.meters.storage.reading_store import ReadingStore
from sketchstream_topologies.meters.storage.shards import SHARD_METERS
from sketchstream_topologies.meters.table import readings_table
from sketchstream_topologies.meters.unfolded import Readings
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.snapshots import Snapshot
from sketchstream_topologies.rows import LABEL_BYTES, Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.stream_types.interface import (
    BLOB_OVERHEAD,
    COUNT,
    BudgetLine,
    Intake,
    StreamType,
    Verdicts,
)
from sketchstream_topologies.times.grid import Grid
from sketchstream_topologies.times.lengths import DAY
from sketchstream_topologies.times.repeated import come_twice

_NO_ROOM = Rejection("too_many_meters", "a register needs its earlier readings, and meters.max_meters is reached")
# A time, then at most three of the energy, power, register and level, each as a difference from the row before.
# One with energy or power has two of those, and may have its second within the interval.
_READING_BYTES = 4 + 3 * 7
_AT_ITS_WORST = (
    "That is with meters.max_meters on every partition, each meter at its worst of {each}. "
    "Real readings compress to a few kB a meter."
)


class MeterStream(StreamType):
    """The stream type of a topology with a [meters] table. The folder `meters` does the work."""

    asks = (COUNT, METER_LOAD, METER_ANOMALIES, FORECAST, STATUS)
    load_unit = "kW"
    unfolded = Readings
    row_reader = Fleet
    row_rules = RowRules(
        can_be_replaced=True,
        events_among=lambda rows: readings.were_sent(rows) if readings.LEVEL in rows.columns else None,
        checked_weights=readings.ENERGY,
        positive_parts=((readings.KWH, "import_kwh"),),
    )
    keeps_rows = True
    reading_fields = readings.FIELDS
    derived = readings.DERIVED

    def fields(self, declared: Mapping[str, Field]) -> dict[str, Field]:
        return readings.with_meter_fields(declared)

    def sketches(self, grid: Grid) -> dict[str, SketchConfig]:
        empty = Grouped(profile.LoadProfile(grid.length))
        return {profile.NAME: SketchConfig(profile.NAME, profile.KIND, empty, (readings.KWH,))}

    def budget(self, topology: Topology) -> list[BudgetLine]:
        """What the readings take, for meters whose other keys, such as the region, stay the same through a day."""
        assert topology.meters
        tier, most, keys = topology.meters.tier, topology.meters.max_meters, sum(topology.is_key.values())
        reading = _READING_BYTES + 2 * keys + 8 * (len(topology.fields) - keys - 3)
        day = DAY // tier.grid.length * reading + keys * LABEL_BYTES
        meter, page = ((tier.keep + tier.ahead) // DAY + 2) * day + LABEL_BYTES, min(most, SHARD_METERS) * day
        return [
            BudgetLine("readings that can still change", most, "meters", meter, _AT_ITS_WORST),
            BudgetLine("registers that are further ahead", SPARE_PAGES, "pages", page + BLOB_OVERHEAD),
        ]

    def checked(self, topology: Topology, rows: Rows, raw_times: Sequence[Any], verdicts: Verdicts) -> Rows:
        assert topology.meters
        times = rows.times
        rows = replace(rows, times=np.where(verdicts.good, times, 0))
        if topology.time.zone is not UTC:
            twice = come_twice(list(raw_times), rows.times, topology.time.zone, topology.time.pattern)
            rows = replace(rows, columns={**rows.columns, readings.FIRST_PASS: np.where(twice, times, np.nan)})
        rows = readings.as_readings(rows, topology.meters)
        limit = f"the reading is above the topology's meters.max_kw of {topology.meters.max_kw:g}"
        verdicts.reject(readings.implausible(rows, topology.meters), "implausible_reading", limit)
        return rows

    def intake(self, topology: Topology, manifest: Manifest, blob_reader: BlobReader) -> Intake:
        return _MeterIntake(ReadingStore(topology, manifest.meters, blob_reader))

    def kept_rows(
        self, session: ReadSession, start: int, end: int, fields: Collection[str], equal: Mapping[str, frozenset[str]]
    ) -> tuple[Rows, int, dict[str, str]]:
        return readings_table(session, start, end, fields, equal)

    def status(self, snapshot: Snapshot) -> dict[str, int]:
        unfolded = list(map(readings_of, snapshot.partitions))
        counts = sum((each.counts for each in unfolded), Counter[str]())
        return {
            "duplicates": counts["duplicates"],
            "corrections": counts["corrections"],
            "meters": len(set().union(*(each.shards for each in unfolded))),
            "unchecked": counts["over_cap"] + counts["out_of_reach"],
        }

    def warn_of_doubts(self, session: ReadSession, start: int, end: int, warnings: Warnings) -> bool:
        unchecked = warn_of_unchecked(session.snapshot, start, end, warnings)
        return warn_of_other_interval(session, start, end, warnings) or unchecked


class _MeterIntake(Intake):
    """The intake of a meter stream: it enters each block into the pages of readings, and folds those that expire."""

    needs_manifest = True

    def __init__(self, store: ReadingStore) -> None:
        self._store = store

    def admit(self, rows: Rows) -> dict[int, Rejection]:
        return dict.fromkeys(self._store.admit(rows).nonzero()[0].tolist(), _NO_ROOM)

    def newest(self, rows: Rows) -> int:
        return max(super().newest(rows), self._store.newest_second_pass(rows))

    def stream_time_of(self, block: Rows) -> int:
        return self._store.stream_time_of(block)

    def due(
        self, block: Rows, manifest: Manifest, writes: WriteBatch, revision: int, back_since: int | None
    ) -> Iterator[Rows]:
        if back_since is not None:
            self._store.reopen(back_since)
        return self._store.fold(block, manifest.stream_time, writes, revision)
