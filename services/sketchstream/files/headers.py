"""Finds where a table begins, and whether its first row names the columns, for delimited files and workbooks."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from unicodedata import normalize

SAMPLE_ROWS = 200

# A number, a date or an address: what no column is called.
_DATUM = re.compile(r"[-+\[]?\d[\d\s.,:/+TZ-]*|.*\d:\d\d.*|\d+[-/ ][A-Za-z]{3}[-/ ]\d+|(/|https?://)\S*")


@dataclass(frozen=True, slots=True)
class Layout:
    """A table's first row and headings.

    The rows before `start` are titles. `headings` are empty texts where the table has no header.
    """

    start: int
    headings: list[str]
    matches: int = 0

    @property
    def has_header(self) -> bool:
        return any(self.headings)

    @property
    def names(self) -> list[str]:
        """A column whose heading is empty or taken goes by its number."""
        names: dict[str, None] = {}
        for number, heading in enumerate(self.headings, 1):
            name = heading if heading and heading not in names else str(number)
            while name in names:
                name += "_"
            names[name] = None
        return list(names)


def folded(name: str) -> str:
    """A name without what people vary in it: `Meter ID ` is `meter_id`."""
    return re.sub(r"[\s_#\ufeff\u200b-]+", "", normalize("NFC", name)).casefold()


def find_layout(rows: Sequence[list[str]], wanted: Collection[str], header: bool | None) -> Layout:
    """Finds a table's start and header from its first rows.

    `wanted` are the names that will be looked for. A row that has them is the header, whatever is above it.
    """
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    body = [place for place, row in enumerate(rows) if filled[place] and not row[0].startswith("#")]
    body = body or [place for place, count in enumerate(filled) if count]
    if not body:
        return Layout(len(rows), [])
    usual = _commonest([filled[place] for place in body])
    first = next(place for place in body if filled[place] > usual / 2)

    names = set(map(folded, wanted)) - {""}
    matches = [len(names.intersection(folded(cell) for cell in row if not _is_datum(cell))) for row in rows]
    best = max(range(len(rows)), key=lambda place: (matches[place], place >= body[0], -place))
    # One match may be chance: somebody searched for "country".
    by_name = matches[best] > 1 or (matches[best] and _looks_like_header(rows, best, if_all_text=best == first))
    if by_name and header is not False:
        return Layout(best, _headings(rows[best]), matches[best])
    # In a table of text alone, asking for a column by its number says that there is no header.
    by_number = any(name.isdigit() for name in wanted)
    if header or (header is None and _looks_like_header(rows, first, if_all_text=not by_number)):
        return Layout(first, _headings(rows[first]))
    widths = [len(rows[place]) for place in body if place >= first]
    return Layout(first, [""] * _commonest(widths))


def _headings(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row]


def _commonest(counts: list[int]) -> int:
    return max(Counter(counts).items(), key=lambda pair: (pair[1], pair[0]))[0]


def _is_datum(cell: str) -> bool:
    return len(cell) < 200 and bool(_DATUM.fullmatch(cell.strip()))


def _looks_like_header(rows: Sequence[list[str]], place: int, *, if_all_text: bool) -> bool:
    """Text above numbers is a header."""
    if any(map(_is_datum, rows[place])):
        return False
    later = [row for row in rows[place + 1 :] if any(row)]
    for column, cell in enumerate(rows[place]):
        if cell.strip() and sum(_is_datum(row[column]) for row in later if column < len(row)) > len(later) / 2:
            return True
    return if_all_text
