"""SHOW and DESCRIBE of databases, tables and columns, in the shapes that MySQL's clients read."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any

from mysql_mimic.results import ResultSet

from sketchstream.mysql.errors import refusal
from sketchstream.mysql.results import plain_table
from sketchstream.mysql.text import NAME, STRING, name_in_quotes, unquoted
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.sql.information_schema import DATABASE, information, table_name
from sketchstream_topologies.sql.messages import TableSchema

LIKE = rf"(?:\s+like\s*+(?P<like>{STRING}))?"
_TABLE = rf"(?:(?P<database>{NAME})\.)?(?P<table>{NAME})"
_FROM = rf"(?:\s+(?:from|in)\s+(?P<of>{NAME}))?"
_STATEMENTS = {
    name: re.compile(pattern, re.IGNORECASE)
    for name, pattern in {
        "databases": rf"show\s+(?:databases|schemas){LIKE}",
        "tables": rf"show\s+(?P<full>full\s+)?tables{_FROM}{LIKE}",
        "columns": rf"show\s+(?P<full>full\s+)?(?:columns|fields)\s+(?:from|in)\s+{_TABLE}{_FROM}{LIKE}",
        "describe": rf"desc(?:ribe)?\s+{_TABLE}",
        "create": rf"show\s+create\s+table\s+{_TABLE}",
        "indexes": rf"show\s+(?:index|indexes|keys)\s+(?:from|in)\s+{_TABLE}{_FROM}",
    }.items()
}
_DESCRIBED = {"Field": "COLUMN_NAME", "Type": "COLUMN_TYPE", "Null": "IS_NULLABLE", "Key": "COLUMN_KEY"}
_DESCRIBED |= {"Default": "COLUMN_DEFAULT", "Extra": "EXTRA"}
_IN_FULL = {"Field": "", "Type": "", "Collation": "COLLATION_NAME"} | _DESCRIBED
_IN_FULL |= {"Privileges": "EXTRA", "Comment": "COLUMN_COMMENT"}
_INDEXES = ["Table", "Non_unique", "Key_name", "Seq_in_index", "Column_name", "Collation", "Cardinality"]


def require_database(name: str) -> None:
    if name.lower() != DATABASE:
        raise refusal("unknown_database", f"there is no database {quoted(name)}; the streams are in {DATABASE}")


def catalogue(sql: str, schemas: Sequence[TableSchema]) -> ResultSet | None:
    """The result, if the statement is one of these."""
    matches = ((name, match) for name, pattern in _STATEMENTS.items() if (match := pattern.fullmatch(sql)))
    kind, match = next(matches, ("", None))
    if match is None:
        return None
    given = {name: unquoted(text) for name, text in match.groupdict().items() if text}
    require_database(given.get("of", given.get("database", DATABASE)))
    if kind == "databases":
        return plain_table(["Database"], matching([[DATABASE]], given.get("like")))
    if kind == "tables":
        width = 1 + ("full" in given)
        rows = [[table_name(schema.stream), "BASE TABLE"][:width] for schema in schemas]
        return plain_table([f"Tables_in_{DATABASE}", "Table_type"][:width], matching(rows, given.get("like")))
    columns = columns_of(given["table"], schemas)
    if kind == "indexes":
        return plain_table(_INDEXES)
    if kind == "create":
        return plain_table(["Table", "Create Table"], [[columns[0]["TABLE_NAME"], _definition(columns)]])
    shown = _IN_FULL if "full" in given else _DESCRIBED
    return plain_table(
        list(shown), matching(([row[key] for key in shown.values()] for row in columns), given.get("like"))
    )


def columns_of(table: str, schemas: Sequence[TableSchema]) -> list[dict[str, Any]]:
    """A table's rows of information_schema.columns."""
    tables = {table_name(schema.stream).lower(): schema for schema in schemas}
    if (schema := tables.get(table_name(table).lower())) is None:
        raise refusal("unknown_stream", f"there is no table {quoted(table)}. {choices(table, tables)}")
    names, rows = information("columns", [schema])
    return [dict(zip(names, row, strict=True)) for row in rows]


def _definition(columns: Sequence[dict[str, Any]]) -> str:
    lines = [
        f"  {name_in_quotes(row['COLUMN_NAME'])} {row['COLUMN_TYPE']}{' NOT NULL' * (row['IS_NULLABLE'] == 'NO')}"
        for row in columns
    ]
    return f"CREATE TABLE {name_in_quotes(columns[0]['TABLE_NAME'])} (\n" + ",\n".join(lines) + "\n)"


def matching(rows: Iterable[list[Any]], like: str | None) -> list[list[Any]]:
    """The rows whose first value is LIKE that, in any case."""
    wildcards = {"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]", "\\_": "_", "\\%": "%"}
    pattern = re.sub(r"\\[_%]|[%_*?[]", lambda match: wildcards[match[0]], "%" if like is None else like.lower())
    return [row for row in rows if fnmatchcase(row[0].lower(), pattern)]
