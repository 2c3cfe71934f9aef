"""The catalogue that /v1/streams serves: each stream, and what it can answer."""

from collections.abc import Mapping
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from sketchstream.config.access import Grant
from sketchstream_topologies.adhoc.asks import EXAMPLES
from sketchstream_topologies.adhoc.matching import ROW_ASKS, has_rows, row_ask
from sketchstream_topologies.adhoc.tables import schema_of
from sketchstream_topologies.answers.catalogue import catalogue
from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.definition.topology import TIME, Rollup, SketchConfig, Topology
from sketchstream_topologies.kinds.kind import asks_of
from sketchstream_topologies.sql.information_schema import table_name
from sketchstream_topologies.standing.query import StandingQuery, standing_queries
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.lengths import format_length
from sketchstream_topologies.validation import names_of


class StreamField(Struct):
    """A field. Where an event has several values of it, `list` may have SQL for a list of them."""

    name: str
    type: Literal["time", "key", "number"]
    required: bool
    derived: bool
    description: str
    list: str | None


class Resolution(Struct):
    """Panes of one length, and how long they are kept."""

    pane: str
    keep: str


class Offer(Struct):
    """A question that can be asked. `of`, `measure` and `sketch` are null where it is about the whole stream."""

    ask: str
    of: str | None
    measure: str | None
    sketch: str | None
    members: list[str]
    resolutions: list[Resolution]


class Grouping(Struct):
    """What can be asked with this field in `where` or `by`."""

    field: str
    max_groups: int
    asks: list[Offer]


class Standing(Struct):
    """A standing query, whose results go to the stream's results topic."""

    name: str
    request: dict[str, Any]
    every: str
    span: str | None
    alert_above: float | None
    alert_below: float | None


class RowSample(Struct):
    """A sample of whole rows. `of` is its entity, and null for a sample of events. `size` is of one pane."""

    name: str
    of: str | None
    size: int
    fields: list[str]
    resolutions: list[Resolution]


class RowOffer(Struct):
    """An ask that rows answer, of any field that fits it, and with any `where`, `filter` or `by`."""

    ask: str
    members: list[str]


class StreamRows(Struct):
    """What a stream's rows offer beside its sketches. A meter stream has its readings, and needs no sample."""

    columns: list[str]
    samples: list[RowSample]
    asks: list[RowOffer]


class Stream(Struct):
    """`table` is its name in SQL, and `key` the field that keys its records. `rows` is null if it keeps none."""

    stream: str
    table: str
    description: str
    key: str | None
    timezone: str
    model: str
    load_unit: Literal["events/s", "kW"]
    fields: list[StreamField]
    resolutions: list[Resolution]
    asks: list[Offer]
    groups: list[Grouping]
    queries: list[Standing]
    rows: StreamRows | None


class Catalogue(Struct):
    """`live` is false where the answers come from files, and so never change."""

    live: bool
    streams: list[Stream]

    def seen_by(self, grant: Grant) -> "Catalogue":
        """With only what that token can ask."""
        return replace(self, streams=[_seen_by(grant, each) for each in self.streams if grant.allows(each.stream)])


def _seen_by(grant: Grant, stream: Stream) -> Stream:
    if grant.rows or not stream.rows:
        return stream
    asks = [offer for offer in stream.rows.asks if offer.ask != EXAMPLES.name]
    return replace(stream, rows=replace(stream.rows, asks=asks))


def describe(topologies: Mapping[str, Topology], *, live: bool) -> Catalogue:
    return Catalogue(
        live, [_stream(each, standing_queries(each, topologies) if live else []) for each in topologies.values()]
    )


def _stream(topology: Topology, queries: list[StandingQuery]) -> Stream:
    fields = [StreamField(TIME, "time", topology.time.required, False, topology.descriptions.get(TIME, ""), None)]
    fields += (_field(topology, name) for name in (*topology.fields, *topology.derived))
    groups = {rollup.group: rollup.max_groups for rollup in topology.rollups if rollup.group}
    return Stream(
        stream=topology.stream,
        table=table_name(topology.stream),
        description=topology.description,
        key=topology.key,
        timezone=str(topology.zone),
        model=topology.model,
        load_unit=stream_type_of(topology).load_unit,
        fields=fields,
        resolutions=_resolutions(topology.totals),
        asks=_offers(topology, None),
        groups=[Grouping(group, most, _offers(topology, group)) for group, most in groups.items()],
        queries=list(map(_standing, queries)),
        rows=_rows(topology) if has_rows(topology) else None,
    )


def _field(topology: Topology, name: str) -> StreamField:
    read, derived = topology.fields.get(name), topology.derived.get(name)
    return StreamField(
        name=name,
        type="key" if isinstance(topology.rule(name), KeyRule) else "number",
        required=bool(read and read.required),
        derived=not read,
        description=topology.descriptions.get(name, ""),
        list=derived.list_in_sql if derived else None,
    )


def _rows(topology: Topology) -> StreamRows:
    asks = filter(None, (row_ask(topology, name) for name in ROW_ASKS))
    return StreamRows(
        columns=list(schema_of(topology).starred),
        samples=[_sample(rollup, config) for rollup, config in topology.samples],
        asks=[RowOffer(ask.name, list(names_of(ask.members))) for ask in asks],
    )


def _sample(rollup: Rollup, config: SketchConfig) -> RowSample:
    size = config.empty.like.parameters["size"]
    return RowSample(config.name, config.subject or None, size, [TIME, *config.row_fields], _resolutions(rollup))


def _offers(topology: Topology, group: str | None) -> list[Offer]:
    rollups = [rollup for rollup in topology.rollups if rollup.group == group]
    offers = [
        Offer(ask.name, None, None, None, list(names_of(ask.members)), _resolutions(rollups[0]))
        for ask in stream_type_of(topology).asks
    ]
    for name, sketches in catalogue(topology, group).items():
        for config in sketches:
            members = next(list(names_of(ask.members)) for ask in asks_of(config) if ask.name == name)
            rollup = next(rollup for rollup in rollups if config.name in rollup.sketches)
            offers.append(
                Offer(name, config.subject or None, config.measure, config.name, members, _resolutions(rollup))
            )
    return offers


def _resolutions(rollup: Rollup) -> list[Resolution]:
    return [Resolution(format_length(tier.grid.length), format_length(tier.keep)) for tier in rollup.tiers]


def _standing(query: StandingQuery) -> Standing:
    every, span = ((each.name or format_length(each.length)) if each else None for each in (query.every, query.span))
    return Standing(query.name, dict(query.request), every or "", span, query.alert_above, query.alert_below)
