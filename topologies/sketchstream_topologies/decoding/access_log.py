"""Parses the common and combined log formats of Apache and nginx, for topics and files."""

import re

# Named as the built-in clickstream reads them. The client's address stands for the visitor.
COLUMNS = (
    "visitor_id",
    "ident",
    "user",
    "ts",
    "method",
    "url",
    "protocol",
    "status",
    "bytes",
    "referrer",
    "user_agent",
)

# The fields after the user agent go by their numbers, from 12.
MOST_COLUMNS = 64
NO_URL = "-"

_QUOTED = r'"((?:[^"\\]++|\\.)*+)"'
# Old servers did not escape a quote in the request.
_LINE = re.compile(
    r'(?>((?:[^\[]*+\[)+?)(\d[^\]]{10,40})\] ")'
    rf'((?:[^"]++|"(?! (?:\d{{3}}|-) ))*+)" (\d{{3}}|-) (\d++|-)(?: {_QUOTED}(?: {_QUOTED})?)?(?:\s|$)'
)
# nginx joins the values of several upstreams with ", " or " : ", also outside quotes.
_FIELD = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|\[[^\[\]"]*+\]|, | : |[^\s"])++')
_WITH_PORT = re.compile(r"\[([^\]]+)\](?::\d+)?|([^:]+|::ffff:[\d.]+):\d+")
_ADDRESSES = re.compile(r"(?:(?:\d+\.){3}\d+(?::\d+)?|\[?[\da-fA-F]*:[\da-fA-F]*:[^\s,]*|unknown),")
_METHOD = re.compile("[A-Z][A-Z_-]*")


def place_of(source: str) -> int | None:
    """Where a column is, by its name or else by its number from 1."""
    if source in COLUMNS:
        return COLUMNS.index(source)
    is_number = source.isascii() and source.isdigit() and len(source) < 9
    return int(source) - 1 if is_number and 1 <= int(source) <= MOST_COLUMNS else None


def parse_line(line: str, width: int = len(COLUMNS)) -> list[str] | None:
    """A text for each of the first `width` columns, and at least for `COLUMNS`. None if it is no line of a log."""
    line = line.strip()
    found = _LINE.match(line)
    if not found or len(words := found[1][:-1].split()) < 3:
        return None
    _, time, request, status, size, referrer, agent = found.groups("")
    client, ident, user = words if len(words) == 3 else _who(words)
    cells = [client_in(client), ident, user, time, *request_parts(request), status, size, referrer, agent]
    if width > len(cells):
        cells += [client_in(each) if _ADDRESSES.match(each) else each for each in fields_in(line[found.end() :])]
        return cells[:width] + [""] * (width - len(cells))
    return cells


def _who(words: list[str]) -> tuple[str, str, str]:
    """The client, ident and user, where a host or a shipper's prefix comes first, or one of them has spaces.

    Hardly a server asks for an ident, so the first dash marks its place, or the second if the client is a dash too.
    """
    ident = words.index("-", 1) if "-" in words[1:-1] else len(words) - 2
    ident += words[ident + 1 :] == ["-", "-"]
    first = ident - 1
    while first and words[first - 1].endswith(","):
        first -= 1
    return "".join(words[first:ident]), words[ident], " ".join(words[ident + 1 :])


def client_in(addresses: str) -> str:
    """The first known address of a list such as X-Forwarded-For, without its port."""
    if "," in addresses or '"' in addresses:
        listed = [each.strip(' "+') for each in addresses.split(",")]
        addresses = next((each for each in listed if each not in ("", "-", "unknown")), "-")
    found = _WITH_PORT.fullmatch(addresses) if ":" in addresses else None
    return (found[1] or found[2]) if found else addresses


def request_parts(request: str) -> tuple[str, str, str]:
    """The method, URL and protocol. A request that names no URL, such as a TLS handshake, has NO_URL."""
    method, _, rest = request.partition(" ")
    url, _, protocol = rest.rpartition(" ")
    if protocol.startswith("HTTP/") and method.isalpha():
        return method, url.strip() or NO_URL, protocol
    if not _METHOD.fullmatch(method):
        return "", NO_URL, ""
    return (method, url or NO_URL, protocol) if protocol.startswith("HTTP/") else (method, rest.strip() or NO_URL, "")


def fields_in(text: str) -> list[str]:
    """The fields between spaces. One may be in quotes or brackets."""
    return [each[1:-1] if each[0] == '"' == each[-1] else each for each in _FIELD.findall(text)]
