"""Parsers that turn records into typed columns, for the `Decoder` in `ingest` and for the readers of files."""
