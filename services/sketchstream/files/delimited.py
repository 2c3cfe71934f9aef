"""Reads CSV, TSV and other delimited files as tables, for `formats`."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, repeat

from sketchstream.files.batches import MAX_ROW_LENGTH, Contents, Notes, TableBatch
from sketchstream.files.choices import Choices
from sketchstream.files.chunks import line_blocks
from sketchstream.files.headers import SAMPLE_ROWS, Layout, find_layout
from sketchstream.files.quoting import NO_SEPARATOR, Splitter
from sketchstream.files.tables import note_layout, table_batch

# Of those that fit equally well the first wins, since a comma is the likeliest to be part of the text.
_SEPARATORS = ("\t", ";", "|", ",")
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*', re.IGNORECASE)

csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_LENGTH))


def delimited(chunks: Iterable[str], choices: Choices, wanted: Collection[str], notes: Notes) -> Contents:
    blocks = line_blocks(chunks)
    lines: list[str] = []
    for _, block in blocks:
        lines += block
        if len(lines) > SAMPLE_ROWS or sum(map(len, lines)) > 4 * MAX_ROW_LENGTH:
            break
    separator = choices.separator or ("\t" if choices.format == "tsv" else None)
    if lines and (declared := _DECLARED.fullmatch(lines[0])) and declared[1] != '"':
        separator, lines[0] = separator or declared[1], ""
    separator = separator or separator_of(lines, wanted, choices.header)
    sample = _sample(lines, separator)
    layout = find_layout([cells for _, cells in sample], wanted, choices.header)
    if not layout.headings:
        return Contents("csv", [], iter(()), [])
    note_layout(layout, sample, notes)
    # A header of several cells is passed on with the rows, and left out like any repetition of it.
    first = sample[layout.start][0]
    if len(layout.headings) == 1:
        separator, first = NO_SEPARATOR, first + layout.has_header
    batches = _batches(chain([(first, lines[first - 1 :])], blocks), separator, layout)
    return Contents("tsv" if separator == "\t" else "csv", layout.names, batches, layout.headings, separator)


def _sample(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    rows = Splitter(separator).rows(1, lines[:SAMPLE_ROWS], last=True)
    return [(line, row) for line, row in rows if isinstance(row, list)]


def separator_of(lines: list[str], wanted: Collection[str] = (), header: bool | None = None) -> str:
    """The separator of a file's or a topic's first lines. A space is one only where no other makes a table."""

    def fit(separator: str) -> tuple[int, float]:
        """How many wanted names the header has, and what share of the rows is as wide."""
        rows = [cells for _, cells in _sample(lines, separator)]
        layout = find_layout(rows, wanted, header)
        widths = Counter(len(row) for row in rows[layout.start :] if any(row))
        width = len(layout.headings)
        return layout.matches, round(widths[width] / widths.total(), 1) if width > 1 else 0

    fits = {separator: fit(separator) for separator in _SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    return " " if fits[best][1] <= 0.5 and fit(" ") > max(fits[best], (1, 1)) else best


def _batches(blocks: Iterable[tuple[int, list[str]]], separator: str, layout: Layout) -> Iterator[TableBatch]:
    splitter, names, width = Splitter(separator), layout.names, len(layout.headings)
    for first, lines in blocks:
        text = separator.join(lines)
        if splitter.is_plain(text) and set(map(str.count, lines, repeat(separator))) == {width - 1}:
            cells = text.split(separator)
            if max(map(len, lines)) <= MAX_ROW_LENGTH and _only_data(cells[::width], layout):
                yield TableBatch(range(first, first + len(lines)), names, cells)
                continue
        yield table_batch(splitter.rows(first, lines), layout)
    yield table_batch(splitter.rows(0, [], last=True), layout)


def _only_data(first_cells: list[str], layout: Layout) -> bool:
    """Whether no row can be empty, a comment or the header."""
    starts = set(map(str.strip, first_cells))
    return "" not in starts and layout.headings[0] not in starts and "\n#" not in "\n" + "\n".join(starts)
