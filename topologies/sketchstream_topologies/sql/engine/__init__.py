"""The process that checks and runs SQL. It alone imports sqlglot and DuckDB, and it never touches the store."""
