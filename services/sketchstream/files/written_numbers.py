"""Finds the decimal mark of a table, for `events`, so that a number such as 1,234 has only one meaning."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sketchstream.files.batches import Contents, FileError, Notes
from sketchstream_topologies.decoding.records import Records
from sketchstream_topologies.decoding.written_numbers import COMMA, POINT, meanings_of
from sketchstream_topologies.errors import quoted

_UNUSUAL = re.compile(r"[^0-9.\n-]")


class NumberColumns:
    """The reader of one table's numbers, which learns the decimal mark from those that fit only one, such as 0,5.

    `units` has the number columns, each with the one unit that its cells may end in.
    """

    def __init__(self, units: Mapping[str, str], mark: str | None, contents: Contents, notes: Notes) -> None:
        self._units, self._mark, self._notes = units, mark, notes
        # Semicolons separate cells where the comma is the decimal mark, so there 1.234 may well be a thousand.
        self._doubt_points = contents.separator == ";"
        # A workbook's real numbers come here with a point, whatever its text cells have.
        self._trust_points = contents.format == "xlsx"
        self._ambiguity = ""

    def settle(self, raw: Records, lines: Sequence[int]) -> bool:
        """Whether all that has been seen can now be read."""
        if self._mark:
            return True
        votes: Counter[str] = Counter()
        has_points = False
        for name, unit in self._units.items():
            column = raw.column(name)
            for cell in dict.fromkeys(column):
                meanings = meanings_of(cell, unit) if "," in cell or ("." in cell and not self._trust_points) else {}
                if len(meanings) == 1:
                    votes.update(meanings.keys())
                elif len(set(meanings.values())) > 1:
                    has_points = True
                    if not self._ambiguity and ("," in cell or self._doubt_points):
                        line = lines[column.index(cell)]
                        self._ambiguity = f"{quoted(cell)} on line {line:,} may be {' or '.join(meanings.values())}"
        if votes[POINT] != votes[COMMA]:
            self._mark = votes.most_common(1)[0][0]
        elif votes or (has_points and not self._ambiguity):
            self._mark = POINT
        if self._mark == COMMA:
            self._notes["decimal"] = "numbers were read with a decimal comma; --decimal changes that"
        return bool(self._mark) or not self._ambiguity

    def require_settled(self) -> None:
        if self._ambiguity and not self._mark:
            raise FileError(
                f"{self._ambiguity}, and no other row shows which. Give --decimal point or --decimal comma."
            )

    def read(self, raw: Records) -> Records:
        """Rewrites the number columns as plain numbers. A cell that is none with the table's mark stays unusable."""
        plain = {name: self._column(list(raw.column(name)), unit) for name, unit in self._units.items()}
        return replace(raw, columns={**raw.columns, **plain})

    def _column(self, column: list[str], unit: str) -> list[str]:
        text = "\n".join(column) + "\n"
        if self._mark != COMMA and not _UNUSUAL.search(text) and "-\n" not in text:
            return column
        return list(map({cell: self._plain(cell, unit) for cell in set(column)}.__getitem__, column))

    def _plain(self, cell: str, unit: str) -> str:
        meanings = meanings_of(cell, unit)
        mark = POINT if self._trust_points and "," not in cell else self._mark or POINT
        if mark in meanings:
            return meanings[mark]
        return f"{cell} (where the decimal mark is a {mark})" if meanings else cell
