"""Reads a file that holds a topic's delimited records, one a line, for `formats`."""

import re
from collections.abc import Iterable

from sketchstream.files.batches import MAX_ROW_LENGTH, TOO_LARGE, Contents
from sketchstream.files.chunks import line_blocks
from sketchstream.files.headers import SAMPLE_ROWS, Layout, folded
from sketchstream.files.tables import table_batch
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.text_records import Delimited


def _first_lines(head: str) -> list[str]:
    return list(filter(str.strip, head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]))


def _widths(head: str, layout: Delimited) -> list[int]:
    rows = map(Delimited(layout.separator, layout.quoted).cells, _first_lines(head))
    return [len(row) for row in rows if isinstance(row, list)]


def has_raw_lines(head: str, layout: Delimited) -> bool:
    """Whether a file starts like the topic's own records.

    Not if it has another separator, or a header, which may put the columns in another order.
    """
    widths = _widths(head, layout)
    rows = (re.split(f'["\t,;|{re.escape(layout.separator)}]', line) for line in _first_lines(head))
    names = set(map(folded, layout.columns)) - {""}
    has_header = any(
        len(names.intersection(map(folded, row))) >= max(min(2, len(names)), len(names) / 2, 1) for row in rows
    )
    return (widths.count(1) < len(widths) / 2 or len(layout.columns) == 1) and not has_header


def raw_lines(head: str, chunks: Iterable[str], layout: Delimited, last_wanted: int) -> Contents:
    """Reads a file of the topic's records as a table.

    `chunks` begin with `head`. `last_wanted` is the highest number by which a column is read.
    """
    table = Layout(0, list(layout.columns) or [""] * max([last_wanted, *_widths(head, layout)]))

    def row(line: str) -> list[str] | Rejection:
        cells = TOO_LARGE if len(line) > MAX_ROW_LENGTH else layout.cells(line)
        # With no list of columns a record may be as wide as it likes.
        return cells if layout.columns or isinstance(cells, Rejection) else cells[: len(table.headings)]

    batches = (table_batch(enumerate(map(row, lines), first), table) for first, lines in line_blocks(chunks))
    kind = "tsv" if layout.separator == "\t" else "csv"
    # With no separator given, 1.234 between semicolons is read as the agent reads it.
    return Contents(kind, table.names, batches, table.headings)
