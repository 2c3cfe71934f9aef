"""Reads a web server's access log as a table, for `formats`."""

from collections.abc import Iterable
from dataclasses import replace

from sketchstream.files.batches import MAX_ROW_LENGTH, TOO_LARGE, Contents, JsonBatch, TableBatch
from sketchstream.files.chunks import line_blocks
from sketchstream.files.headers import Layout
from sketchstream.files.tables import table_batch
from sketchstream_topologies.decoding.access_log import COLUMNS, parse_line
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.text_records import NOT_A_LOG_LINE


def access_log(chunks: Iterable[str]) -> Contents:
    layout = Layout(0, list(COLUMNS))
    batches = (_batch(first, lines, layout) for first, lines in line_blocks(chunks))
    return Contents("log", layout.names, batches, layout.headings)


def log_inside(contents: Contents, member: str) -> Contents:
    """The contents of a JSON file, read as a log whose lines are in one member of each object."""
    batches = (replace(batch, inside=member) for batch in contents.batches if isinstance(batch, JsonBatch))
    return replace(contents, columns=list(dict.fromkeys([*COLUMNS, *contents.columns])), batches=batches)


def _batch(first: int, lines: list[str], layout: Layout) -> TableBatch:
    batch = table_batch(enumerate(map(_row, lines), first), layout)
    return replace(batch, texts=[lines[number - first] for number in batch.lines])


def _row(line: str) -> list[str] | Rejection:
    if len(line) > MAX_ROW_LENGTH:
        return TOO_LARGE
    if line.startswith("#") or not line.strip():
        return []
    return parse_line(line) or NOT_A_LOG_LINE
