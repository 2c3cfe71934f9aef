"""Parses the URL in SKETCHSTREAM_REDIS, for `connect`.

Nothing of a URL that does not parse is ever repeated, since any part of it may belong to a password.
"""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from sketchstream.errors import SketchstreamError

_HOST = r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::\d{1,5})?"
_LOGIN = r"(?:(?P<user>[^:/?#@]*)(?::(?P<password>[^/?#]*))?@)?"
_DATABASE, _OPTIONS = r"(?:/(?P<db>\d{1,9})?)?", r"(?:\?(?P<options>[^#]*))?"
_FORMS = (
    rf"(?P<scheme>rediss?)://{_LOGIN}(?P<hosts>{_HOST}){_DATABASE}{_OPTIONS}",
    rf"(?P<scheme>rediss?\+sentinel)://{_LOGIN}(?P<hosts>{_HOST}(?:,{_HOST})*)/(?P<name>[\w.-]+){_DATABASE}{_OPTIONS}",
    rf"(?P<scheme>rediss?\+cluster)://{_LOGIN}(?P<hosts>{_HOST}(?:,{_HOST})*){_DATABASE}{_OPTIONS}",
    rf"(?P<scheme>unix)://{_LOGIN}(?P<path>/[^?#@]+){_OPTIONS}",
)
_SENTINEL_OPTIONS = ("sentinel_user", "sentinel_password", "sentinel_password_file")


@dataclass(frozen=True, slots=True)
class RedisUrl:
    """A Redis URL in its parts, as `parse_url` returns it. `shown` is the URL without secrets, for messages.

    With `master`, the addresses are those of sentinels. With `path` there are none.
    """

    shown: str
    has_tls: bool
    addresses: list[tuple[str, int]]
    path: str | None
    master: str | None
    db: int
    user: str | None = field(repr=False)
    password: str | None = field(repr=False)
    options: dict[str, str] = field(repr=False)

    @property
    def is_cluster(self) -> bool:
        return self.shown.partition(":")[0].endswith("+cluster")

    def rewritten(self, *, cluster: bool) -> str:
        """The URL to suggest when the server turns out to be of the other kind. It has no login."""
        hosts = ",".join(f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.addresses)
        scheme = "rediss" if self.has_tls else "redis"
        return f"{scheme}+cluster://{hosts or 'HOST:PORT'}" if cluster else f"{scheme}://{hosts.split(',')[0]}/0"


def parse_url(text: str) -> RedisUrl:
    match = next(filter(None, (re.fullmatch(form, text.strip(), re.ASCII | re.IGNORECASE) for form in _FORMS)), None)
    if match is None:
        raise _malformed()
    parts = {name: value for name, value in match.groupdict().items() if value}
    scheme, master = parts["scheme"].lower(), parts.get("name")
    pairs = [pair.partition("=") for pair in parts.get("options", "").split("&") if pair]
    options = {name: unquote(value) for name, _, value in pairs}
    allowed = _SENTINEL_OPTIONS if master else ("db",)
    if options.keys() - allowed or len(options) < len(pairs):
        raise SketchstreamError(
            f"The URL in SKETCHSTREAM_REDIS or --redis has an unknown or repeated option. It can have only "
            f"{', '.join(allowed)}. Passwords and certificates have settings of their own, listed by --help."
        )
    db = options.pop("db", parts.get("db", "0"))
    addresses = [_address(each, 26379 if master else 6379) for each in parts.get("hosts", "").split(",") if each]
    if not re.fullmatch(r"[0-9]{1,9}", db) or db != parts.get("db", db) or any(port > 65535 for _, port in addresses):
        raise _malformed()
    if (is_cluster := scheme.endswith("+cluster")) and int(db):
        raise SketchstreamError(
            "A Redis Cluster has only database 0. Take the number out of SKETCHSTREAM_REDIS or --redis, and keep "
            "deployments apart with SKETCHSTREAM_PREFIX."
        )
    place = parts.get("path") or "/".join(filter(None, [parts["hosts"], master, None if is_cluster else db]))
    user, password, path = (unquote(parts[name]) if name in parts else None for name in ("user", "password", "path"))
    has_tls = scheme.startswith("rediss")
    return RedisUrl(f"{scheme}://{place}", has_tls, addresses, path, master, int(db), user, password, options)


def _address(text: str, default_port: int) -> tuple[str, int]:
    host, colon, port = text.rpartition(":")
    return (host.strip("[]"), int(port)) if colon and port.isdigit() else (text.strip("[]"), default_port)


def _malformed() -> SketchstreamError:
    return SketchstreamError(
        "SKETCHSTREAM_REDIS or --redis is not a URL such as redis://HOST:6379/0, rediss://HOST:6379/0, "
        "redis+cluster://HOST:6379,HOST:6379 or redis+sentinel://HOST:26379,HOST:26379/NAME/0. Percent-encode a "
        "password in it, or move the password to SKETCHSTREAM_REDIS_PASSWORD."
    )
