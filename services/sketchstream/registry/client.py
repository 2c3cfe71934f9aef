"""The Schema Registry's client, which fetches schemas by their ids.

Only the registry's own word that an id does not exist counts as that. It is never remembered, since the id may be given
out a moment later. Anything else that goes wrong is an outage.

What the agent does, by the registry's answer:

- Has the id: Keeps the schema, and does not ask again.
- Answers 404 with the error code 40403, or is too old for GUIDs: Rejects the record as `unknown_schema`, and asks again
  in the next batch that has the id.
- Has a schema that cannot be used: Rejects the record as `unusable_schema`.
- Is down, or answers anything else, such as 401, 403, 429, 5xx or a proxy's 404: Logs that once and waits, trying at
  least every 3 s.

While it waits, that stream stands still in that agent, and its answers are not `complete`. Other streams go on,
`/healthz` passes, and SIGTERM stops the agent at once.

A batch with more than 16 new ids is checked against the list from `GET /schemas`, so bytes of another format cost a few
requests and not one each. If the registry refuses that list, each id is asked for, 16 at a time.
"""

import asyncio
from base64 import b64encode
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Any, TypeVar
from urllib.parse import quote
from uuid import UUID

import aiohttp
import msgspec
from cachetools import LRUCache

from sketchstream.config.security import read_password, setting
from sketchstream.config.tls import tls_context
from sketchstream.errors import SketchstreamError
from sketchstream.registry.address import SETTING, RegistryAddress
from sketchstream_topologies.decoding.wire_records import (
    Registered,
    Schema,
    SchemaId,
    Schemas,
    parse_schema,
    refusing,
    schema_ids,
)

T = TypeVar("T")

_KEPT = 1024
_AT_ONCE = 16
_PAGE = 1000
_SECONDS = 10
_NO_SCHEMA, _NO_VERSION = (40403,), (40401, 40402)
# Has a Protobuf schema given as a descriptor and not as text. Some registries refuse it for other types.
_SERIALIZED = "format=serialized"


class RegistryDownError(SketchstreamError):
    """The registry gave no usable answer, so nothing can be concluded about the records. Asking later may help."""


class _RefusedError(RegistryDownError):
    """The registry refused, and will answer the same until somebody changes something."""


class _NoRouteError(_RefusedError):
    """A 404 that is not about a schema: from a proxy, or from a registry that lacks this part of the API."""


class _Reference(msgspec.Struct, frozen=True):
    """A subject and version, by which one schema refers to another."""

    subject: str
    version: int
    name: str = ""


class _Registered(msgspec.Struct, rename="camel"):
    """A schema as the registry returns it."""

    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Listed(_Reference, frozen=True, kw_only=True):
    """One entry in the registry's list of schemas."""

    id: int
    guid: UUID | None = None


class Registry:
    """A client of the Schema Registry that caches the schemas that it has parsed.

    The agent, the replay of dead letters and the sampling of a topic each open one with `connected`.
    """

    def __init__(self, address: RegistryAddress, session: aiohttp.ClientSession) -> None:
        self._address, self._session = address, session
        self._known: LRUCache[SchemaId, Schema] = LRUCache(_KEPT)

    async def schemas_for(self, values: Iterable[bytes | None]) -> Schemas:
        """Every schema that the records name and the registry has. Raises RegistryDownError."""
        wanted = schema_ids(values)
        found = {number: self._known[number] for number in wanted if number in self._known}
        new = [number for number in wanted if number not in found]
        # Bytes of another format look like thousands of ids. One list of all that exist saves a request for each.
        if len(new) > _AT_ONCE and (existing := await self._existing()):
            # Not every list has GUIDs.
            listed = set(map(type, existing))
            new[_AT_ONCE:] = [each for each in new[_AT_ONCE:] if each in existing or type(each) not in listed]
        for start in range(0, len(new), _AT_ONCE):
            some = new[start : start + _AT_ONCE]
            outcomes = await asyncio.gather(*map(self._schema, some), return_exceptions=True)
            for number, outcome in zip(some, outcomes, strict=True):
                if isinstance(outcome, BaseException):
                    raise outcome
                if outcome:
                    found[number] = self._known[number] = outcome
        return found

    async def _schema(self, named: SchemaId) -> Schema | None:
        path = f"/schemas/{'guids' if isinstance(named, UUID) else 'ids'}/{named}"
        try:
            registered = await self._get(path, _Registered, _NO_SCHEMA)
        except _NoRouteError:
            if not isinstance(named, UUID):
                raise
            # If it answers this, it is a registry from before GUIDs, and waiting would stop the stream for good.
            await self._get("/schemas/types", list[str])
            return None
        if registered and registered.schema_type == "PROTOBUF":
            registered = await self._get(f"{path}?{_SERIALIZED}", _Registered, _NO_SCHEMA)
        if registered is None:
            return None
        kind, found = registered.schema_type or "AVRO", list[Registered]()
        query = f"deleted=true&{_SERIALIZED}" if kind == "PROTOBUF" else "deleted=true"
        if kind != "JSON" and (lost := await self._gather_references(registered, query, set(), found)):
            return refusing(f"schema {named} refers to version {lost.version} of {lost.subject[:80]}, which is gone")
        return parse_schema(kind, registered.schema, found)

    async def _gather_references(
        self, of: _Registered, query: str, seen: set[_Reference], found: list[Registered]
    ) -> _Reference | None:
        """Adds each to `found` after those that it needs. Returns one that does not exist, if there is one."""
        for reference in of.references or ():
            if reference not in seen:
                seen.add(reference)
                path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}?{query}"
                if (named := await self._get(path, _Registered, _NO_VERSION)) is None:
                    return reference
                if lost := await self._gather_references(named, query, seen, found):
                    return lost
                found.append(Registered(reference.name, named.schema))
        return None

    async def _existing(self) -> set[SchemaId]:
        """The ids of all schemas. Empty if this registry does not list them, or not to us."""
        listed: set[_Listed] = set()
        offset = 0
        try:
            while page := await self._get(f"/schemas?deleted=true&offset={offset}&limit={_PAGE}", list[_Listed]):
                # Some registries ignore the offset, and list everything every time.
                if listed.issuperset(page):
                    break
                listed.update(page)
                offset += len(page)
        except _RefusedError:
            return set()
        return {each for entry in listed for each in (entry.id, entry.guid) if each is not None}

    async def _get(self, path: str, reply_type: type[T], absent: Sequence[int] = ()) -> T | None:
        """The decoded reply to a GET, or None if the registry answers with one of the error codes in `absent`."""
        url = self._address.url
        try:
            async with self._session.get(url + path, headers=self._headers(), allow_redirects=False) as response:
                status, body = response.status, await response.read()
        except (aiohttp.ClientError, OSError) as error:
            raise RegistryDownError(f"the Schema Registry at {url} {self._cause(error)}") from None
        try:
            if status == 200:
                return msgspec.json.decode(body, type=reply_type)
            if status == 404 and msgspec.json.decode(body, type=dict[str, Any]).get("error_code") in absent:
                return None
        except (ValueError, RecursionError):
            pass
        problem = f"the Schema Registry at {url} answered with the status {status}"
        if status == 429 or (status >= 500 and status != 501):
            raise RegistryDownError(problem)
        if status in (401, 403):
            raise _RefusedError(f"{problem}; check {SETTING}_USER, its password, and that it may read schemas")
        refusal = _NoRouteError if status == 404 else _RefusedError
        raise refusal(f"{problem}, and not as a registry would; check {SETTING}")

    def _headers(self) -> dict[str, str]:
        """A request's headers, with the login.

        The password's file is read each time, so that a new password needs no restart.
        """
        security, headers = self._address.security, {"Accept": "application/vnd.schemaregistry.v1+json, */*"}
        if security.user:
            try:
                login = f"{security.user}:{read_password(security) or ''}"
            except SketchstreamError as error:
                raise RegistryDownError(str(error)) from None
            headers["Authorization"] = f"Basic {b64encode(login.encode(errors='surrogateescape')).decode()}"
        return headers

    def _cause(self, error: Exception) -> str:
        """Why a request failed, in words. Never the error's own text, which may hold the request's headers."""
        if isinstance(error, aiohttp.ClientSSLError):
            return f"failed the TLS handshake; check {setting(self._address.security, 'ca_file')}"
        return "did not answer in time" if isinstance(error, TimeoutError) else "cannot be reached"


@asynccontextmanager
async def connected(address: RegistryAddress) -> AsyncIterator[Registry]:
    """Yields a client of the registry. It checks the files of the login, and asks the registry nothing yet."""
    read_password(address.security)
    connector = aiohttp.TCPConnector(ssl=tls_context(address.security) if address.url.startswith("https") else True)
    async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(total=_SECONDS)) as session:
        yield Registry(address, session)
