"""A check by which `ProtobufSchema` keeps a record from taking unbounded memory, and tells one that is too deep.

The parser makes room for every field of every message, and an empty message takes two bytes. A record that is long
enough for that to matter is walked here first.
"""

from collections.abc import Iterable
from contextlib import suppress

from google.protobuf.descriptor import Descriptor

from sketchstream_topologies.decoding.records import Rejection

# The parser's own limit.
MAX_DEPTH = 100
MAX_FIELDS = 4_000_000
_TOO_DEEP = Rejection("too_deep", f"the record has messages nested more than {MAX_DEPTH} levels deep")
_TOO_MANY = Rejection("too_large", f"the record's messages have more than {MAX_FIELDS:,} fields, set or not")
_VARINT, _FIXED64, _DELIMITED, _GROUP, _GROUP_END, _FIXED32 = range(6)


def varint(data: bytes, place: int) -> tuple[int, int]:
    """The number at a place, and the place after it. A malformed one raises IndexError."""
    number = 0
    for shift in range(0, 64, 7):
        byte = data[place]
        place += 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number, place
    raise IndexError


class Bounds:
    """The check of one schema's records against the limits on depth and on the number of fields."""

    def __init__(self, types: Iterable[Descriptor]) -> None:
        # For each type, how many fields it has, and by their numbers the types of those that are messages.
        self._shapes: dict[str, tuple[int, dict[int, str]]] = {"": (0, {})}
        waiting = list(types)
        while waiting:
            if (each := waiting.pop()).full_name not in self._shapes:
                inner = {field.number: field.message_type for field in each.fields if field.message_type}
                names = {number: kind.full_name for number, kind in inner.items()}
                self._shapes[each.full_name] = len(each.fields), names
                waiting += inner.values()
        # No record of up to so many bytes can have too many fields.
        self.safe_length = 2 * (MAX_FIELDS // max(1, *(count for count, _ in self._shapes.values())) - 1)

    def check(self, body: bytes, type_name: str) -> Rejection | None:
        """The rejection of a record past a limit. A malformed one is left to the parser, which stops there too."""
        fields, inner = self._shapes[type_name]
        place, end = 0, len(body)
        outer: list[tuple[dict[int, str], int]] = []
        with suppress(IndexError):
            while fields <= MAX_FIELDS and len(outer) <= MAX_DEPTH:
                if place >= end:
                    inner, end = outer.pop()
                    continue
                tag, place = varint(body, place)
                number, wire_type = tag >> 3, tag & 7
                if wire_type in (_FIXED64, _FIXED32):
                    place += 8 if wire_type == _FIXED64 else 4
                    continue
                if wire_type == _GROUP_END:
                    inner, end = outer.pop()
                    continue
                length, place = (end - place, place) if wire_type == _GROUP else varint(body, place)
                if wire_type == _GROUP or (wire_type == _DELIMITED and number in inner):
                    outer.append((inner, end))
                    (count, inner), end = self._shapes[inner.get(number, "")], place + length
                    fields += count
                elif wire_type == _DELIMITED:
                    place += length
            return _TOO_MANY if fields > MAX_FIELDS else _TOO_DEEP
        return None
