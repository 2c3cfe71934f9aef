"""The HTTP server's address, and who may ask there."""

import errno
import ipaddress
import re
import socket
from dataclasses import dataclass, field

from sketchstream.errors import SketchstreamError

_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+)):)?([0-9]{1,5})")
_LOOPBACK = "127.0.0.1"


def parse_address(text: str) -> tuple[str, int]:
    """The host and port in `text`.

    A port alone is on loopback. So is `localhost`, whatever a resolver would make of it.
    """
    parts = _ADDRESS.fullmatch(text)
    if not parts or int(parts[3]) > 65_535:
        raise ValueError(f"{text!r} is not an address; write it like 127.0.0.1:8080, [::1]:8080 or 0.0.0.0:8080")
    host = parts[1] or parts[2] or _LOOPBACK
    return _LOOPBACK if host.lower() == "localhost" else host, int(parts[3])


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


@dataclass(frozen=True, slots=True)
class Listener:
    """Where the HTTP server listens and what guards it, as `with_listener` reads them from the flags.

    `hosts` are further names that the server goes by, which matter only without a token.
    """

    host: str
    port: int
    token: str | None = field(default=None, repr=False)
    is_open: bool = False
    hosts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        address = ip_address(self.host)
        if not (self.token or self.is_open or (address and address.is_loopback)):
            raise ValueError(
                f"{self.host} is not a loopback address, so anyone who can reach it could read every answer. "
                "Set SKETCHSTREAM_HTTP_TOKEN or --http-token-file, or add --http-open if something else guards it."
            )

    def bind(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            return socket.create_server((self.host, self.port), family=family)
        except OSError as error:
            cause = {
                errno.EADDRINUSE: "the port is in use. Stop what has it, or choose another; port 0 takes a free one",
                errno.EACCES: "this user may not use that port. Choose one above 1023",
            }.get(error.errno or 0, "it is not an address of this machine. Check the host")
            raise SketchstreamError(f"Cannot serve HTTP on {_joined(self.host, self.port)}: {cause}.") from None


def url_of(bound: socket.socket) -> str:
    return f"http://{_joined(*bound.getsockname()[:2])}/"


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
