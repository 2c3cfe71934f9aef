"""A meter stream's kept readings as the rows of its SQL table: each once, with its energy and its mean power."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from sketchcore.arrays import NO_INTS
from sketchcore.keys import hash_keys
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.meters.fleet import readings_of
from sketchstream_topologies.meters.readings import KW, KWH, were_sent
from sketchstream_topologies.meters.unfolded import LOOSE, Page, load_pages
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.snapshots import PartitionIndex
from sketchstream_topologies.reading.spans import Read
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import HOUR

MOST_READINGS = 2_000_000
_PAGES_AT_ONCE = 16


def readings_table(
    session: ReadSession, start: int, end: int, fields: Collection[str], equal: Mapping[str, frozenset[str]]
) -> tuple[Rows, int, dict[str, str]]:
    """As `StreamType.kept_rows`. An interval between two readings of a register is a row too, with its share."""
    topology = session.reader.topology
    assert topology.meters
    meter, meters, stored = topology.meters.id, equal.get(topology.meters.id), {*fields, KWH}
    doubts, counted = Warnings(), 0

    def pages_of(index: PartitionIndex) -> list[Page]:
        kept = readings_of(index)
        shards = None if meters is None else {LOOSE, *map(kept.shards.get, meters)}
        return [page for page in kept.pages(start, end) if shards is None or page.shard in shards]

    def of_partition(index: PartitionIndex, read: Read) -> list[Rows]:
        pages, found = pages_of(index), []
        for first in range(0, len(pages), _PAGES_AT_ONCE):
            for rows in load_pages(pages[first : first + _PAGES_AT_ONCE], read, session.reader.caches.leaves):
                session.pace()
                wanted = (rows.times >= start) & (rows.times < end) & (were_sent(rows) | ~np.isnan(rows.numbers(KWH)))
                if meters is not None:
                    wanted &= np.isin(hash_keys(rows.keys(meter)), hash_keys(list(meters)))
                rows = rows.with_all(topology.is_key)
                found.append(Rows(rows.times, rows.positions, {name: rows.columns[name] for name in stored})[wanted])
                _require_few(counted + sum(map(len, found)))
        return found

    if meters is None:
        inside = (page for index in session.indexes.values() for page in pages_of(index))
        _require_few(sum(page.entry.events for page in inside if start <= page.entry.first and page.entry.last < end))
    parts = [Rows(NO_INTS, NO_INTS, {}).with_all({name: topology.is_key[name] for name in stored})]
    for number in sorted(session.indexes):
        parts += session.from_partition(number, of_partition)
        counted = sum(map(len, parts))
    rows = Rows.joined(parts)

    since, snapshot = BEGINNING, session.snapshot
    covers = [(index, index.folded.rollups[topology.totals.name].cover(start, end)) for index in snapshot.partitions]
    if in_panes := [index for index, cover in covers if cover.spans or cover.doubtful]:
        since = max(readings_of(index).kept_from for index in in_panes)
        when = f"before {format_instant(since)}" if since > start else "of this range"
        doubts.warn(
            "rows_expired", f"Some readings {when} are only in sketches, and the answer lacks them. Raise meters.keep."
        )
        rows = rows[rows.times >= since]
    if KW in fields:
        starts, places = np.unique(rows.times, return_inverse=True)
        hours = np.array([(topology.totals.grid.end(each) - each) / HOUR for each in starts.tolist()])
        rows = replace(rows, columns={**rows.columns, KW: rows.numbers(KWH) / hours[places]})
    return rows, since, doubts.by_code


def _require_few(readings: int) -> None:
    if readings > MOST_READINGS:
        problem = f"the range has over {MOST_READINGS:,} readings, which is the most that one query takes"
        raise RequestError("too_large", f"{problem}. Ask about a shorter one, or name the meters.")
