"""Reads one sheet of a workbook as a table, for `formats`.

Unlike other files it is in memory whole, which a sheet's size bounds.
"""

import io
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from itertools import islice

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from sketchstream.files.batches import Contents, FileError, Notes, TableBatch
from sketchstream.files.choices import Choices
from sketchstream.files.headers import SAMPLE_ROWS, Layout, find_layout
from sketchstream.files.tables import note_layout, table_batch
from sketchstream_topologies import errors
from sketchstream_topologies.decoding.values import as_text

# xlsx and ods are zip archives, and xls is a compound document.
MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_BATCH_ROWS = 16_384


def workbook(data: bytes, choices: Choices, wanted: Collection[str], notes: Notes) -> Contents:
    """Reads the chosen sheet, or else the first of the sheets whose header has most of the wanted names."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if choices.sheet is not None and choices.sheet not in book.sheet_names:
            advice = errors.choices(choices.sheet, book.sheet_names)
            raise FileError(f"there is no sheet {errors.quoted(choices.sheet)}. {advice}")
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names if choices.sheet in (None, name)]
    except CalamineError as error:
        raise FileError(f"this is not a workbook that can be read ({error}). If it is an archive, unpack it.") from None
    found = []
    for sheet in sheets:
        sample = list(islice(_rows(sheet), SAMPLE_ROWS))
        if (layout := find_layout([cells for _, cells in sample], wanted, choices.header)).headings:
            found.append((sheet, sample, layout))
    if not found:
        return Contents("xlsx", [], iter(()), [])
    sheet, sample, layout = max(found, key=lambda each: each[2].matches)
    if len(found) > 1:
        notes["sheet"] = f"of {len(found)} sheets only {errors.quoted(sheet.name)} was read; --sheet chooses another"
    note_layout(layout, sample, notes)
    return Contents("xlsx", layout.names, _batches(sheet, layout), layout.headings)


def _batches(sheet: CalamineSheet, layout: Layout) -> Iterator[TableBatch]:
    rows = islice(_rows(sheet), layout.start + layout.has_header, None)
    while some := list(islice(rows, _BATCH_ROWS)):
        yield table_batch(some, layout)


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[str]]]:
    """Rows and columns have the numbers that a spreadsheet shows."""
    if sheet.start is not None:
        margin = [""] * sheet.start[1]
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield number, margin + list(map(_text, row))


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        # A time is stored as a fraction of a day, and filling a column down leaves 00:30 as 00:29:59.999.
        second = (cell + timedelta(milliseconds=5)).replace(microsecond=0) if cell.year < 9999 else cell
        return (second if abs(second - cell) <= timedelta(milliseconds=5) else cell).isoformat()
    text = as_text(cell)
    return str(cell) if text is None else text
