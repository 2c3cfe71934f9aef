"""Records of any format as columns of raw values: what each format's reader makes, and the `Decoder` takes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# For each byte that the error handler surrogateescape has kept.
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


class Rejection(NamedTuple):
    """The reason why a record is not counted.

    `reason` is a short code that is counted, such as `missing_url`. `detail` is for the person who reads it.
    """

    reason: str
    detail: str


@dataclass(frozen=True, slots=True)
class Records:
    """A batch of records, as a column for each source that the topology names, with None where a record has nothing."""

    count: int
    columns: Mapping[str, Sequence[Any]]
    undecodable: Mapping[int, Rejection]
    # Records of which only a part could be read. They are rejected, unless the filter leaves them out.
    flawed: Mapping[int, Rejection] = field(default_factory=dict)
    # How many of them the compiled kernel has read.
    compiled: int = 0

    def column(self, source: str) -> Sequence[Any]:
        return self.columns.get(source) or [None] * self.count


def text_of(data: bytes) -> str:
    """Decodes UTF-8. Bytes that are not UTF-8 are read as Windows-1252, as they are in a file."""
    try:
        return data.decode()
    except UnicodeError:
        return data.decode(errors="surrogateescape").translate(WINDOWS_1252)


def of_objects(objects: Sequence[dict[str, Any] | Rejection], sources: Collection[str]) -> Records:
    """Makes columns from records that have been decoded whole. Binary values become text."""
    undecodable = {row: found for row, found in enumerate(objects) if isinstance(found, Rejection)}
    members = [{} if isinstance(found, Rejection) else found for found in objects]
    columns = {}
    for source in sources:
        steps = source.split(".")
        column = [at_path(each, steps) for each in members] if steps[1:] else [each.get(source) for each in members]
        if bytes in set(map(type, column)):
            column = [_binary_text(value) if isinstance(value, bytes) else value for value in column]
        columns[source] = column
    return Records(len(objects), columns, undecodable)


def _binary_text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeError:
        return data.hex()


def at_path(value: Any, steps: Sequence[str]) -> Any:
    """Follows a dotted path. A member whose own name has dots in it is found too, and a number indexes a list."""
    if not steps:
        return value
    if isinstance(value, list):
        step = steps[0]
        inside = step.isascii() and step.isdigit() and len(step) < 10 and int(step) < len(value)
        return at_path(value[int(step)], steps[1:]) if inside else None
    if isinstance(value, dict):
        for taken in range(len(steps), 0, -1):
            if (name := ".".join(steps[:taken])) in value:
                return at_path(value[name], steps[taken:])
    return None
