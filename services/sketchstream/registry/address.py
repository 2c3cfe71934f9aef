"""Where the Schema Registry is, and how to log in."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from urllib.parse import unquote, urlsplit

from sketchstream.config.security import CERTIFICATES, Security, refuse, setting
from sketchstream.errors import SketchstreamError
from sketchstream_topologies.definition.topology import Topology

SETTING = "SKETCHSTREAM_SCHEMA_REGISTRY"


@dataclass(frozen=True, kw_only=True)
class RegistrySecurity(Security):
    """The login and certificate files for the Schema Registry."""

    _server = "schema_registry"


@dataclass(frozen=True, slots=True)
class RegistryAddress:
    """The Schema Registry's URL and login, as `with_registry` reads them from the flags.

    `url` has no user or password in it, so that messages may repeat it.
    """

    url: str
    security: RegistrySecurity

    @classmethod
    def parse(cls, text: str, security: RegistrySecurity) -> "RegistryAddress":
        try:
            parts = urlsplit(text.strip())
            # A password with an unescaped / or ? in it ends up in the path or the query.
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
            if parts.query or parts.fragment or "@" in parts.path or "," in parts.hostname:
                raise ValueError
        except ValueError:
            raise SketchstreamError(
                f"{SETTING} or --schema-registry is not one URL. Write it like https://registry.example:8081, "
                f"and put a login in {SETTING}_USER and {SETTING}_PASSWORD."
            ) from None
        if parts.username:
            refuse(security, ("user", "password", "password_file"), "the URL has a login", "Take that out of the URL")
            security = replace(security, user=unquote(parts.username), password=unquote(parts.password or ""))
        if not security.user:
            refuse(security, ("password", "password_file"), "there is no user", f"Set {setting(security, 'user')}")
        if parts.scheme == "http":
            refuse(security, CERTIFICATES, "the URL has no TLS", "Begin it with https://")
        return cls(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}", security)


def require_registry(address: RegistryAddress | None, topologies: Iterable[Topology]) -> None:
    for topology in topologies:
        if topology.format.needs_schemas and address is None:
            raise SketchstreamError(
                f"The format of {topology.stream} is {topology.format.name}, which needs a Schema Registry. "
                f"Set {SETTING} or --schema-registry to its URL."
            )
