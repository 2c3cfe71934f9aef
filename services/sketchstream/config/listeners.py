"""The addresses of the HTTP and MySQL servers, and what guards each."""

import errno
import ipaddress
import re
import socket
import ssl
from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

from sketchstream.config.access import Access
from sketchstream.config.tls import load_certificate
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


@dataclass(frozen=True)
class _Listener:
    host: str
    port: int
    access: Access = field(default_factory=Access)

    protocol: ClassVar[str]

    def _require_guard(self, alternative: str = "") -> None:
        address = ip_address(self.host)
        if not (self.access.is_required or (address and address.is_loopback)):
            raise ValueError(
                f"{self.host} is not a loopback address, so anyone who can reach it could read every answer. "
                f"Set SKETCHSTREAM_HTTP_TOKEN, --http-token-file or --access{alternative}."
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
            raise SketchstreamError(
                f"Cannot serve {self.protocol} on {_joined(self.host, self.port)}: {cause}."
            ) from None


@dataclass(frozen=True)
class HttpListener(_Listener):
    """Where the HTTP server listens and what guards it, as `with_listeners` reads them from the flags.

    `hosts` are further names that the server goes by, which matter only without a token.
    """

    is_open: bool = False
    hosts: tuple[str, ...] = ()

    protocol = "HTTP"

    def __post_init__(self) -> None:
        if not self.is_open:
            self._require_guard(", or add --http-open if something else guards it")


@dataclass(frozen=True)
class MysqlListener(_Listener):
    """The same for the MySQL server. The certificate's file may hold its key too."""

    cert_file: str | None = None
    key_file: str | None = None

    protocol = "MySQL"

    def __post_init__(self) -> None:
        self._require_guard()
        if self.key_file and not self.cert_file:
            raise ValueError("there is a key and no certificate. Add --mysql-cert-file.")
        self.tls()

    def tls(self) -> ssl.SSLContext | None:
        """From the files as they are now, so that a renewed certificate needs no restart."""
        if not self.cert_file:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        load_certificate(context, self.cert_file, self.key_file, "--mysql-cert-file", "--mysql-key-file")
        return context


Listener: TypeAlias = HttpListener | MysqlListener


def address_of(bound: socket.socket) -> str:
    return _joined(*bound.getsockname()[:2])


def url_of(bound: socket.socket) -> str:
    return f"http://{address_of(bound)}/"


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
