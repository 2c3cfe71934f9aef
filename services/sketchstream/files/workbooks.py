"""Reads one sheet of a workbook as a table, for `formats`.

Unlike other files it is in memory whole, which a sheet's size bounds.
"""

import io
import re
import signal
import subprocess
import sys
import zipfile
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from itertools import islice
from xml.etree import ElementTree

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
# The library takes 32 bytes for each place in the rectangle around a sheet's cells, and aborts if it cannot have them.
_MOST_EMPTY_PLACES = 2_000_000
_TRIAL_BYTES, _TRIAL_BYTES_PER_BYTE = 128 << 20, 50
_TRIAL = """
import io, resource, sys
from python_calamine import CalamineWorkbook

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
for name in sys.argv[2:] or book.sheet_names:
    book.get_sheet_by_name(name)
"""
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c [^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*+(?<!/)>(?!</)""")


def workbook(data: bytes, choices: Choices, wanted: Collection[str], notes: Notes) -> Contents:
    """Reads the chosen sheet, or else the first of the sheets whose header has most of the wanted names."""
    best, tables = None, 0
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(MAGIC[0]) else None
        xlsx = archive if archive and "xl/workbook.xml" in archive.namelist() else None
        if not xlsx:
            _try_loading(data, sum(part.file_size for part in archive.infolist()) if archive else len(data), choices)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if choices.sheet is not None and choices.sheet not in book.sheet_names:
            advice = errors.choices(choices.sheet, book.sheet_names)
            raise FileError(f"there is no sheet {errors.quoted(choices.sheet)}. {advice}")
        names = [name for name in book.sheet_names if choices.sheet in (None, name)]
        if xlsx:
            _refuse_stray_cells(xlsx, names)
        for sheet in map(book.get_sheet_by_name, names):
            sample = list(islice(_rows(sheet), SAMPLE_ROWS))
            if (layout := find_layout([cells for _, cells in sample], wanted, choices.header)).headings:
                tables += 1
                best = best if best and best[2].matches >= layout.matches else (sheet, sample, layout)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError, NotImplementedError) as error:
        raise FileError(f"this is not a workbook that can be read ({error}). If it is an archive, unpack it.") from None
    if not best:
        return Contents("xlsx", [], iter(()), [])
    sheet, sample, layout = best
    if tables > 1:
        notes["sheet"] = f"of {tables} sheets only {errors.quoted(sheet.name)} was read; --sheet chooses another"
    note_layout(layout, sample, notes)
    return Contents("xlsx", layout.names, _batches(sheet, layout), layout.headings)


def _try_loading(data: bytes, unpacked_size: int, choices: Choices) -> None:
    """Refuses an xls, xlsb or ods file that takes far more memory than its size explains.

    Only the library can tell where their cells are, so it tries in a process of its own, whose memory is limited.
    """
    limit = _TRIAL_BYTES + _TRIAL_BYTES_PER_BYTE * unpacked_size
    command = [sys.executable, "-P", "-c", _TRIAL, str(limit), *filter(None, [choices.sheet])]
    if subprocess.run(command, input=data, capture_output=True, check=False).returncode == -signal.SIGABRT:
        raise FileError(
            f"this workbook would take over {limit >> 20:,} MB to load, as it does when a sheet has a cell far from "
            "the others. Delete the stray cells, or save the table as CSV."
        )


def _refuse_stray_cells(archive: zipfile.ZipFile, names: list[str]) -> None:
    """Refuses a sheet of an xlsx file that a cell far from the others makes too large to load."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): link.get("Target", "").removeprefix("/").removeprefix("xl/") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if sheet.get("name") not in names:
            continue
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        columns, height, filled = {b"A"}, 0, 0
        with archive.open(f"xl/{parts[link]}") as part:
            rest = b""
            while piece := part.read(1 << 20):
                text, mark, rest = (rest[:1000] + piece).rpartition(b"<")
                rest = mark + rest
                if cells := _FILLED_CELL.findall(text):
                    letters, numbers = zip(*cells, strict=True)
                    columns.update(letters)
                    height, filled = max(height, *map(int, set(numbers))), filled + len(cells)
        last = max(columns, key=lambda letters: (len(letters), letters))
        width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(last)))
        if width * height > _MOST_EMPTY_PLACES + 20 * filled:
            raise FileError(
                f"the sheet {errors.quoted(sheet.get('name'))} has {filled:,} cells, but they reach to column "
                f"{last.decode()} and row {height:,}, which is too much to load. Delete the stray cells, choose "
                "another sheet with --sheet, or save the table as CSV."
            )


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
