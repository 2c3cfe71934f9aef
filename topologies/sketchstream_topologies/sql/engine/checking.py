"""Parses users' SQL, refuses all but one SELECT on streams, and finds the tables and fields that it names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import sqlglot
from sqlglot import exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.tokenizer_core import TokenType

from sketchstream_topologies.errors import RequestError, choices, quoted
from sketchstream_topologies.sql.engine.mysql_spellings import as_lenient_as_mysql, with_whole_quotients
from sketchstream_topologies.sql.information_schema import DATABASE, NAMES, information
from sketchstream_topologies.sql.limits import MAX_DEPTH
from sketchstream_topologies.sql.messages import TIME, Statement, TableSchema

_ONE_SELECT = "a query is one SELECT on streams, or SHOW TABLES, or DESCRIBE and a table's name"
_DATABASES = ("", DATABASE, "main")
_NOW = {"now", "get_current_timestamp", "transaction_timestamp"}
_OPENING = {TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE, TokenType.CASE}
_CLOSING = {TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE, TokenType.END}


@dataclass(frozen=True)
class Checked:
    """A statement's tree, in which every table has a name of ours, so that no user's text can name another.

    `views` has the streams by those names, `columns` the columns that are read of each, and `withs` the other names.
    """

    tree: exp.Query
    views: dict[str, TableSchema]
    columns: dict[str, list[str]]
    withs: list[str]


def check(statement: Statement) -> Checked:
    tree = _parse(statement.sql, "sql")
    if not isinstance(tree, exp.Query) or tree.find(exp.Into, exp.Lock, exp.DML, exp.DDL, exp.Command):
        raise RequestError("bad_request", _ONE_SELECT)
    conditions = list(map(_condition, statement.conditions))
    for place in list(tree.find_all(exp.Placeholder, exp.Parameter)):
        if not conditions:
            raise RequestError("bad_request", "a query has no parameters; write their values in it")
        place.replace(exp.paren(conditions[int(place.name) - 1]))
    _allow_time_of_day(tree)
    if {table.db.lower() for table in tree.find_all(exp.Table)} == {"information_schema"}:
        tree = as_lenient_as_mysql(tree)
    views, withs = _name_tables(tree, statement.tables)
    return Checked(tree, views, {name: _columns(tree, name, schema) for name, schema in views.items()}, withs)


def _parse(text: str, member: str) -> exp.Expr:
    try:
        if "\0" in text:
            raise ParseError("it has a NUL character; write chr(0) for one")
        depth, tokens = 0, sqlglot.tokenize(text, "duckdb")
        for token in tokens:
            depth = max(0, depth + (token.token_type in _OPENING) - (token.token_type in _CLOSING))
            if depth > MAX_DEPTH:
                raise RequestError("too_large", f"{member}: this is nested at most {MAX_DEPTH} deep; make it simpler")
        found = [tree for tree in sqlglot.parse(text, "duckdb") if tree and not isinstance(tree, exp.Semicolon)]
    except (RequestError, RecursionError, MemoryError):
        raise
    except Exception as error:
        # The parser also fails with whatever Python raises, on a function with too few arguments.
        raise RequestError(
            "bad_request", f"{member}: this is not SQL in DuckDB's dialect: {_described(error)}"
        ) from None
    if len(found) != 1:
        raise RequestError("bad_request", f"{member}: give {'one condition' if member == 'filter' else _ONE_SELECT}")
    return with_whole_quotients(found[0], tokens)


def _described(error: Exception) -> str:
    if isinstance(error, ParseError) and error.errors:
        first = error.errors[0]
        problem = re.sub(r"Required keyword.*| but got .*", "", first["description"]) or "something is missing"
        return f"{problem}, at {quoted(first['highlight'])} in line {first['line']}, column {first['col']}"
    return str(error)[:200] if isinstance(error, SqlglotError) else "a function has the wrong arguments"


def _condition(text: str) -> exp.Expr:
    tree = _parse(text, "filter")
    beyond_a_row = exp.Query, exp.AggFunc, exp.Window, exp.Placeholder, exp.Parameter, exp.Star, exp.Columns
    if not isinstance(tree, exp.Condition) or tree.find(*beyond_a_row):
        raise RequestError("bad_request", "filter: give a condition on one event, such as status >= 500; or ask in SQL")
    return tree


def _allow_time_of_day(tree: exp.Query) -> None:
    """Has `ts::TIME` give the local time of day. DuckDB casts to TIME only from a timestamp that has no zone."""
    for cast in list(tree.find_all(exp.Cast)):
        if cast.to.is_type("TIME") and _is_instant(cast.this):
            cast.set("this", exp.cast(cast.this, "TIMESTAMP"))


def _is_instant(node: exp.Expr) -> bool:
    """Whether it is `ts` or `now()`, perhaps rounded or shifted, or the first or last of those."""
    if isinstance(node, exp.DateBin):
        return _is_instant(node.expression)
    if isinstance(node, exp.Add | exp.Sub):
        return isinstance(node.expression, exp.Interval) and _is_instant(node.this)
    if isinstance(node, exp.Paren | exp.TimestampTrunc | exp.DateTrunc | exp.Min | exp.Max):
        return _is_instant(node.this)
    if isinstance(node, exp.Anonymous):
        return node.name.lower() in _NOW
    return isinstance(node, exp.CurrentTimestamp) or (isinstance(node, exp.Column) and node.name.lower() == TIME)


def _name_tables(tree: exp.Query, schemas: Sequence[TableSchema]) -> tuple[dict[str, TableSchema], list[str]]:
    streams = {schema.stream.replace("-", "_").lower(): schema for schema in schemas}
    streams |= {schema.stream.lower(): schema for schema in schemas} | {schema.stream: schema for schema in schemas}
    withs = {id(each): f"_with{number}" for number, each in enumerate(tree.find_all(exp.CTE))}
    views = {}
    for table in list(tree.find_all(exp.Table)):
        if not isinstance(table.this, exp.Identifier):
            continue
        if table.db.lower() == "information_schema" and not table.catalog:
            table.replace(_information(table, schemas))
            continue
        defined = None if table.db else _definition(table)
        schema = streams.get(table.name) or streams.get(table.name.lower())
        if defined:
            name = withs[id(defined)]
        elif schema and table.db.lower() in _DATABASES and not table.catalog:
            name = f"_stream{schemas.index(schema)}"
            views[name] = schema
        elif table.db or (table.this.quoted and not re.fullmatch(r"[\w-]+", table.name)):
            raise RequestError("bad_request", f"{quoted(table.sql('duckdb'))} is no stream, and {_ONE_SELECT}")
        else:
            advice = choices(table.name, [schema.stream.replace("-", "_") for schema in schemas])
            raise RequestError("unknown_stream", f"there is no table {quoted(table.name)}. {advice}")
        if not table.alias:
            table.set("alias", exp.TableAlias(this=table.this))
        table.set("this", exp.to_identifier(name))
        table.set("db", None)
    for each in tree.find_all(exp.CTE):
        each.args["alias"].set("this", exp.to_identifier(withs[id(each)]))
    return views, list(withs.values())


def _information(table: exp.Table, schemas: Sequence[TableSchema]) -> exp.Expr:
    """A table of information_schema, written out."""
    if table.name.lower() not in NAMES:
        raise RequestError("unknown_stream", f"there is no table {quoted(table.name)}. {choices(table.name, NAMES)}")
    columns, rows = information(table.name.lower(), schemas)
    values = exp.values(list(map(tuple, rows or [[""] * len(columns)])), "_information", columns)
    return exp.select(*map(exp.column, columns)).from_(values).limit(len(rows)).subquery(table.alias_or_name)


def _definition(table: exp.Table) -> exp.CTE | None:
    """The WITH that a name stands for at this place, if any. Inside one, only those before it are known."""
    node: exp.Expr = table
    while node.parent:
        child, node = node, node.parent
        if isinstance(node, exp.With):
            known = node.expressions[: (child.index or 0) + bool(node.args.get("recursive"))]
        else:
            clause = node.args.get("with_")
            known = clause.expressions if clause and clause is not child else []
        for each in reversed(known):
            if each.alias.lower() == table.name.lower():
                found: exp.CTE = each
                return found
    return None


def _columns(tree: exp.Query, view: str, schema: TableSchema) -> list[str]:
    named = {column.name.lower() for column in tree.find_all(exp.Column)}
    named |= {each.name.lower() for join in tree.find_all(exp.Join) for each in join.args.get("using") or ()}
    tables = [table for table in tree.find_all(exp.Table) if table.name == view]
    takes_all = (
        any(not isinstance(star.parent, exp.Count) for star in tree.find_all(exp.Star))
        or tree.find(exp.Columns, exp.PositionalColumn, exp.Pivot)
        or any(join.method == "NATURAL" for join in tree.find_all(exp.Join))
        or any(table.alias_column_names or table.alias.lower() in named for table in tables)
    )
    return [
        name
        for name, _ in schema.types
        if name == TIME or name.lower() in named or (takes_all and name in schema.starred)
    ]


def at_time(tree: exp.Query, now: int) -> None:
    """Has `now()` and its like mean the request's moment, which for a standing query is its window's end."""
    for node in list(tree.find_all(exp.Func)):
        name = node.name.lower() if isinstance(node, exp.Anonymous) else ""
        moment = exp.func("make_timestamptz", exp.Literal.number(now * 1000))
        if isinstance(node, exp.CurrentTimestamp) or name in _NOW:
            node.replace(moment)
        elif isinstance(node, exp.CurrentDate) or name == "today":
            node.replace(exp.cast(moment, "DATE"))
        elif isinstance(node, exp.Localtimestamp) or name == "current_localtimestamp":
            node.replace(exp.cast(moment, "TIMESTAMP"))
        elif name == "unix_timestamp" and not node.expressions:
            node.replace(exp.cast(exp.Literal.number(now // 1000), "BIGINT"))
        elif name == "ago" and len(node.expressions) == 1:
            node.replace(exp.paren(moment - exp.cast(node.expressions[0], "INTERVAL")))
