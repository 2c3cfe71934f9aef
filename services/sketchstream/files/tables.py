"""Makes rows of any length into a table of one width, for the readers of delimited files, logs and workbooks."""

from collections.abc import Iterable

from sketchstream.files.batches import Notes, TableBatch
from sketchstream.files.headers import Layout
from sketchstream_topologies.decoding.records import Rejection

Row = tuple[int, list[str] | Rejection]


def note_layout(layout: Layout, sample: list[tuple[int, list[str]]], notes: Notes) -> None:
    if any("".join(cells).strip() for _, cells in sample[: layout.start]):
        notes["titles"] = f"the table begins on line {sample[layout.start][0]:,}; what is above it was left out"
    if layout.headings and not layout.has_header:
        notes["header"] = "no header was found, so the first row counts as data; --header changes that"


def table_batch(rows: Iterable[Row], layout: Layout) -> TableBatch:
    """Makes rows into a batch.

    Leaves out empty rows, comments, and the header where it comes again. Missing last cells are empty.
    """
    width, first_heading = len(layout.headings), layout.headings[0]
    lines: list[int] = []
    cells: list[str] = []
    broken, comments, short = {}, 0, 0
    named = max((number for number, heading in enumerate(layout.headings, 1) if heading), default=0)
    for line, row in rows:
        if isinstance(row, list):
            start = row[0].strip() if row else ""
            if not start and not "".join(row).strip():
                continue
            if start == first_heading and width > 1 and [cell.strip() for cell in row] == layout.headings:
                continue
            if start.startswith("#") and (len(row) != width or (width > 1 and start[1:2] == " " and not any(row[1:]))):
                comments += 1
                continue
            if len(row) != width:
                short += 1 < len(row) < named
                row = _fitted(row, width)
        if isinstance(row, Rejection):
            broken[len(lines)], row = row, [""] * width
        lines.append(line)
        cells += row
    return TableBatch(lines, layout.names, cells, broken, comments, short=short)


def _fitted(row: list[str], width: int) -> list[str] | Rejection:
    if "".join(row[width:]).strip():
        return Rejection("too_many_cells", f"the row has {len(row)} cells, and the table {width}")
    if len(row) == 1 and width > 2:
        return Rejection("not_a_row", f"the line has one cell, and the table {width}")
    return row[:width] + [""] * (width - len(row))
