"""Decodes JSON records, of one object each, from topics and files."""

import json
import re
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any

import msgspec

from sketchstream_topologies.decoding.limits import EMPTY, TOO_DEEP, json_is_too_deep, json_past_limits
from sketchstream_topologies.decoding.records import Records, Rejection, at_path

_REFUSED = (msgspec.MsgspecError, ValueError, TypeError, RecursionError)
_ESCAPED = re.compile(r'["\\\x00-\x1f\ud800-\udfff]')


class JsonFormat:
    """The reader of JSON records, which decodes only the members that are wanted.

    Each record is parsed alone, so none can spill into the next.
    """

    def __init__(self, sources: Collection[str]) -> None:
        self._sources = list(sources)
        members = dict.fromkeys(member for source in sources for member, _ in _splits(source))
        self._slots = {member: f"m{number}" for number, member in enumerate(members)}
        nameable = not any(map(_ESCAPED.search, members))
        self._struct = msgspec.defstruct(
            "Record",
            [(slot, Any, None) for slot in self._slots.values()],
            rename={slot: member for member, slot in self._slots.items() if nameable},
            gc=False,
        )
        # msgspec cannot look for a name that JSON escapes. Then every record is refused, and goes to `json_object`.
        self._decode = msgspec.json.Decoder(self._struct).decode if nameable else _refuse

    def read(self, values: Sequence[bytes | None]) -> Records:
        structs: list[Any] = []
        if undecodable := json_past_limits(values):
            values = [b"{}" if row in undecodable else value for row, value in enumerate(values)]
        remaining: Any = iter(values)
        while len(structs) < len(values):
            try:
                structs.extend(map(self._decode, remaining))
            except _REFUSED:
                found = json_object(values[len(structs)])
                if isinstance(found, Rejection):
                    undecodable[len(structs)], found = found, {}
                structs.append(self._struct(*map(found.get, self._slots)))
        return Records(len(values), {source: self._column(structs, source) for source in self._sources}, undecodable)

    def _column(self, structs: list[Any], source: str) -> list[Any]:
        column = _picker(self._slots[source])(structs)
        for member, rest in _splits(source)[1:]:
            holders = _picker(self._slots[member])(structs)
            if any(holders):
                pairs = zip(column, holders, strict=True)
                column = [at_path(holder, rest) if value is None else value for value, holder in pairs]
        return column


@cache
def _picker(slot: str) -> Callable[[list[Any]], list[Any]]:
    """A function that takes one attribute from each struct.

    Python reads an attribute that is named in the code three times as fast as `attrgetter`. The name is our own.
    """
    pick: Callable[[list[Any]], list[Any]] = eval(f"lambda structs: [each.{slot} for each in structs]")
    return pick


def _refuse(value: bytes) -> Any:
    raise ValueError


def _splits(source: str) -> list[tuple[str, list[str]]]:
    """Each way to read a dotted source as a member and a path inside it, the longest member first."""
    steps = source.split(".")
    return [(".".join(steps[:taken]), steps[taken:]) for taken in range(len(steps), 0, -1)]


def json_object(value: bytes | None) -> dict[str, Any] | Rejection:
    """Decodes one record with Python's own parser, or says why it is no JSON object.

    That parser also takes NaN, huge numbers and byte-order marks, which should cost a field at most.
    """
    if value is None or not value.strip():
        return EMPTY
    try:
        text = value.decode(json.detect_encoding(value), "surrogatepass")
        if json_is_too_deep(text.encode(errors="surrogatepass")):
            return TOO_DEEP
        found = json.loads(text)
    except ValueError as error:
        return Rejection("invalid_json", f"the record is not one JSON value: {error}"[:200])
    return found if isinstance(found, dict) else Rejection("not_an_object", "the record is JSON, but not an object")
