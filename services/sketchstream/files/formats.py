"""Opens a file, finds its format from its content, and picks the reader, for `events` and `infer`."""

import json
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from sketchstream.files.access_logs import access_log, log_inside
from sketchstream.files.batches import Contents, FileError, Notes
from sketchstream.files.choices import Choices
from sketchstream.files.chunks import decompressed, text_chunks
from sketchstream.files.delimited import delimited
from sketchstream.files.json_files import json_lines, json_values
from sketchstream.files.nem12 import is_nem12, nem12
from sketchstream.files.parquet import PARQUET_MAGIC, parquet
from sketchstream.files.proxy_logs import alb_log, alb_row, is_w3c, w3c_log
from sketchstream.files.raw_lines import has_raw_lines, raw_lines
from sketchstream.files.workbooks import MAGIC, workbook
from sketchstream_topologies.decoding.access_log import parse_line
from sketchstream_topologies.decoding.formats import RecordFormat

STDIN = "-"
_JSON = RecordFormat()

_CONTROL = re.compile("[\0-\x08\x0e-\x19]")
_ARRAY = re.compile(r"\s*\[\s*(\{|\]\s*$)")
_OBJECT = re.compile(r'\s*\{\s*("|\}|$)')


@contextmanager
def opened(path: str) -> Iterator[BinaryIO]:
    """Opens a file or stdin, and adds its name to any failure to read it."""
    try:
        with nullcontext(sys.stdin.buffer) if path == STDIN else Path(path).open("rb") as stream:
            yield stream
    except FileError as error:
        raise FileError(f"{name_of(path)}: {error}") from None
    except OSError as error:
        raise FileError(f"Cannot read {name_of(path)}: {error.strerror or error}.") from None


def name_of(path: str) -> str:
    return "stdin" if path == STDIN else path


def read_contents(
    stream: BinaryIO,
    choices: Choices,
    wanted: Collection[str],
    notes: Notes,
    of_topic: RecordFormat = _JSON,
    interval: int | None = None,
) -> Contents:
    """Finds a file's format and columns, and starts reading its batches.

    `wanted` are the names of columns that will be looked for, which help to find a header.

    A file that can be the topic's own records is read as those. `interval` is the stream's, for `nem12`.
    """
    data = decompressed(stream)
    if data.peek().startswith(MAGIC) or choices.format == "xlsx":
        return workbook(data.read(), choices, wanted, notes)
    if data.peek().startswith(PARQUET_MAGIC) or choices.format == "parquet":
        return parquet(data)
    chunks = text_chunks(data, choices.encoding, notes)
    head = next(chunks, "")
    chunks = chain([head], chunks)
    kind = choices.format or ("csv" if choices.separator else _format_of(head))
    if kind in ("json", "jsonl"):
        # People call both kinds JSON.
        by_line = kind == "jsonl" or _format_of(head) == "jsonl"
        contents = json_lines(chunks) if by_line else json_values(chunks)
        return log_inside(contents, of_topic.inside) if of_topic.inside else contents
    if kind == "w3c":
        return w3c_log(head, chunks, notes)
    if kind == "alb":
        return alb_log(chunks)
    if kind == "nem12":
        return nem12(head, chunks, interval, notes)
    assert kind in ("csv", "tsv", "log"), f"the format {kind} has no reader"
    layout = of_topic.delimited
    if layout and kind != "log" and not (choices.separator or choices.header) and has_raw_lines(head, layout):
        return raw_lines(head, chunks, layout, 1 + max((layout.place(name) or 0 for name in wanted), default=0))
    return access_log(head, chunks, wanted) if kind == "log" else delimited(chunks, choices, wanted, notes)


def _format_of(head: str) -> str:
    lines = [line for line in head.split("\n", 200)[:200] if line.strip() and not line.startswith(("#", "//"))]
    if _ARRAY.match(head):
        return "json"
    objects = [line for line in lines if _OBJECT.match(line)]
    if lines and _OBJECT.match(lines[0]) and not _is_json(lines[0]):
        whole = sum(_is_json(line) for line in objects if line.startswith("{"))
        return "jsonl" if whole else "json"
    if any(map(_is_json, objects[:20])):
        return "jsonl"
    if is_w3c(head):
        return "w3c"
    if is_nem12(lines):
        return "nem12"
    for kind, parse in (("log", parse_line), ("alb", alb_row)):
        if sum(parse(line) is not None for line in lines) >= max(1, len(lines) / 10):
            return kind
    if head.startswith("%PDF-") or len(_CONTROL.findall(head[:2000])) > max(4, len(head[:2000]) / 25):
        raise FileError("this is not text. Give JSON, CSV, a log, xlsx or Parquet, and unpack any archive.")
    return "csv"


def _is_json(line: str) -> bool:
    try:
        json.loads(line.removesuffix(","))
    except (ValueError, RecursionError):
        return False
    return True
