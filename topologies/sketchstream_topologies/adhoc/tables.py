"""The merge step for rows: from the pieces of a sample, or a stream's own rows, to one `Table` for the SQL engine."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sketchcore import EntitySample, EventSample
from sketchcore.arrays import NO_HASHES, NO_INTS, Floats, Hashes, Ints, Mask, distinct, ranks_in_runs
from sketchcore.columns import Column, joined_column
from sketchcore.grouped import Grouped
from sketchcore.hashing import mix
from sketchcore.keys import Keys, hash_keys
from sketchcore.samples.entity_sample import entity_draws
from sketchcore.samples.row_batch import ERASED, RowBatch
from sketchcore.samples.row_sample import EVERYTHING
from sketchstream_topologies.decoding.values import KeyRule, NumberRule
from sketchstream_topologies.definition.fields import flagged
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.sql.messages import POINT, Extents, Table, TableSchema, most_erased
from sketchstream_topologies.times.grid import Grid

Range: TypeAlias = tuple[int, int]
# With `span` or `compare`, a row can be in several points.
MOST_ROWS_IN_POINTS = 3_000_000
_TIMES_IN_A_GAP = 9
_NAMED = 3


def schema_of(topology: Topology) -> TableSchema:
    """A stream as a table. SQL's names have no case, so two fields that differ only in that are left out."""
    single = [
        name
        for name in (*topology.fields, *topology.derived)
        if not (name in topology.derived and topology.derived[name].several)
    ]
    spellings = Counter(name.lower() for name in (TIME, *single))
    names = [name for name in single if spellings[name.lower()] == 1]
    types = [(TIME, "TIMESTAMPTZ"), *((name, _type_of(topology.rule(name))) for name in names)]
    stored = [config.row_fields for _, config in sorted(topology.samples, key=lambda sample: bool(sample[1].of))]
    starred = [name for name in names if not stored or name in stored[0]]
    entities = dict.fromkeys(config.of[0] for _, config in topology.samples if config.of)
    required = TIME, *(name for name, each in topology.fields.items() if each.required)
    return TableSchema(
        topology.stream,
        str(topology.zone),
        tuple(types),
        (TIME, *starred),
        tuple(entities),
        required,
        topology.description,
    )


def _type_of(rule: KeyRule | NumberRule) -> str:
    return "VARCHAR" if isinstance(rule, KeyRule) else "BIGINT" if rule.decimals == 0 else "DOUBLE"


def whole_table(topology: Topology, rows: Rows, fields: Collection[str]) -> Table:
    """Of rows that are all there. An erased key is null in it."""
    columns = _columns(topology, rows, fields)
    for name, column in columns.items():
        if isinstance(column, Keys) and _has_erased(column):
            columns[name] = joined_column([replace(column, codes=np.where(column.rows_erased(), -1, column.codes))])
    return Table(columns, np.arange(len(rows)))


def lacks_erased_keys(topology: Topology, rows: Rows, fields: Collection[str]) -> bool:
    """Whether `whole_table` has a null in place of an erased key."""
    return any(_has_erased(rows.columns[name]) for name in topology.fields_read(*fields))


def _has_erased(column: Column | Ints) -> bool:
    return isinstance(column, Keys) and bool(len(column.labels.tombstones())) and bool(column.rows_erased().any())


def event_table(
    topology: Topology, pieces: Sequence[EventSample], fields: Collection[str], range_: Range, strata: Sequence[str]
) -> Table:
    """A cell is one stratum of one piece."""
    firsts = np.cumsum([0, *(len(piece.sizes) for piece in pieces)])
    cells = np.concatenate([NO_INTS, *(piece.stratum_of + first for piece, first in zip(pieces, firsts, strict=False))])
    sizes, kept = (
        np.concatenate([NO_INTS, *(piece.sizes for piece in pieces)]),
        np.bincount(cells, minlength=firsts[-1]),
    )
    strata = [name for name in strata if name in fields and name in topology.fields]
    rows = _joined(topology, [piece.batch for piece in pieces], topology.fields_read(*fields))
    columns, extents = _columns(topology, rows, fields), _extents(topology, [piece.extents for piece in pieces])

    is_erased = _erased_rows([piece.batch for piece in pieces])
    in_range = (rows.times >= range_[0]) & (rows.times < range_[1])
    sampled, erased = (kept < sizes).nonzero()[0], (is_erased & in_range).nonzero()[0]

    gaps: dict[str, Any] = {}
    if len(lacking := np.append(sampled, cells[erased])):
        piece_of, any_row = firsts.searchsorted(lacking, "right") - 1, np.full(len(sizes), -1)
        any_row[cells[~is_erased]] = (~is_erased).nonzero()[0]
        gaps = {name: columns[name][any_row[lacking]] for name in strata}
        weights, is_cell = (sizes / kept)[lacking], np.arange(len(lacking)) < len(sampled)
        gaps["_weight"], gaps[ERASED] = np.where(is_cell, weights - 1, 0), np.where(is_cell, 0, weights)
        is_mixed = np.array([not set(strata) <= set(piece.uniform_in) for piece in pieces])
        gaps["_mixed"] = is_mixed[piece_of] | (any_row[lacking] < 0)
        for name in (name for name in fields if topology.is_key.get(name) is False):
            valued = [piece.valued.get(name, np.zeros(len(piece.sizes), bool)) for piece in pieces]
            gaps[f"_has_{name}"] = np.concatenate(valued)[lacking]
        times = np.array([piece.extents[TIME] for piece in pieces], np.int64)[piece_of]
        times[~is_cell] = rows.times[erased, None]
        gaps["_first"], gaps["_last"] = times.clip(range_[0], range_[1] - 1).T

    inside = (in_range & ~is_erased).nonzero()[0]
    if len(inside) < len(rows):
        columns = {name: column[inside] for name, column in columns.items()}
    return Table(
        columns,
        inside,
        extents,
        cells,
        sizes,
        kept,
        1,
        tuple(strata),
        gaps,
        is_whole=not gaps,
        was_whole=not len(sampled),
    )


def _erased_rows(batches: Sequence[RowBatch]) -> Mask:
    return np.concatenate([np.zeros(0, bool), *(batch.erased_rows for batch in batches)])


class Heavy(NamedTuple):
    """The entities that an entity sample leaves out: about how many, their share of the events, and the largest."""

    number: int
    share: float
    names: list[str]


def entity_table(
    topology: Topology,
    pieces: Sequence[EntitySample],
    like: EntitySample,
    fields: Collection[str],
    range_: Range,
    grid: Grid,
) -> tuple[Table, Heavy | None]:
    """Of the entities that every piece would have drawn.

    Once anything is sampled, those over the cap are left out: in any piece, or in any pane of the coarsest `grid`.
    """
    threshold = min((piece.threshold for piece in pieces), default=EVERYTHING)
    hashes = [hash_keys(piece.entities) for piece in pieces]
    drawn = [(entity_draws(each) < threshold).nonzero()[0] for each in hashes]
    erased, has_broken = NO_HASHES, False
    for number, piece in enumerate(pieces):
        if ERASED in piece.batch.columns:
            is_erased = piece.batch.erased_rows[drawn[number]]
            gone, drawn[number] = drawn[number][is_erased], drawn[number][~is_erased]
            erased = np.append(erased, hashes[number][gone])
            has_broken |= not piece.entities[gone].rows_erased().all()
    rows = _joined(topology, [piece.batch for piece in pieces], topology.fields_read(*fields), drawn)
    entities = np.concatenate([NO_HASHES, *(each[places] for each, places in zip(hashes, drawn, strict=True))])
    first, units = distinct(entities)
    wanted, heavy = (rows.times >= range_[0]) & (rows.times < range_[1]), None
    if threshold < EVERYTHING or any(piece.capped for piece in pieces):
        in_pane, panes = distinct(mix(entities, 0) + grid.floors(rows.times).view(np.uint64))
        over = entities[in_pane[np.bincount(panes, minlength=len(in_pane)) > like.cap]]
        capped = [piece.capped for piece in pieces if piece.capped]
        over = np.concatenate([over, *(found for found, _ in capped)])
        is_over = np.isin(entities[first], over)[units]
        known = np.concatenate([entities[is_over], *(found for found, _ in capped)])
        counts = np.concatenate([np.ones(is_over.sum()), *(counts for _, counts in capped)])
        wanted, heavy = wanted & ~is_over, _heavy(pieces, like, grid, known, counts, threshold)
    columns = {name: column[wanted] for name, column in _columns(topology, rows, fields).items()}
    extents = _extents(topology, [piece.extents for piece in pieces])
    was_whole, rate = threshold == EVERYTHING and not heavy, threshold / EVERYTHING
    sizes = np.unique(erased, return_counts=True)[1]
    most = most_erased(sizes.sum() / rate, (sizes**2).sum() * (1 - rate) / rate**2)
    table = Table(columns, units[wanted], extents, rate=rate, is_whole=was_whole and not most, was_whole=was_whole)
    return replace(table, erased=float(most), has_broken=has_broken), heavy


def _heavy(
    pieces: Sequence[EntitySample], like: EntitySample, grid: Grid, hashes: Hashes, counts: Floats, threshold: int
) -> Heavy | None:
    """The largest are known from the pieces' counts of all entities. The others are estimated from those drawn."""
    by_pane = defaultdict(list)
    for piece in pieces:
        first, last = (grid.floor(int(time)) for time in piece.extents[TIME])
        by_pane[first, last].append((Grouped(like.busiest, piece.busiest._table), None))
    empty = Grouped(like.busiest)
    busiest = [empty.combined(parts, bounded=False)[0] for parts in by_pane.values()]
    # A piece of the tail may reach over several panes.
    spans = [max(1, round((last - first) / grid.length) + 1) for first, last in by_pane]
    names = {
        item.key
        for each, span in zip(busiest, spans, strict=True)
        for item in each.top(100)
        if item.lower > like.cap * span
    }
    overall = empty.combined([part for parts in by_pane.values() for part in parts], bounded=False)[0]
    sizes = Counter({str(name): overall.frequency(name).value for name in sorted(names)})
    others = (entity_draws(hashes) < threshold) & ~np.isin(hashes, hash_keys(list(sizes)))
    number = len(sizes) + len(np.unique(hashes[others])) * EVERYTHING / threshold
    events = sizes.total() + counts[others].sum() * EVERYTHING / threshold
    share = min(1.0, events / sum(piece.count for piece in pieces))
    return Heavy(round(number), share, [name for name, _ in sizes.most_common(_NAMED)]) if number else None


def in_points(table: Table, points: Sequence[Range] | None) -> Table:
    """Ready for the engine: with each row once for every point that holds it, and the gaps as single times."""
    gaps, columns, units = dict(table.gaps), table.columns, table.units
    if points is not None and len(points) > 1:
        times: Any = columns[TIME]
        order = np.argsort(times, kind="stable")
        lows, highs = times[order].searchsorted(np.array(points, np.int64)).T
        if (rows := int((highs - lows).sum())) > MOST_ROWS_IN_POINTS:
            problem = (
                f"the points of this series hold {rows:,} rows between them, and the most is {MOST_ROWS_IN_POINTS:,}"
            )
            raise RequestError("too_large", f"{problem}; raise `every`, or shorten `span`")
        places = np.concatenate([order[low:high] for low, high in zip(lows, highs, strict=True)])
        columns = {name: column[places] for name, column in columns.items()}
        columns[POINT], units = np.arange(len(points)).repeat(highs - lows), units[places]
    elif points is not None:
        columns = columns | {POINT: np.zeros(len(units), np.int64)}
    if gaps:
        firsts, lasts = gaps.pop("_first"), gaps.pop("_last")
        if points is None:
            counts = np.where(firsts < lasts, _TIMES_IN_A_GAP, 1)
            cells = np.arange(len(firsts)).repeat(counts)
            own = {TIME: firsts[cells] + (lasts - firsts)[cells] * ranks_in_runs(cells) // (_TIMES_IN_A_GAP - 1)}
        else:
            found = [((firsts < end) & (start <= lasts)).nonzero()[0] for start, end in points]
            cells = np.concatenate(found)
            own = {TIME: firsts[cells], POINT: np.arange(len(points)).repeat(list(map(len, found)))}
        gaps = {name: column[cells] for name, column in gaps.items()} | own
    return replace(table, columns=columns, units=units, gaps=gaps)


def _joined(
    topology: Topology, batches: Sequence[RowBatch], fields: Collection[str], places: Sequence[Ints] | None = None
) -> Rows:
    def column(name: str, is_key: bool) -> Any:
        parts = [batch.column(name, is_key=is_key) for batch in batches] or [
            RowBatch(0, {}).column(name, is_key=is_key)
        ]
        return joined_column([part[rows] for part, rows in zip(parts, places, strict=True)] if places else parts)

    times = column(TIME, False).astype(np.int64)
    return Rows(times, np.zeros(len(times), np.int64), {name: column(name, topology.is_key[name]) for name in fields})


def _columns(topology: Topology, rows: Rows, fields: Collection[str]) -> dict[str, Column | Ints]:
    """With the derived fields, and numbers in the users' units."""
    columns: dict[str, Column | Ints] = {TIME: rows.times}
    for name in fields:
        column = topology.values(name, rows).column(len(rows)) if name in topology.derived else rows.columns[name]
        columns[name] = (
            column if isinstance(column, Keys) or topology.scale(name) == 1 else column / topology.scale(name)
        )
    return columns


def _extents(topology: Topology, parts: Sequence[Extents]) -> Extents:
    """In the users' units, and for `ts` in seconds."""
    found = {}
    for name in {name for part in parts for name in part} & {TIME, *topology.fields}:
        ends, scale = (
            [end for part in parts for end in part.get(name, ())],
            1000 if name == TIME else topology.scale(name),
        )
        found[name] = min(ends) / scale, max(ends) / scale
    return found | {
        name: (0, 1) for name, way in topology.derived.items() if getattr(way.compute, "func", None) is flagged
    }
