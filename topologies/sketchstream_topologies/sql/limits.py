"""The limits on one SQL statement. docs/limits.md lists them."""

MAX_CHARACTERS = 20_000
MAX_DEPTH = 40
# Of the statement's tree, once each use of a WITH has been written out.
MAX_NODES = 50_000
MAX_ROWS = 100_000
MAX_RESULT_BYTES = 32_000_000
MAX_SECONDS = 10
# DuckDB's own accounting refuses politely, but does not cover single values. The process's limit covers everything.
DUCKDB_MEGABYTES, PROCESS_MEGABYTES = 400, 1000
