"""Reads the W3C logs of IIS, CloudFront and others, and the logs of AWS's load balancers, as tables for `formats`.

Each table has columns that are named as the built-in clickstream reads them.
"""

import math
import re
from collections.abc import Iterable, Iterator

from sketchstream.files.batches import MAX_ROW_LENGTH, TOO_LARGE, Contents, FileError, Notes
from sketchstream.files.chunks import line_blocks
from sketchstream.files.headers import Layout
from sketchstream.files.tables import table_batch
from sketchstream_topologies.decoding.access_log import NO_URL, client_in, fields_in, request_parts
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.values import as_number

_FIELDS = re.compile(r"^#fields[:\t][ \t]*(\S.*)", re.IGNORECASE | re.MULTILINE)
_DATE = re.compile(r"#(?:start-)?date:\s*(\S+)", re.IGNORECASE)
_W3C_FIELD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
# For each of clickstream's fields, the W3C fields that may have it. The first that a log has counts.
_W3C_NAMES = {
    "ts": ("time", "date"),
    "visitor_id": ("c-ip", "c-dns", "x-forwarded-for", "cs(x-forwarded-for)"),
    "url": ("cs-uri-stem", "cs-uri-path", "cs-uri", "cs-url"),
    "referrer": ("cs(referer)", "cs(referrer)"),
    "status": ("sc-status",),
    "bytes": ("sc-bytes", "bytes"),
    "latency_ms": ("time-taken",),
}

_ALB_COLUMNS = ["ts", "visitor_id", "method", "url", "protocol", "status", "bytes", "latency_ms", "user_agent"]
_ALB_COLUMNS += ["host", "type", "elb", "target", "target_status", "received_bytes"]
# A Classic Load Balancer's lines lack the type.
_ALB_LINE = re.compile(
    r"(?:([a-z0-9]++) )?(\d{4}-\d\d-\d\dT\S++) (\S++) (\S++) (\S++) ([-\d.]++) ([-\d.]++) ([-\d.]++) (\d++|-) (\d++|-) "
    r'(\d++|-) (\d++|-) "((?:[^"]++|"(?! "|$))*+)"(?: (.*))?$'
)
_ORIGIN = re.compile(r"[a-z]+://([^/?]*)")
_NOT_AN_ALB_LINE = Rejection("invalid_log_line", "the line is not in the format of a load balancer's log")


def is_w3c(head: str) -> bool:
    """`#Fields: a, b` is a comment above a CSV."""
    return bool((found := _FIELDS.search(head, 0, 20_000)) and "," not in found[1])


def w3c_log(head: str, chunks: Iterable[str], notes: Notes) -> Contents:
    """`chunks` begin with `head`. The columns are those that it names, and then clickstream's."""
    own = list(dict.fromkeys(name for names in _FIELDS.findall(head) for name in names.split()))
    if not own:
        raise FileError("no line begins with #Fields:, which names the columns of a W3C log. Check --format.")
    added = [name for name in _W3C_NAMES if name not in own]
    layout, reader = Layout(0, [*own, *added]), _W3cLines([*own, *added], added, notes)
    batches = (table_batch(enumerate(map(reader.row, lines), first), layout) for first, lines in line_blocks(chunks))
    renamed = [name for name in own if any(name.lower() in _W3C_NAMES[field] for field in added)]
    return Contents("w3c", layout.names, batches, layout.headings, renamed=renamed)


class _W3cLines:
    """A reader of a W3C log's lines in order. A server names the fields each time it starts, and may change them."""

    def __init__(self, columns: list[str], added: list[str], notes: Notes) -> None:
        self._columns, self._added, self._notes = [name.lower() for name in columns], added, notes
        self._names: list[str] = []
        self._sources: dict[str, str] = {}
        self._date = ""

    def row(self, line: str) -> list[str] | Rejection:
        if line.startswith("#") or not line.strip():
            self._directive(line)
            return []
        if len(line) > MAX_ROW_LENGTH:
            return TOO_LARGE
        cells = line.split("\t") if "\t" in line.strip() else line.split()
        if '"' in line and ("\t" not in line or len(cells) != len(self._names)):
            cells = [plain or quoted.replace('""', '"') for quoted, plain in _W3C_FIELD.findall(line)]
        if len(cells) != len(self._names):
            return Rejection("invalid_log_line", f"the line has {len(cells)} fields, and #Fields {len(self._names)}")
        found = dict(zip(self._names, cells, strict=True))
        found |= {field: found[name] for field, name in self._sources.items()}
        if "ts" in self._sources:
            found["ts"] = f"{found.get('date', self._date)} {found.get('time', '00:00')}Z"
        if "visitor_id" in self._sources:
            found["visitor_id"] = client_in(found["visitor_id"])
        if "latency_ms" in self._sources:
            # The standard has seconds with a fraction, and IIS whole milliseconds.
            unit, factor = ("seconds", 1000) if "." in found["latency_ms"] else ("milliseconds", 1)
            if found["latency_ms"] != "-":
                found["latency_ms"] = f"{as_number(found['latency_ms']) * factor:.15g}"
                self._notes[unit] = f"time-taken with{'out' * (factor == 1)} a decimal point was read as {unit}"
        return [found.get(name, "") for name in self._columns]

    def _directive(self, line: str) -> None:
        if date := _DATE.match(line):
            self._date = date[1]
        elif fields := _FIELDS.match(line):
            self._names = fields[1].lower().split()
            pairs = ((field, name) for field in self._added for name in reversed(_W3C_NAMES[field]))
            self._sources = {field: name for field, name in pairs if name in self._names}


def alb_log(chunks: Iterable[str]) -> Contents:
    layout = Layout(0, _ALB_COLUMNS)

    def rows(lines: list[str]) -> Iterator[list[str] | Rejection]:
        for line in lines:
            yield (
                TOO_LARGE if len(line) > MAX_ROW_LENGTH else alb_row(line) or (_NOT_AN_ALB_LINE if line.strip() else [])
            )

    batches = (table_batch(enumerate(rows(lines), first), layout) for first, lines in line_blocks(chunks))
    return Contents("alb", layout.names, batches, layout.headings)


def alb_row(line: str) -> list[str] | None:
    """A text for each column, or None if it is no line of a load balancer's log."""
    if not (found := _ALB_LINE.match(line.strip())):
        return None
    kind, time, balancer, client, target, *seconds, status, target_status, received, sent, request, rest = found.groups(
        ""
    )
    method, url, protocol = request_parts(request)
    host = ""
    if origin := _ORIGIN.match(url):
        host, url = client_in(origin[1]), "/" + url[origin.end() :].removeprefix("/")
    # A step that never ended has -1.
    parts = list(map(as_number, seconds))
    latency = f"{sum(parts) * 1000:.12g}" if all(0 <= part < math.inf for part in parts) else ""
    agent = next(iter(fields_in(rest)), "")
    # It always has a port, which `client_in` could not tell from the end of an IPv6 address with no brackets.
    address = client.rpartition(":")[0].strip("[]") or client
    known = [time, address, method, url or NO_URL, protocol, status, sent, latency, agent]
    return [*known, host, kind, balancer, target, target_status, received]
