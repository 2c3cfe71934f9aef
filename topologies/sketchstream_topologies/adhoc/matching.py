"""Decides whether a request can be answered from rows, and checks the fields that it names."""

from typing import Any

from msgspec import structs

from sketchstream_topologies.adhoc.asks import ASKS, EXAMPLES
from sketchstream_topologies.adhoc.journeys import JOURNEYS, OVERLAP
from sketchstream_topologies.adhoc.row_query import RowAsk
from sketchstream_topologies.adhoc.sources import EVENT_SAMPLE, entity_sample_line
from sketchstream_topologies.adhoc.tables import schema_of
from sketchstream_topologies.definition.names import listed
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.errors import ErrorCode, RequestError, choices, quoted
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.request import Request, own_members
from sketchstream_topologies.sql.limits import MAX_CHARACTERS
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.validation import ValidationError

ROW_ASKS = {ask.name: ask for ask in (*ASKS, OVERLAP, *JOURNEYS)}
# No sketch answers these.
ONLY_ON_ROWS = (EXAMPLES, *JOURNEYS)
# Whatever a weight does to the sketches, these mean the same of the rows.
_IN_EVERY_MODEL = ("count", "load", *(ask.name for ask in ONLY_ON_ROWS))
MOST_KEYS = 8


def has_rows(topology: Topology) -> bool:
    return bool(topology.samples) or stream_type_of(topology).keeps_rows


def needs_rows(request: Request) -> bool:
    """Whether a request has a member or an ask that the sketches' own way of answering lacks."""
    return (
        request.filter is not None
        or isinstance(request.by, list)
        or any(request.ask == ask.name for ask in ONLY_ON_ROWS)
    )


def row_ask(topology: Topology, name: str) -> RowAsk | None:
    """The ask of that name, if it means on this stream's rows what it means on its sketches."""
    is_other = (name == "load" and stream_type_of(topology).load_unit != "events/s") or (
        topology.model != "cash-register" and name not in _IN_EVERY_MODEL
    )
    return None if is_other else ROW_ASKS.get(name)


def row_question(topology: Topology, request: Request, given: dict[str, Any]) -> Question:
    if (ask := row_ask(topology, request.ask)) is None or request.sketch is not None:
        member = "sketch" if request.sketch is not None else "filter" if request.filter is not None else "by"
        problem = (
            "a sketch has only its own groups"
            if request.sketch is not None
            else f"{request.ask} comes from a sketch, which has only its own groups"
        )
        raise ValidationError(member, f"{problem}. Use `where` or `by` with one of those, or ask in SQL")
    if ask in JOURNEYS and request.of is None:
        entities = schema_of(topology).entities
        request = structs.replace(request, of=entities[0] if entities else topology.key)
    members = own_members(given, ask.name, ask.members)
    if sum(map(len, [request.filter or "", *getattr(members, "steps", ())])) > MAX_CHARACTERS:
        raise RequestError("too_large", f"conditions have at most {MAX_CHARACTERS:,} characters; make them shorter")

    by, of, other = listed(request.by or []), listed(request.of or []), getattr(members, "other", None)
    if request.by == [] or len(set(by)) < len(by) or len(by) > MOST_KEYS:
        raise ValidationError("by", f"list from 1 to {MOST_KEYS} different fields")
    for name in (*by, *(request.where or ()), *((other and other.where) or ())):
        _require(topology, name, "any", "not_grouped")
    if len(of) > (ask.takes != "nothing") or (not of and ask.takes not in ("optional", "nothing")):
        raise ValidationError(
            "of", f"{ask.name} is of {'no field; leave this out' if ask.takes == 'nothing' else 'one field'}"
        )
    for name in of:
        _require(topology, name, "any" if ask.takes == "optional" else ask.takes, "unknown_field")
    if request.measure not in (None, "events"):
        if not ask.has_measure:
            raise ValidationError("measure", f"on rows, {ask.name} counts each event once; leave this out")
        measure = request.measure or ""
        _require(
            topology,
            measure.removeprefix("distinct:"),
            "any" if measure.startswith("distinct:") else "number",
            "unknown_field",
        )
    if ask in ONLY_ON_ROWS and not has_rows(topology):
        raise RequestError(
            "bad_request", f"{ask.name} needs rows, and {topology.stream} keeps none. {line_to_add(request)}"
        )
    return Question(topology, request, ask, members, topology.totals, ())


def line_to_add(request: Request) -> str:
    """What a topology that keeps no rows lacks for a request."""
    is_of_entities = request.ask in ("distinct", "singletons", "overlap", *(ask.name for ask in JOURNEYS))
    return (
        f"{EVENT_SAMPLE} {entity_sample_line(listed(request.of)[0]).replace('Add', 'And add', 1)}"
        if is_of_entities and request.of
        else EVENT_SAMPLE
    )


def _require(topology: Topology, name: str, kind: str, code: ErrorCode) -> None:
    types = {field: each for field, each in schema_of(topology).types if field != TIME}
    if name not in types:
        several = name in topology.derived and topology.derived[name].several
        problem = (
            f"{name} has several values in one event, so only its own sketches know it"
            if several
            else f"{topology.stream} has no field {quoted(name)}"
        )
        raise RequestError(code, f"{problem}. {choices(name, types)}")
    if kind != "any" and (types[name] == "VARCHAR") != (kind == "key"):
        fitting = [field for field, each in types.items() if (each == "VARCHAR") == (kind == "key")]
        raise RequestError(code, f"this needs a {kind}, and {name} is not one. {choices('', fitting)}")
