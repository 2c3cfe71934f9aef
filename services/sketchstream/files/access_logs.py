"""Reads a web server's access log as a table, for `formats`."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import repeat

from sketchstream.files.batches import MAX_ROW_LENGTH, TOO_LARGE, Contents, JsonBatch, TableBatch
from sketchstream.files.chunks import line_blocks
from sketchstream.files.headers import SAMPLE_ROWS, Layout
from sketchstream.files.tables import table_batch
from sketchstream_topologies.decoding.access_log import COLUMNS, MOST_COLUMNS, parse_line, place_of
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.text_records import NOT_A_LOG_LINE


def access_log(head: str, chunks: Iterable[str], wanted: Collection[str]) -> Contents:
    """`chunks` begin with `head`. The table is as wide as its first lines, or as the `wanted` columns need."""
    rows = (parse_line(line, MOST_COLUMNS) or [] for line in head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS])
    places = [*(place for row in rows for place, cell in enumerate(row) if cell), *filter(None, map(place_of, wanted))]
    layout = Layout(0, [*COLUMNS, *[""] * (max(places, default=0) + 1 - len(COLUMNS))])
    batches = (_batch(first, lines, layout) for first, lines in line_blocks(chunks))
    return Contents("log", layout.names, batches, layout.headings)


def log_inside(contents: Contents, member: str) -> Contents:
    """The contents of a JSON file, read as a log whose lines are in one member of each object."""
    batches = (replace(batch, inside=member) for batch in contents.batches if isinstance(batch, JsonBatch))
    return replace(contents, columns=list(dict.fromkeys([*COLUMNS, *contents.columns])), batches=batches)


def _batch(first: int, lines: list[str], layout: Layout) -> TableBatch:
    batch = table_batch(enumerate(map(_row, lines, repeat(len(layout.headings))), first), layout)
    return replace(batch, texts=[lines[number - first] for number in batch.lines])


def _row(line: str, width: int) -> list[str] | Rejection:
    if len(line) > MAX_ROW_LENGTH:
        return TOO_LARGE
    if line.startswith("#") or not line.strip():
        return []
    return parse_line(line, width) or NOT_A_LOG_LINE
