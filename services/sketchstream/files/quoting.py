"""Splits lines into cells for `delimited`, where quotation marks may enclose a cell or be part of its text.

- A quoted cell of four or more lines that each look like a row is read as those rows, between two stray quotes.
- A quote inside a cell may be doubled or have a backslash before it.
- In a TSV, quotation marks belong to the text, unless the file shows that it quotes: by a quoted tab, line end or
  quotation mark, or by quoting a whole column.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from sketchstream.files.batches import MAX_ROW_LENGTH, TOO_LARGE
from sketchstream.files.tables import Row
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.text_records import quoted_cells, unescaped

# For a table of one column: no line holds it.
NO_SEPARATOR = "\n"

_QUOTED = re.compile(r'"(?:[^"]|"")*+"')

_LEAST_SWALLOWED = 4


class Splitter:
    """A splitter of one file's lines into rows of cells.

    A row with an open quote at the end of one call is held for the next.
    """

    def __init__(self, separator: str, *, quotes: bool = False) -> None:
        self._separator, self._delimiter = separator, "\0" if separator == NO_SEPARATOR else separator
        # Most tab-separated files know no quoting. The first lines that have a quote show whether this one does.
        self._quotes: bool | None = True if quotes or separator != "\t" else None
        # Whether a quote in a cell has a backslash before it. The first lines that fit only one way show that.
        self._escapes: bool | None = None
        self._held: tuple[int, list[str]] | None = None

    def is_plain(self, text: str) -> bool:
        """Whether splitting at each separator is right."""
        return self._held is None and self._separator != " " and (self._quotes is False or '"' not in text)

    def rows(self, first: int, lines: list[str], *, last: bool = False) -> Iterator[Row]:
        if self._held:
            (first, lines), self._held = (self._held[0], self._held[1] + lines), None
        if self._quotes is None and any('"' in line for line in lines):
            self._quotes = _tabs_are_quoted(lines)
        if self._quotes:
            self._escapes = _has_escapes(lines, self._delimiter) if self._escapes is None else self._escapes
            return self._quoted_rows(first, lines, last)
        return ((n, self._literal(line)) for n, line in enumerate(lines, first))

    def _literal(self, line: str) -> list[str] | Rejection:
        return TOO_LARGE if len(line) > MAX_ROW_LENGTH else line.split(self._separator)

    def _quoted_rows(self, first: int, lines: list[str], last: bool) -> Iterator[Row]:
        ended = [line + "\n" for line in (map(unescaped, lines) if self._escapes else lines)]
        place = 0
        while place < len(lines):
            start = place
            source = map(ended.__getitem__, range(start, len(lines)))
            reader = csv.reader(source, delimiter=self._delimiter, strict=True, skipinitialspace=True)
            try:
                for cells in reader:
                    if self._are_rows(lines[place : start + reader.line_num], len(cells)):
                        raise csv.Error("two stray quotes")
                    yield first + place, TOO_LARGE if len(lines[place]) > MAX_ROW_LENGTH else cells
                    place = start + reader.line_num
            except csv.Error as error:
                if not last and "end of data" in str(error) and sum(map(len, lines[place:])) <= MAX_ROW_LENGTH:
                    self._held = first + place, lines[place:]
                    return
                # A stray quote must not swallow the rows after it.
                yield first + place, self._lenient(lines[place])
                place += 1

    def _are_rows(self, lines: list[str], width: int) -> bool:
        """Whether the lines of one quoted cell are really rows of their own, between two stray quotes."""
        if len(lines) < _LEAST_SWALLOWED:
            return False
        return sum(line.count(self._separator) == width - 1 for line in lines) >= 0.8 * len(lines)

    def _lenient(self, line: str) -> list[str] | Rejection:
        """Quotes that enclose a whole cell are taken off, and any others are text."""
        if len(line) > MAX_ROW_LENGTH:
            return TOO_LARGE
        end = re.escape(self._separator)
        cells = re.findall(rf' *+"((?:[^"]|"")*+)" *{end}|([^{end}]*){end}', line + self._separator)
        return [plain or quoted.replace('""', '"') for quoted, plain in cells]


def _has_escapes(lines: list[str], separator: str) -> bool | None:
    marked = [line for line in lines if '\\"' in line]
    gain = sum(bool(quoted_cells(unescaped(line), separator)) - bool(quoted_cells(line, separator)) for line in marked)
    return gain > 0 if gain else None


def _tabs_are_quoted(lines: list[str]) -> bool:
    """Whether tab-separated lines use quoting.

    A writer that quotes does so for a reason: a tab, a line end or a quote in the cell, or a habit of all cells.
    """
    lines = list(map(unescaped, lines)) if _has_escapes(lines, "\t") else lines
    literal = [line.split("\t") for line in lines if line]
    width = Counter(map(len, literal)).most_common(1)[0][0]
    read = [row for _, row in Splitter("\t", quotes=True).rows(1, lines, last=True) if isinstance(row, list) and row]
    misfits = sum(len(row) != width for row in literal)
    if (
        sum(len(row) != width for row in read) < misfits
        and sum(len(row) == width for row in read) >= len(literal) - misfits
    ):
        return True
    marked = [(place, cell) for row in literal for place, cell in enumerate(row) if '"' in cell]
    if not all(_QUOTED.fullmatch(cell) for _, cell in marked):
        return False
    full = sum(len(row) == width for row in literal)
    return (
        any('""' in cell[1:-1] for _, cell in marked)
        or max(Counter(place for place, _ in marked).values()) >= max(2, full - 1)
        or all('"' in cell for cell in literal[0])
    )
