"""Parses and checks a request's members, as docs/questions.md describes them."""

import codecs
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct, field

from sketchstream_topologies.decoding.limits import MAX_DEPTH, json_is_too_deep
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.query.ask import KeyValue, Members
from sketchstream_topologies.times.lengths import MINUTE, SECOND, parse_length
from sketchstream_topologies.validation import ValidationError, at, checked, names_of, refuse_unknown

MAX_TIMEOUT = 5 * MINUTE
MAX_REQUEST_BYTES = 65_536
_EXAMPLE = '{"stream": "clickstream", "ask": "count"}'


class Scope(Struct, kw_only=True, forbid_unknown_fields=True):
    """The members that say which events a question is about."""

    window: str | None = None
    start: str | int | float | None = field(default=None, name="from")
    until: str | int | float | None = None
    where: dict[str, KeyValue | list[KeyValue]] | None = None


# The members that every request may have.
class Request(Scope, kw_only=True):
    stream: str
    ask: str
    of: str | list[str] | None = None
    measure: str | None = None
    sketch: str | None = None
    every: str | None = None
    span: str | None = None
    by: str | list[str] | None = None
    filter: str | None = None
    compare: str | None = None
    confidence: Annotated[float, Meta(ge=0.5, le=0.999999)] = 0.95
    fresh: bool = False
    timeout: str | Annotated[float, Meta(ge=0)] = "10s"
    id: str | int | None = None
    reply_to: str | None = None

    @property
    def wait(self) -> float:
        """The seconds that `fresh` may wait."""
        with at("timeout"):
            length = parse_length(self.timeout, zero=True) if isinstance(self.timeout, str) else self.timeout * SECOND
            if length > MAX_TIMEOUT:
                raise ValueError("the longest is 5m; ask again after that")
        return length / SECOND


class SqlRequest(Struct, kw_only=True, forbid_unknown_fields=True):
    """One SELECT in DuckDB's dialect, in which each stream is a table."""

    sql: str
    confidence: Annotated[float, Meta(ge=0.5, le=0.999999)] = 0.95
    fresh: bool = False
    timeout: str | Annotated[float, Meta(ge=0)] = "10s"
    id: str | int | None = None
    reply_to: str | None = None
    timezone: str | None = None
    # Ignored, so that a client may send it with every request.
    stream: str | None = None


def bad_request(error: ValidationError) -> RequestError:
    return RequestError("bad_request", str(error))


def decode_request(message: bytes | None) -> Any:
    if len(message or b"") > MAX_REQUEST_BYTES:
        raise RequestError("too_large", f"a request has at most {MAX_REQUEST_BYTES:,} bytes; ask about fewer groups")
    if json_is_too_deep(message or b""):
        raise RequestError("bad_request", f"a request is nested at most {MAX_DEPTH} deep; send one such as {_EXAMPLE}")
    try:
        return msgspec.json.decode((message or b"").removeprefix(codecs.BOM_UTF8))
    except (ValueError, RecursionError) as error:
        raise RequestError(
            "bad_request", f"the request is not JSON ({error}); send an object such as {_EXAMPLE}"
        ) from None


def id_of(request: Any) -> str | int | None:
    """The id to answer under, however wrong the rest of the request is."""
    identity = request.get("id") if isinstance(request, dict) else None
    return identity if isinstance(identity, str | int) and not isinstance(identity, bool) else None


def split_request(data: Any, all_members: list[str]) -> tuple[Request, dict[str, Any]]:
    """The members that every request may have, and the rest. A null member counts as absent."""
    if not isinstance(data, dict):
        raise ValidationError("", f"a request is a JSON object, such as {_EXAMPLE}")
    general = names_of(Request)
    refuse_unknown(data, [*general, *all_members], "member")
    given = {name: value for name, value in data.items() if value is not None}
    request = checked({name: value for name, value in given.items() if name in general}, Request)
    return request, {name: value for name, value in given.items() if name not in general}


def own_members(given: dict[str, Any], ask: str, members: type[Members]) -> Members:
    """Checks the members that belong to the ask, and returns them as its struct.

    A member that means nothing to the ask is refused, since ignoring it would answer another question.

    `k` only ever shortens a list, so it is let through.
    """
    own = names_of(members)
    for name in given.keys() - {*own, "k"}:
        raise ValidationError(name, f"{ask} has no use for this; its own members are: {', '.join(own) or 'none'}")
    return checked({name: value for name, value in given.items() if name in own}, members)
