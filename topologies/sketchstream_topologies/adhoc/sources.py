"""The planner of SQL, and of the requests that are put into SQL: it picks a statement's source, and runs it on that.

An exact source comes first: an exact sketch, or rows that are all there. Then comes a sketch whose range and definition
match. Then come the samples, on their finest panes that fit the budget of rows.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sketchcore.arrays import NO_FLOATS, Floats
from sketchcore.samples.row_batch import ERASED
from sketchstream_topologies.adhoc.from_sketches import from_sketches
from sketchstream_topologies.adhoc.tables import (
    Heavy,
    Range,
    entity_table,
    event_table,
    in_points,
    lacks_erased_keys,
    whole_table,
)
from sketchstream_topologies.errors import RequestError, quoted
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.query.history import History
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.samples import SamplePlan, read_sample
from sketchstream_topologies.sql import engines
from sketchstream_topologies.sql.messages import POINT, Given, Needs, Output, SampleName, Statement, StreamNeeds, Table
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import format_length

EVENT_SAMPLE = 'Add `rows = { kind = "event-sample" }` to the topology\'s [sketches].'
# With more of the events than this left out, the entities that remain are not what anybody asked about.
_MOSTLY_HEAVY = 0.9


def entity_sample_line(field: str) -> str:
    return f'Add `journeys = {{ kind = "entity-sample", of = "{field}" }}` to the topology\'s [sketches].'


@dataclass
class _Loaded:
    """A table, and what an answer from it has to say: its source's name, warnings, and where its rows begin."""

    table: Table
    name: str
    warnings: dict[str, str] = field(default_factory=dict)
    since: int = BEGINNING


class Sources:
    """The sources of one answer, which may take several statements. It gathers what the answer has to say of them.

    With `points`, only those ranges are read, and each row has the number of its own. Otherwise only `limits` are.
    """

    def __init__(
        self,
        sessions: Mapping[str, ReadSession],
        warnings: Warnings,
        limits: Range = (BEGINNING, END),
        points: Sequence[Range] | None = None,
    ) -> None:
        self._sessions, self._warnings, self.points = sessions, warnings, points
        self._limits = (min(start for start, _ in points), max(end for _, end in points)) if points else limits
        self._pace = next(iter(sessions.values())).pace
        self._loaded: dict[Hashable, _Loaded] = {}
        self.names: dict[str, None] = {}
        # From and until when each stream was read, and the time before which rows have expired.
        self.starts: dict[str, int] = {}
        self.ends: dict[str, int] = {}
        self.since = BEGINNING
        # For each point, the events that one more drawn row would have stood for in the last statement.
        self.unseen: Floats = NO_FLOATS

    def run(self, statement: Statement) -> Output:
        needs = engines.prepare(statement, self._pace)
        streams = {
            stream: each._replace(start=max(each.start, self._limits[0]), end=min(each.end, self._limits[1]))
            for stream, each in needs.streams.items()
        }
        for stream, each in streams.items():
            if stream not in self._sessions:
                raise RequestError("bad_request", f"write the name of {stream} plainly, with no escapes")
            self.starts[stream] = min(self.starts.get(stream, END), each.start)
            self.ends[stream] = max(self.ends.get(stream, BEGINNING), each.end)
            self._warnings.warn_all(History(self._sessions[stream].snapshot).gaps(each.start, each.end))

        given, sketch_names = self._from_sketches(needs, statement.confidence)
        wanted = {
            sample for number, (_, samples) in enumerate(needs.estimates) if number not in given for sample in samples
        } | needs.listed
        has_own_rows = any(stream_type_of(self._sessions[stream].snapshot.topology).keeps_rows for stream in streams)
        is_done = not (needs.refusal or wanted or has_own_rows) and all(each.is_exact for each in given.values())
        loaded = {} if is_done else self._load(needs, streams, wanted, has_sketches=bool(given) and not wanted)
        tables = {sample: each.table for sample, each in loaded.items()}
        output = engines.run(statement, tables, given, self._pace)

        self.names |= dict.fromkeys(() if output.ran_on_all_rows else sketch_names)
        self.unseen = np.zeros(len(self.points or [0]))
        for used in (loaded[sample] for sample in sorted(output.used, key=repr)):
            self.names[used.name], self.since = None, max(self.since, used.since)
            self._warnings.warn_all(used.warnings.items())
            output = output._replace(exact=output.exact and not used.warnings)
            if not output.ran_on_all_rows:
                self.unseen = np.maximum(self.unseen, 1 / used.table.rate - 1 + used.table.erased)
                if POINT in (gaps := used.table.gaps):
                    np.maximum.at(self.unseen, gaps[POINT], gaps["_weight"])
                    np.add.at(self.unseen, gaps[POINT], gaps[ERASED])
        return output

    def _from_sketches(self, needs: Needs, confidence: float) -> tuple[dict[int, Given], list[str]]:
        given, names = {}, []
        for number, (plan, _) in enumerate(needs.estimates):
            if plan:
                plan = plan._replace(start=max(plan.start, self._limits[0]), end=min(plan.end, self._limits[1]))
                if found := from_sketches(self._sessions[plan.stream], plan, self.points, confidence):
                    given[number] = found[0]
                    names += found[1]
        return given, names

    def _load(
        self, needs: Needs, streams: Mapping[str, StreamNeeds], wanted: Collection[SampleName], *, has_sketches: bool
    ) -> dict[SampleName, _Loaded]:
        """The samples that are `wanted`, and any events that may turn out to be all that the statement reads."""
        loaded: dict[SampleName, _Loaded] = {}
        for stream, each in streams.items():
            try:
                events = self._events(stream, each, only_if_whole=(stream, None) not in wanted)
            except RequestError as error:
                if error.code not in ("no_bounds", "too_large") or not (
                    has_sketches or ((stream, None) not in wanted and not needs.refusal)
                ):
                    raise
                events = None
            # Rows that have expired are no exact source, where a sketch has their events.
            if events and not (has_sketches and events.warnings):
                loaded[stream, None] = events
        if len(loaded) < len(streams) or not all(each.table.is_whole for each in loaded.values()):
            for stream, entity in wanted:
                if entity:
                    loaded[stream, entity] = self._entities(stream, streams[stream], entity)
        return loaded

    def _events(self, stream: str, needs: StreamNeeds, *, only_if_whole: bool) -> _Loaded | None:
        session = self._sessions[stream]
        topology, stream_type = session.snapshot.topology, stream_type_of(session.snapshot.topology)
        if stream_type.keeps_rows:
            rows, since, warnings = stream_type.kept_rows(
                session, needs.start, needs.end, topology.fields_read(*needs.fields), needs.equal
            )
            if lacks_erased_keys(topology, rows, needs.fields):
                warnings = warnings | {
                    "erased": "Some keys of this range have been erased, and are null in their rows."
                }
            return _Loaded(
                in_points(whole_table(topology, rows, needs.fields), self.points), "readings", warnings, since
            )
        if topology.samples and all(config.of for _, config in topology.samples):
            return self._entities(stream, needs, topology.samples[0][1].of[0], for_events=True)
        plan, loaded = self._plan(stream, needs, None)
        strata = plan.config.empty.like.strata
        may_narrow = any(name in strata or topology.is_key.get(name) is False for name in needs.filtered_by)
        if only_if_whole and not (plan.may_be_whole or may_narrow):
            return None
        key = plan.config.name, stream, plan.start, plan.end, needs.fields
        if key not in self._loaded:
            table = event_table(topology, read_sample(session, plan), needs.fields, (plan.start, plan.end), strata)
            self._loaded[key] = loaded(in_points(table, self.points))
        return self._loaded[key]

    def _entities(self, stream: str, needs: StreamNeeds, entity: str, *, for_events: bool = False) -> _Loaded:
        plan, loaded = self._plan(stream, needs, entity)
        session, like = self._sessions[stream], plan.config.empty.like
        pieces = read_sample(session, plan)
        if for_events and any(piece.anonymous for piece in pieces):
            raise RequestError("no_bounds", f"{plan.config.name} keeps no event that lacks {entity}. {EVENT_SAMPLE}")
        table, heavy = entity_table(
            session.snapshot.topology, pieces, like, needs.fields, (plan.start, plan.end), plan.rollup.tiers[-1].grid
        )
        found = loaded(in_points(table, self.points))
        if heavy:
            found.warnings["heavy_entities"] = _described(heavy, entity, plan)
        return found

    def _plan(
        self, stream: str, needs: StreamNeeds, entity: str | None
    ) -> tuple[SamplePlan, Callable[[Table], _Loaded]]:
        """What to read of the first sample that has the fields, and how to say what its rows lack."""
        snapshot = self._sessions[stream].snapshot
        topology, history = snapshot.topology, History(snapshot)
        samples = [
            (rollup, config) for rollup, config in topology.samples if config.of == ((entity,) if entity else ())
        ]
        if not samples:
            raise RequestError("no_bounds", f"no sketch of {stream} answers this, and it keeps no rows. {EVENT_SAMPLE}")
        rollup, config = min(samples, key=lambda sample: len(needs.fields.difference(sample[1].row_fields)))
        if lacking := needs.fields.difference(config.row_fields):
            problem = (
                f"no sketch answers this, and the `without` of {config.name} keeps {min(lacking)} from being stored"
            )
            raise RequestError("no_bounds", f"{problem}. Ask without that field, or take it out of there.")
        history.require(rollup, config)

        lost = [index.folded.rollups[rollup.name].rows_lost(needs.start, needs.end) for index in snapshot.partitions]
        since, warnings = max((since for since, _ in lost), default=BEGINNING), {}
        if since > needs.start:
            warnings["rows_expired"] = (
                f"The rows of {config.name} from before {format_instant(since)} have expired, and the answer is of the "
                "time since. Ask about that, or raise the sample's `keep`."
            )
        elif any(ahead for _, ahead in lost):
            warnings["rows_expired"] = (
                f"Some events came too far ahead of the stream for {config.name}, and the answer lacks them."
            )
        start = min(max(needs.start, since), needs.end)
        warnings |= history.later_start(rollup, None, start, needs.end)
        warnings |= history.later_fields(rollup, config, topology.fields_read(*needs.fields), start, needs.end)
        plan = SamplePlan.of(snapshot, rollup, config, start, needs.end)
        return plan, lambda table: _Loaded(table, config.name, dict(warnings), since)


def _described(heavy: Heavy, entity: str, plan: SamplePlan) -> str:
    pane = format_length(plan.rollup.tiers[-1].grid.length)
    named = f", such as {', '.join(map(quoted, heavy.names))}," if heavy.names else ""
    found = (
        f"About {heavy.number:,} values of {entity}{named} have over {plan.config.empty.like.cap:,} events in "
        f"{pane}, and {heavy.share:.0%} of all events."
    )
    if heavy.share > _MOSTLY_HEAVY:
        problem = f"{found} The sample {plan.config.name} leaves such ones out."
        raise RequestError(
            "no_bounds", f"{problem} Raise its `size`, or ask about a range in which every event is kept."
        )
    return f"{found} The answer and its bounds are about the others."
