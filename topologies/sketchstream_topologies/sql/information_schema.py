"""The tables of `information_schema`, from which SQL clients learn what streams and columns there are.

They have the columns of MySQL's that clients are known to read.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

from sketchstream_topologies.sql.messages import TIME, TableSchema

DATABASE = "sketchstream"
COLLATION = "utf8mb4_bin"
Row: TypeAlias = dict[str, Any]

# Clients look in these too, which have nothing to say of streams. Each has columns of text, and no rows.
_EMPTY = {
    "key_column_usage": "constraint_schema constraint_name table_schema table_name column_name ordinal_position "
    "referenced_table_schema referenced_table_name referenced_column_name",
    "keywords": "word reserved",
    "referential_constraints": "constraint_schema constraint_name unique_constraint_name update_rule delete_rule "
    "table_name referenced_table_name",
    "routines": "routine_schema routine_name specific_name routine_type routine_comment",
    "statistics": "table_schema table_name non_unique index_name seq_in_index column_name collation cardinality",
    "table_constraints": "constraint_schema constraint_name table_schema table_name constraint_type",
    "views": "table_schema table_name view_definition",
}
NAMES = ("columns", "schemata", "tables", *_EMPTY)


def table_name(stream: str) -> str:
    return stream.replace("-", "_")


def type_name(kind: str) -> str:
    """A column's type, by a name that both DuckDB and MySQL know."""
    return "timestamp" if kind == "TIMESTAMPTZ" else kind.lower()


def information(name: str, schemas: Sequence[TableSchema]) -> tuple[list[str], list[list[Any]]]:
    """The columns and rows of the table of that name."""
    if name in _EMPTY:
        return _EMPTY[name].upper().split(), []
    rows = {"schemata": _schemata, "tables": _tables, "columns": _columns}[name](schemas)
    return [column.upper() for column in rows[0]], [list(row.values()) for row in rows]


def _schemata(schemas: Sequence[TableSchema]) -> list[Row]:
    return [
        {
            "catalog_name": "def",
            "schema_name": DATABASE,
            "default_character_set_name": "utf8mb4",
            "default_collation_name": COLLATION,
        }
    ]


def _place(schema: TableSchema) -> Row:
    return {"table_catalog": "def", "table_schema": DATABASE, "table_name": table_name(schema.stream)}


def _tables(schemas: Sequence[TableSchema]) -> list[Row]:
    return [
        _place(schema)
        | {"table_type": "BASE TABLE", "engine": "Sketchstream", "table_rows": None, "table_collation": COLLATION}
        | {"table_comment": schema.description}
        for schema in schemas
    ]


def _columns(schemas: Sequence[TableSchema]) -> list[Row]:
    return [
        _place(schema)
        | {
            "column_name": name,
            "ordinal_position": position,
            "column_default": None,
            "is_nullable": "NO" if name in schema.required else "YES",
            "data_type": type_name(kind),
            "character_maximum_length": 256 if kind == "VARCHAR" else None,
            "character_octet_length": 256 if kind == "VARCHAR" else None,
            "numeric_precision": {"BIGINT": 19, "DOUBLE": 22}.get(kind),
            "numeric_scale": 0 if kind == "BIGINT" else None,
            "datetime_precision": 3 if name == TIME else None,
            "character_set_name": "utf8mb4" if kind == "VARCHAR" else None,
            "collation_name": COLLATION if kind == "VARCHAR" else None,
            "column_type": {"VARCHAR": "varchar(256)", "TIMESTAMPTZ": "timestamp(3)"}.get(kind, kind.lower()),
            "column_key": "",
            "extra": "",
            "column_comment": "",
            "generation_expression": "",
        }
        for schema in schemas
        for position, (name, kind) in enumerate(schema.types, 1)
    ]
