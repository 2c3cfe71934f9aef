"""DuckDB, locked down, as the engine uses it: it can read no file, network or setting, and write nothing that lasts."""

import json
import re
from collections.abc import Collection, Mapping
from functools import cache, lru_cache
from typing import Any

import duckdb
import numpy as np
from sqlglot import exp

from sketchcore.arrays import objects
from sketchcore.keys import Keys
from sketchstream_topologies.errors import ErrorCode, RequestError
from sketchstream_topologies.sql.engine.mysql_spellings import MACROS
from sketchstream_topologies.sql.limits import DUCKDB_MEGABYTES
from sketchstream_topologies.sql.messages import TIME

_CALLED = re.compile(r"(\w+)\(")
_SETTINGS: dict[str, Any] = {
    "threads": 1,
    "memory_limit": f"{DUCKDB_MEGABYTES}MB",
    "temp_directory": "",
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "allow_persistent_secrets": False,
}
# These are set in turn, since the last forbids a change of some settings.
_SESSION = ("python_enable_replacements = false", "pandas_analyze_sample = 0", "enable_external_access = false")
# Functions that are about the database and not about their arguments. So is any whose result changes from call to call.
_INWARD = re.compile(
    r"current_(?!date|time|local).*|(pg|has|inet|duckdb|txid|parse_duckdb|json_execute|json_serialize|json_deserialize"
    r"|_)_.*|.*_description|get(variable|env|_block_size)|version|in_search_path|format_type|(session_)?user|index_key"
    r"|finalize|combine"
)
_HARMLESS = {"random", "error"}
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest"}
_QUERIES = {"SELECT_NODE", "SET_OPERATION_NODE", "CTE_NODE", "RECURSIVE_CTE_NODE"}


@lru_cache(maxsize=8)
def _database(zone: str) -> duckdb.DuckDBPyConnection:
    database = duckdb.connect(config=_SETTINGS)
    for setting in (f"TimeZone = {exp.Literal.string(zone).sql('duckdb')}", *_SESSION):
        database.execute(f"SET GLOBAL {setting}")
    # Where nothing is estimated, a value is its own bounds.
    database.execute("CREATE MACRO lower_bound(x) AS x; CREATE MACRO upper_bound(x) AS x; CREATE MACRO _plain(x) AS x")
    database.execute("; ".join(MACROS))
    database.execute("SET lock_configuration = true")
    return database


@cache
def _functions() -> list[tuple[str, str, str | None, str | None]]:
    listing = "SELECT lower(function_name), function_type, stability, macro_definition FROM duckdb_functions()"
    return _database("UTC").cursor().execute(listing).fetchall()


@cache
def aggregate_names() -> frozenset[str]:
    """With the macros that stand for an aggregate."""
    names = {name for name, kind, _, _ in _functions() if kind == "aggregate"}
    # A macro that aggregates inside a subquery of its own is a scalar.
    calls = [(name, set(_CALLED.findall(body))) for name, _, _, body in _functions() if body and "SELECT" not in body]
    while more := {name for name, called in calls if called & names} - names:
        names |= more
    return frozenset(names)


@cache
def _forbidden() -> frozenset[str]:
    return frozenset(
        name
        for name, _, stability, body in _functions()
        if name not in _HARMLESS and (_INWARD.fullmatch(name) or stability == "VOLATILE" or "duckdb_" in (body or ""))
    )


class Session:
    """One call's connection. The tables that it loads or makes end with it."""

    def __init__(self, zone: str) -> None:
        self.zone, self._cursor = zone, _database(zone).cursor()

    def close(self) -> None:
        self._cursor.close()

    def execute(self, sql: str | exp.Expr) -> duckdb.DuckDBPyConnection:
        return self._cursor.execute(text_of(sql))

    def arrays(self, sql: str | exp.Expr) -> list[Any]:
        """The columns of a result that has no nulls."""
        return list(self.execute(sql).fetchnumpy().values())

    def describe(self, query: str | exp.Expr) -> list[tuple[str, str]]:
        """The name and type of each column. It also has DuckDB say what is wrong with a query."""
        return [(name, kind) for name, kind, *_ in self.execute(f"DESCRIBE {text_of(query)}").fetchall()]

    def load(self, name: str, columns: Mapping[str, Any], types: Mapping[str, str]) -> None:
        """Makes a view of some arrays. NaN is null, and `ts` comes in milliseconds."""
        arrays = {f"c{number}": _as_array(column) for number, column in enumerate(columns.values())}
        self._cursor.register(f"{name}_arrays", arrays)
        shown = [
            (
                f"make_timestamptz({array} * 1000)"
                if column == TIME
                else f"{array}::{types[column]}"
                if column in types
                else array
            )
            + f" AS {quoted_name(column)}"
            for array, column in zip(arrays, columns, strict=True)
        ]
        self.execute(f"CREATE OR REPLACE TEMP VIEW {name} AS SELECT {', '.join(shown)} FROM {name}_arrays")

    def require_harmless(self, query: exp.Expr, tables: Collection[str]) -> None:
        """Checks a statement as DuckDB itself parses it, so that no difference between two parsers lets anything by."""
        [(serialized,)] = self._cursor.execute("SELECT json_serialize_sql(?)", [text_of(query)]).fetchall()
        parsed = json.loads(serialized)
        if parsed["error"] or len(parsed["statements"]) != 1:
            raise RequestError("bad_request", f"this is not one SELECT: {parsed.get('error_message', 'it is several')}")
        waiting = [parsed]
        while waiting:
            node = waiting.pop()
            if isinstance(node, dict):
                _check_node(node, tables)
            waiting += node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()


def _check_node(node: dict[str, Any], tables: Collection[str]) -> None:
    kind, function = str(node.get("type")), str(node.get("function_name")).lower()
    if function in _forbidden():
        raise RequestError(
            "bad_request", f"{function}() is about the database, and a query is about streams; take it out"
        )
    if kind == "TABLE_FUNCTION" and node["function"].get("function_name") not in _TABLE_FUNCTIONS:
        raise RequestError(
            "bad_request", f"a query reads streams, and no table function but {', '.join(sorted(_TABLE_FUNCTIONS))}"
        )
    is_other_table = kind == "BASE_TABLE" and (node["table_name"] not in tables or node.get("schema_name"))
    if is_other_table or kind == "SHOW_REF" or (kind.endswith("_NODE") and kind not in _QUERIES):
        raise RequestError("bad_request", "a query is one SELECT that reads streams, and nothing else")


def _as_array(column: Any) -> Any:
    if isinstance(column, Keys):
        return objects([*column.labels, None])[column.codes]
    return np.ascontiguousarray(column)


def text_of(sql: str | exp.Expr) -> str:
    return sql if isinstance(sql, str) else sql.sql("duckdb", comments=False)


def quoted_name(name: str) -> str:
    return exp.to_identifier(name, quoted=True).sql("duckdb")


def refusal(error: Exception) -> tuple[ErrorCode, str]:
    """A failure of DuckDB as the code and message of a request's error."""
    # The line that it points at is of the generated statement, which the user has not seen.
    text = " ".join(str(error).split("\nLINE ")[0].split())[:600]
    if isinstance(error, RecursionError):
        return "too_large", "the query is nested too deeply; use IN for a long run of OR"
    if isinstance(error, MemoryError | duckdb.OutOfMemoryException) or "alloc" in text.lower().split("error")[0]:
        return "too_large", f"the query takes over {DUCKDB_MEGABYTES} MB; make it simpler, or its range shorter"
    if isinstance(error, duckdb.InternalException | duckdb.FatalException):
        return "internal", f"DuckDB failed on this query: {text}"
    return "bad_request", text
