"""Reads JSON files, for `formats`: JSON Lines, an array of objects, or indented objects one after another."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from sketchcore import kernel
from sketchstream.files.batches import MAX_ROW_LENGTH, TOO_LARGE, Contents, FileError, JsonBatch
from sketchstream.files.chunks import whole_lines
from sketchstream_topologies.parsed import PackedValues

_BETWEEN = re.compile(r"[\s,\[\]\x1a]*")
# Only the end of a value is wanted, so its numbers need not be converted, which the longest would refuse.
_value_at = json.JSONDecoder(parse_int=len, parse_float=len).raw_decode
_SAMPLE_ROWS = 200
_DEEPEST_PATH = 6


def json_lines(chunks: Iterable[str]) -> Contents:
    return json_contents("jsonl", _line_batches(chunks))


def json_values(chunks: Iterable[str]) -> Contents:
    return json_contents("json", _value_batches(chunks))


def json_rows(name: str, pieces: Iterable[list[str]]) -> Contents:
    """The contents of a file of another format, whose rows have been written as JSON. They go by their numbers."""

    def batches() -> Iterator[JsonBatch]:
        first = 1
        for texts in pieces:
            yield _batch(range(first, first := first + len(texts)), texts)

    return json_contents(name, batches())


def _line_batches(chunks: Iterable[str]) -> Iterator[JsonBatch]:
    first = 1
    for block in whole_lines(chunks):
        if values := _plain_lines(block.encode()):
            yield JsonBatch(range(first, first := first + len(values)), values)
            continue
        lines = block.split("\n")[:-1]
        numbers = [n for n, line in enumerate(lines, first) if line.strip() and not line.startswith(("#", "//"))]
        if numbers:
            # Lines cut from an array end in a comma.
            yield _batch(numbers, [lines[number - first].removesuffix(",") for number in numbers])
        first += len(lines)


def _plain_lines(block: bytes) -> Sequence[bytes] | None:
    """The lines, if each begins an object, ends in no comma, and is short enough."""
    letters = np.frombuffer(block, np.uint8)
    ends = kernel.compiled.line_ends(block) if kernel.compiled else (letters == ord("\n")).nonzero()[0]
    starts = np.append(0, ends[:-1] + 1)
    plain = (letters[starts] == ord("{")) & (letters[ends - 1] != ord(",")) & (ends - starts <= MAX_ROW_LENGTH)
    if not plain.all():
        return None
    return PackedValues(block, starts, ends - starts) if kernel.compiled else block.split(b"\n")[:-1]


def _value_batches(chunks: Iterable[str]) -> Iterator[JsonBatch]:
    text, line, depth = "", 1, 0
    for chunk in chain(chunks, [""]):
        text += chunk
        numbers, values, place = [], [], 0
        while True:
            gap = _BETWEEN.match(text, place)
            assert gap
            line, place = line + gap[0].count("\n"), gap.end()
            depth += gap[0].count("[") - gap[0].count("]")
            if place == len(text):
                break
            try:
                end = _value_at(text, place)[1]
            except (ValueError, RecursionError) as error:
                if chunk and len(text) - place <= MAX_ROW_LENGTH:
                    break
                raise _not_json(line, error, too_long=bool(chunk)) from None
            numbers.append(line)
            values.append(text[place:end])
            line, place = line + values[-1].count("\n"), end
        text = text[place:]
        if values:
            yield _batch(numbers, values)
    if depth:
        raise FileError(f"the JSON array is not closed at line {line:,}, so the file is cut short. Copy it again.")


def _not_json(line: int, error: Exception, *, too_long: bool) -> FileError:
    problem = f"is not valid JSON ({getattr(error, 'msg', 'it is nested too deeply')})"
    if too_long:
        problem += f", or is longer than {MAX_ROW_LENGTH:,} characters"
    return FileError(
        f"the value that begins on line {line:,} {problem}. Put that right. "
        "If the file has one object a line, --format jsonl skips the bad ones."
    )


def _batch(lines: range | list[int], texts: list[str]) -> JsonBatch:
    long = max(map(len, texts)) > MAX_ROW_LENGTH
    broken = {row: TOO_LARGE for row, text in enumerate(texts) if len(text) > MAX_ROW_LENGTH} if long else {}
    return JsonBatch(lines, list(map(str.encode, texts)), broken)


def json_contents(name: str, batches: Iterator[JsonBatch]) -> Contents:
    """The contents of a file of the format `name`. Its columns are the members of its first rows."""
    first = list(islice(batches, 1))
    paths: dict[str, None] = {}
    for value in first[0].values[:_SAMPLE_ROWS] if first else ():
        with suppress(ValueError, RecursionError):
            paths |= dict.fromkeys(_paths(json.loads(value), _DEEPEST_PATH))
    return Contents(name, list(paths), chain(first, batches))


def _paths(value: Any, depth: int) -> Iterator[str]:
    for name, inner in value.items() if isinstance(value, dict) and depth else ():
        yield from [f"{name}.{path}" for path in _paths(inner, depth - 1)] or [name]
