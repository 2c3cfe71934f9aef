"""The engine's two calls. `prepare` checks a statement and says what it needs, and `run` answers it from that."""

import re
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import lru_cache
from typing import Any, NamedTuple

import duckdb
from sqlglot import exp

from sketchstream_topologies.errors import RequestError, choices, quoted
from sketchstream_topologies.sql.engine.aggregates import NoBoundsError
from sketchstream_topologies.sql.engine.checking import Checked, at_time, check
from sketchstream_topologies.sql.engine.conditions import conditions_on, equal_values, fields_in, on_gaps, time_range
from sketchstream_topologies.sql.engine.database import Session, text_of
from sketchstream_topologies.sql.engine.estimating import estimate, store_given
from sketchstream_topologies.sql.engine.results import fetch
from sketchstream_topologies.sql.engine.rewriting import UNIT, Rewriter
from sketchstream_topologies.sql.engine.single_rows import shows_single_rows
from sketchstream_topologies.sql.engine.sketch_plans import sketch_plan
from sketchstream_topologies.sql.messages import (
    ERASED_ROWS,
    NO_ROWS,
    POINT,
    TIME,
    Given,
    Needs,
    Output,
    SampleName,
    Statement,
    StreamNeeds,
    Table,
)

_SAMPLED_ROWS = (
    "These are the rows in a sample, and others match too. To count them, put the query inside a SELECT count(*). "
    "For all of them, ask about a shorter range or raise the sample's size."
)


class _Prepared(NamedTuple):
    """A checked statement, with the names and types of its result and the entity that is sampled of each stream."""

    checked: Checked
    zone: str
    columns: list[tuple[str, str]]
    entities: dict[str, str]
    rewritten: Rewriter | None
    needs: Needs


def prepare(statement: Statement) -> Needs:
    return _prepared(statement).needs


@lru_cache(maxsize=16)
def _prepared(statement: Statement) -> _Prepared:
    checked = check(statement)
    zone = statement.zone or next((schema.zone for schema in (*checked.views.values(), *statement.tables)), "UTC")
    with closing(Session(zone)) as session:
        session.require_harmless(checked.tree, [*checked.views, *checked.withs])
        columns = _described(session, checked)
        if not statement.allows_rows and shows_single_rows(checked):
            raise RequestError("forbidden", NO_ROWS)
        at_time(checked.tree, statement.now)
        found: dict[tuple[str, ...], tuple[int, int, list[exp.Expr]]] = {}

        def ranges(parts: list[exp.Expr]) -> tuple[int, int, list[exp.Expr]]:
            if (key := tuple(map(text_of, parts))) not in found:
                found[key] = time_range(session, parts)
            return found[key]

        streams = {schema.stream: _stream_needs(checked, view, ranges) for view, schema in checked.views.items()}
        try:
            entities, rewritten = _rewritten(checked)
        except NoBoundsError as error:
            return _Prepared(checked, zone, columns, {}, None, Needs(streams, [], frozenset(), str(error)))
        schemas = {schema.stream: schema for schema in statement.tables}
        estimates = [
            (sketch_plan(session, each, schemas[each.stream], ranges), each.samples) for each in rewritten.estimations
        ]
    return _Prepared(
        checked, zone, columns, entities, rewritten, Needs(streams, estimates, frozenset(rewritten.listed), None)
    )


def _described(session: Session, checked: Checked) -> list[tuple[str, str]]:
    for view, schema in checked.views.items():
        nulls = [
            exp.alias_(exp.cast(exp.null(), kind, dialect="duckdb"), name, quoted=True)
            for name, kind in schema.types
            if name in checked.columns[view]
        ]
        session.execute(f"CREATE TEMP VIEW {view} AS {text_of(exp.select(*nulls))}")
    try:
        return session.describe(checked.tree)
    except duckdb.BinderException as error:
        unknown = re.search(
            r'Referenced column "?(.*?)"? (?:was )?not found|does not have a column named "(.*?)"', str(error)
        )
        if not unknown:
            raise
        name, fields = (
            unknown[1] or unknown[2],
            [name for schema in checked.views.values() for name, _ in schema.types if name != POINT],
        )
        problem = f"there is no column {quoted(name)} here, and text goes in single quotes. {choices(name, fields)}"
        raise RequestError("unknown_field", problem) from None


def _uses(checked: Checked, view: str) -> list[list[exp.Expr]]:
    """The conditions on each use of a stream."""
    tables = (table for table in checked.tree.find_all(exp.Table) if table.name == view)
    return [conditions_on(table, checked.columns[view]) for table in tables]


def _stream_needs(
    checked: Checked, view: str, ranges: Callable[[list[exp.Expr]], tuple[int, int, list[exp.Expr]]]
) -> StreamNeeds:
    uses, names = _uses(checked, view), {name.lower(): name for name in checked.columns[view]}
    starts, ends, _ = zip(*map(ranges, uses), strict=True)
    equals = [dict(filter(None, map(equal_values, parts))) for parts in uses]
    equal = {
        names[name]: frozenset().union(*(each[name] for each in equals))
        for name in equals[0]
        if all(name in each for each in equals)
    }
    filtered = [
        name
        for lowered, name in names.items()
        if all(any(lowered in fields_in(part) for part in parts) for parts in uses)
    ]
    return StreamNeeds(min(starts), max(ends), frozenset(names.values()) - {TIME, POINT}, equal, frozenset(filtered))


def _rewritten(checked: Checked) -> tuple[dict[str, str], Rewriter]:
    """With the first of a stream's entity samples that the statement has a use for."""
    found, refusal = [], None
    for choice in range(max([1, *(len(schema.entities) for schema in checked.views.values())])):
        entities = {
            each.stream: each.entities[min(choice, len(each.entities) - 1)]
            for each in checked.views.values()
            if each.entities
        }
        try:
            found.append((entities, Rewriter(checked, entities)))
        except NoBoundsError as error:
            refusal = refusal or error
    if not found:
        raise refusal or AssertionError
    return max(
        found, key=lambda each: any(entity for estimation in each[1].estimations for _, entity in estimation.samples)
    )


def run(statement: Statement, tables: Mapping[SampleName, Table], given: Mapping[int, Given]) -> Output:
    prepared = _prepared(statement)
    checked = prepared.checked
    with closing(Session(prepared.zone)) as session:
        events = {view: tables.get((schema.stream, None)) for view, schema in checked.views.items()}
        for view, table in events.items():
            if table and table.gaps:
                session.load(f"{view}_gaps", table.gaps, dict(checked.views[view].types))
        if all(table and _has_every_row(session, checked, view, table) for view, table in events.items()):
            return _as_written(session, prepared, events)
        try:
            return _estimated(session, statement, prepared, tables, given)
        except NoBoundsError as error:
            if not all(table and _had_every_row(session, checked, view, table) for view, table in events.items()):
                raise RequestError("no_bounds", f"some rows of this range were sampled away, and {error}") from None
    with closing(Session(prepared.zone)) as session:
        output = _as_written(session, prepared, events)
    none = [[None] * len(row) for row in output.rows]
    warnings = {"erased": f"{ERASED_ROWS}, and this query has no bounds that could allow for them."}
    return output._replace(lower=none, upper=none, exact=False, warnings=warnings)


def _as_written(session: Session, prepared: _Prepared, events: Mapping[str, Table | None]) -> Output:
    """Runs the statement on rows that are all there."""
    checked = prepared.checked
    for view, table in events.items():
        assert table
        columns = {name: table.columns[name] for name in checked.columns[view]}
        session.load(view, columns, dict(checked.views[view].types))
    rows, used = fetch(session, checked.tree), frozenset((schema.stream, None) for schema in checked.views.values())
    names, types = [name for name, _ in prepared.columns], [kind for _, kind in prepared.columns]
    bounds = _exact_bounds(prepared, rows)
    return Output(names, types, rows, bounds, bounds, True, {}, used, ran_on_all_rows=True)


def _has_every_row(session: Session, checked: Checked, view: str, table: Table, among: str = "true") -> bool:
    """Whether no event that the sample lacks could pass the WHERE of any use of the stream."""
    if table.is_whole or not table.gaps:
        return table.is_whole
    reached = " OR ".join(f"({on_gaps(parts, table)})" for parts in _uses(checked, view))
    return not session.execute(f"SELECT 1 FROM {view}_gaps WHERE {among} AND ({reached}) LIMIT 1").fetchall()


def _had_every_row(session: Session, checked: Checked, view: str, table: Table) -> bool:
    """As `_has_every_row`, but for the rows that have been erased."""
    return table.was_whole or _has_every_row(session, checked, view, table, "_weight > 0")


def _exact_bounds(prepared: _Prepared, rows: list[list[Any]]) -> list[list[Any]]:
    """The columns that would be estimates on a sample are their own bounds, so that a result keeps its shape."""
    if prepared.rewritten:
        places = set(prepared.rewritten.result.estimates)
    else:
        shown = prepared.checked.tree.selects
        is_known = len(shown) == len(prepared.columns)
        places = {place for place, each in enumerate(shown) if is_known and each.find(exp.AggFunc)}
    return [[value if place in places else None for place, value in enumerate(row)] for row in rows]


def _estimated(
    session: Session,
    statement: Statement,
    prepared: _Prepared,
    tables: Mapping[SampleName, Table],
    given: Mapping[int, Given],
) -> Output:
    checked = prepared.checked
    if prepared.rewritten is None:
        raise NoBoundsError(prepared.needs.refusal)
    rewritten = Rewriter(checked, prepared.entities, given) if given else prepared.rewritten
    used = {
        sample for number, each in enumerate(rewritten.estimations) if number not in given for sample in each.samples
    }
    used |= rewritten.listed
    types = {schema.stream: dict(schema.types) for schema in statement.tables}
    for view, schema in checked.views.items():
        for sample in (sample for sample in used if sample[0] == schema.stream):
            columns = {name: tables[sample].columns[name] for name in checked.columns[view]}
            session.load(
                view + "_entities" * bool(sample[1]), columns | {UNIT: tables[sample].units}, types[schema.stream]
            )

    listed = [tables[sample] for sample in rewritten.listed if not tables[sample].is_whole]
    warnings = {"erased": f"{ERASED_ROWS}."} if listed else {}
    warnings = {"sampled_rows": _SAMPLED_ROWS} if any(not table.was_whole for table in listed) else warnings
    exact = not warnings
    for number, estimation in enumerate(rewritten.estimations):
        if number in given:
            found = store_given(session, estimation, given[number], types[estimation.stream])
        else:
            found = estimate(session, estimation, tables, statement.confidence)
        exact, warnings = exact and found.exact, found.warnings | warnings

    width, estimates = len(prepared.columns), rewritten.result.estimates
    found_rows = fetch(session, rewritten.result.query)
    for place, hidden in zip(estimates, range(width, width + 2 * len(estimates), 2), strict=True):
        kind = prepared.columns[place][1]
        if typed := bool if kind == "BOOLEAN" else round if kind.endswith(("INT", "INTEGER")) else None:
            for row in found_rows:
                for column in (place, hidden, hidden + 1):
                    row[column] = None if row[column] is None else typed(row[column])
    places = {place: width + 2 * number for number, place in enumerate(estimates)}
    lower, upper = (
        [[row[places[place] + side] if place in places else None for place in range(width)] for row in found_rows]
        for side in (0, 1)
    )
    rows = [row[:width] for row in found_rows]
    return Output(
        [name for name, _ in prepared.columns],
        [kind for _, kind in prepared.columns],
        rows,
        lower,
        upper,
        exact,
        warnings,
        frozenset(used),
        ran_on_all_rows=False,
    )
