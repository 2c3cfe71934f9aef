"""Prepared statements, whose parameters become literals that cannot be taken for anything else.

mysql-mimic's own do not escape text, and take neither times nor a second run with the same types.
"""

import io
import struct
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal, InvalidOperation

from mysql_mimic.results import NullBitmap
from mysql_mimic.types import ColumnType, read_str_len

from sketchstream.mysql.errors import refusal
from sketchstream.mysql.text import with_values

_NUMBERS = {
    ColumnType.TINY: "b",
    ColumnType.SHORT: "h",
    ColumnType.YEAR: "h",
    ColumnType.LONG: "i",
    ColumnType.INT24: "i",
    ColumnType.LONGLONG: "q",
    ColumnType.FLOAT: "f",
    ColumnType.DOUBLE: "d",
}
_UNSIGNED = 0x80


@dataclass
class Prepared:
    """One statement of a connection. `parts` lie between its placeholders, and `sent` has long values by place."""

    parts: list[str]
    sent: dict[int, bytearray] = field(default_factory=dict)
    _types: list[tuple[int, int]] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.parts) - 1

    def bound(self, parameters: bytes) -> str:
        """The statement with its values, from the end of a COM_STMT_EXECUTE."""
        packet, sent, self.sent = io.BytesIO(parameters), self.sent, {}
        try:
            nulls = NullBitmap.from_buffer(packet, self.count)
            if self.count and packet.read(1)[0]:
                self._types = list(struct.iter_unpack("BB", packet.read(2 * self.count)))
            values = [
                sent[place].decode() if place in sent else None if nulls.is_flipped(place) else _value(packet, *kind)
                for place, kind in zip(range(self.count), self._types, strict=True)
            ]
        except (ValueError, IndexError, InvalidOperation, struct.error):
            raise refusal("bad_request", "a parameter cannot be read; give numbers, times or text in UTF-8") from None
        return with_values(self.parts, values)


def _value(packet: io.BytesIO, number: int, flags: int) -> object:
    if (kind := ColumnType(number)) == ColumnType.NULL:
        return None
    if form := _NUMBERS.get(kind):
        form = "<" + (form.upper() if flags & _UNSIGNED and form not in "fd" else form)
        return struct.unpack(form, packet.read(struct.calcsize(form)))[0]
    data = read_str_len(packet)
    if kind in (ColumnType.DATE, ColumnType.DATETIME, ColumnType.TIMESTAMP):
        parts = struct.unpack("<HBBBBBI", data.ljust(11, b"\0"))
        return date(*parts[:3]) if kind == ColumnType.DATE else datetime(*parts)  # noqa: DTZ001
    if kind == ColumnType.TIME:
        is_negative, days, hour, *rest = struct.unpack("<BIBBBI", data.ljust(12, b"\0"))
        return time(-1 if is_negative else 24 * min(days, 1) + hour, *rest)
    return Decimal(data.decode()) if kind in (ColumnType.DECIMAL, ColumnType.NEWDECIMAL) else data.decode()
