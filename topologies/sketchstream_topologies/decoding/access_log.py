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

_QUOTED = r'"((?:[^"\\]++|\\.)*+)"'
# A virtual host may come first, and anything may follow. Old servers did not escape a quote in the request.
_LINE = re.compile(
    r"(?:\S++ )??(\S++) (\S++) (\S++) \[(\d[^\]]{10,40})\] "
    rf'"((?:[^"]++|"(?! (?:\d{{3}}|-) ))*+)" (\d{{3}}|-) (\d++|-)(?: {_QUOTED}(?: {_QUOTED})?)?(?:\s|$)'
)


def parse_line(line: str) -> list[str] | None:
    """A text for each of `COLUMNS`, or None. A request that names no URL, such as a TLS handshake, leaves it empty."""
    found = _LINE.match(line.strip())
    if not found:
        return None
    client, ident, user, time, request, status, size, referrer, agent = found.groups("")
    method, _, rest = request.partition(" ")
    url, _, protocol = rest.rpartition(" ")
    if not protocol.startswith("HTTP/"):
        url, protocol = rest, ""
    if not (method.isalpha() and method.isupper()):
        method = url = protocol = ""
    return [client, ident, user, time, method, url, protocol, status, size, referrer, agent]
