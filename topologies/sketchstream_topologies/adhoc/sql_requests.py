"""A request that is SQL: which streams it may read, and its answer."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sketchstream_topologies.adhoc.matching import has_rows
from sketchstream_topologies.adhoc.row_query import statement_time
from sketchstream_topologies.adhoc.sources import Sources
from sketchstream_topologies.adhoc.tables import schema_of
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import RequestError, choices, quoted
from sketchstream_topologies.query.ask import Ask, Result
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import asked_range
from sketchstream_topologies.query.request import Request, SqlRequest
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.sql import engines
from sketchstream_topologies.sql.information_schema import table_name
from sketchstream_topologies.sql.limits import MAX_CHARACTERS
from sketchstream_topologies.sql.messages import SketchPlan, Statement
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import format_instant, zone_named
from sketchstream_topologies.validation import at, checked, names_of, refuse_unknown

_SHOW = re.compile(r"\s*show\s+tables\s*;?\s*", re.IGNORECASE)
_DESCRIBE = re.compile(
    r"""\s*(?:describe|desc|show)\s+(?:table\s+)?(?:sketchstream\.)?"?([\w.-]+)"?\s*;?\s*""", re.IGNORECASE
)


class Sql(NamedTuple):
    """What a question in SQL has in place of an ask's members: its text, and every stream that it could name."""

    text: str
    topologies: tuple[Topology, ...]
    zone: str | None
    allows_rows: bool


SQL = Ask("sql", lambda question, slice_: {})


def streams_in(sql: str, streams: Iterable[str]) -> list[str]:
    """The streams whose names stand in a text. Those are all that it can read, and this needs no parser."""
    text = sql.lower()
    return [
        stream
        for stream in streams
        if any(
            re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in {stream.lower(), table_name(stream).lower()}
        )
    ]


def sql_question(data: dict[str, Any], topologies: Mapping[str, Topology], *, allows_rows: bool) -> Question:
    refuse_unknown(data, names_of(SqlRequest), "member beside `sql`")
    given = checked({name: value for name, value in data.items() if value is not None}, SqlRequest)
    if len(given.sql) > MAX_CHARACTERS:
        raise RequestError("too_large", f"sql: a query has at most {MAX_CHARACTERS:,} characters; make it shorter")
    first, *others = (topologies[stream] for stream in streams_in(given.sql, topologies) or list(topologies)[:1])
    with at("timezone"):
        zone = given.timezone and str(zone_named(given.timezone))
    sql = Sql(given.sql, tuple(topologies.values()), zone, allows_rows)

    def about(topology: Topology) -> Question:
        request = Request(
            stream=topology.stream, ask=SQL.name, confidence=given.confidence, fresh=given.fresh, timeout=given.timeout
        )
        request.wait  # noqa: B018 - refuses a bad timeout
        return Question(topology, request, SQL, sql, topology.totals, ())

    return replace(about(first), also_reads=tuple(map(about, others)))


def answer_sql(question: Question, sessions: Mapping[str, ReadSession], warnings: Warnings) -> tuple[Result, Sources]:
    """A standing query's question has a range. It sees only those rows, and its `now()` is their end."""
    sql, snapshot = question.members, sessions[question.topology.stream].snapshot
    is_window = question.request.start is not None
    start, end = asked_range(question.request, snapshot) if is_window else (BEGINNING, END)
    sources, schemas = Sources(sessions, warnings, (start, end)), tuple(map(schema_of, sql.topologies))
    if listing := _catalogue(sql):
        columns, rows = listing
        nothing = [[None] * len(columns) for _ in rows]
        types = ["BOOLEAN" if isinstance(value, bool) else "VARCHAR" for value in rows[0]]
        table = {"columns": columns, "types": types, "rows": rows}
        return table | {"lower": nothing, "upper": nothing, "exact": True}, sources
    now = statement_time([sql.text], end if is_window else snapshot.now)
    output = sources.run(Statement(sql.text, schemas, now, question.confidence, (), sql.zone, sql.allows_rows))
    warnings.warn_all(output.warnings.items())
    result = {name: getattr(output, name) for name in ("columns", "types", "rows", "lower", "upper", "exact")}
    if is_window:
        result |= {"from": format_instant(min(max(start, sources.since), end)), "until": format_instant(end)}
    return result, sources


def sketch_plans(question: Question) -> list[SketchPlan] | None:
    """What a question in SQL could take from sketches, or None if that depends on when it is asked."""
    sql = question.members
    if statement_time([sql.text], END):
        return None
    statement = Statement(sql.text, tuple(map(schema_of, sql.topologies)), 0, question.confidence)
    try:
        return [plan for plan, _ in engines.prepare(statement, lambda: None).estimates if plan]
    except RequestError:
        return []


def _catalogue(sql: Sql) -> tuple[list[str], list[list[Any]]] | None:
    """The columns and rows of SHOW TABLES or DESCRIBE, if it is one of those."""
    tables = {table_name(topology.stream).lower(): topology for topology in sql.topologies}
    if _SHOW.fullmatch(sql.text):
        return ["name", "description"], [[table_name(each.stream), each.description] for each in sql.topologies]
    if not (described := _DESCRIBE.fullmatch(sql.text)):
        return None
    if (topology := tables.get(table_name(described[1]).lower())) is None:
        raise RequestError(
            "unknown_stream", f"there is no table {quoted(described[1])}. {choices(described[1], tables)}"
        )
    schema = schema_of(topology)
    rows = [
        [name, kind, "NO" if name in schema.required else "YES", has_rows(topology) and name in schema.starred]
        for name, kind in schema.types
    ]
    return ["column_name", "column_type", "null", "in_rows"], rows
