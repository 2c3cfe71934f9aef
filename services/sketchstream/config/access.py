"""Who may ask over HTTP and MySQL, and about what: the single token, and the teams in the file of `--access`."""

import hashlib
import hmac
import logging
import re
import tomllib
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from msgspec import Struct

from sketchstream.errors import SketchstreamError
from sketchstream_topologies.errors import RequestError, quoted
from sketchstream_topologies.validation import ValidationError, at, checked, names_of, refuse_unknown

log = logging.getLogger(__name__)
T = TypeVar("T")

TOKEN_FORM = re.compile(r"[!-~]{1,4096}")
TOKEN_ADVICE = "must be one word of printable ASCII. Make one with `openssl rand -hex 32`"


@dataclass(frozen=True, slots=True)
class Grant:
    """What one token may read. With no `streams`, that is every stream. `rows` allows it single events."""

    team: str | None = None
    streams: frozenset[str] | None = None
    rows: bool = True

    def allows(self, stream: str) -> bool:
        return self.streams is None or stream in self.streams

    def visible(self, by_stream: Mapping[str, T]) -> dict[str, T]:
        """Those that it allows. Raises RequestError if that leaves none."""
        if found := {stream: each for stream, each in by_stream.items() if self.allows(stream)}:
            return found
        raise RequestError("forbidden", "this server has none of this token's streams; check `streams` in --access")


EVERYTHING = Grant()
# Answers a decoded request for one who has that grant. A failure is an answer too.
Answer: TypeAlias = Callable[[Any, Grant], Awaitable[dict[str, Any]]]


class TeamTable(Struct, kw_only=True):
    """One team in the file of `--access`."""

    token: str
    streams: list[str]
    rows: bool = False


@dataclass(slots=True)
class Access:
    """The tokens that a server takes. With neither a `token` nor a `file`, anybody may read everything.

    Each use looks whether the file has changed. If it can no longer be read, the last good one stays in force.
    """

    token: str | None = field(default=None, repr=False)
    file: Path | None = None
    _teams: dict[str, Grant] = field(default_factory=dict, init=False, repr=False)
    _version: object = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.file:
            self._version, self._teams = _version_of(self.file), _read(self.file, self.token)

    @property
    def is_required(self) -> bool:
        return bool(self.token or self.file)

    def grants(self) -> dict[str, Grant]:
        """By token."""
        if self.file and (version := _version_of(self.file)) != self._version:
            self._version = version
            try:
                self._teams = _read(self.file, self.token)
                log.info("The file of --access has changed. Its teams are now: %d.", len(self._teams))
            except SketchstreamError as error:
                log.error("%s Until then, the tokens stay as they were.", error)
        return self._teams | ({self.token: EVERYTHING} if self.token else {})

    def grant(self, given: str) -> Grant | None:
        """What that token may read now, if anything."""
        if not self.is_required:
            return EVERYTHING
        theirs = _digest(given)
        matches = [grant for token, grant in self.grants().items() if hmac.compare_digest(_digest(token), theirs)]
        return next(iter(matches), None)


def _digest(token: str) -> bytes:
    """Digests have one length, so the time taken to compare them does not reveal the token's."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _version_of(file: Path) -> object:
    """It follows links, by which Kubernetes swaps a Secret's files."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _read(file: Path, single: str | None) -> dict[str, Grant]:
    """No message has a token, or the file's name, which may be a token given in the wrong place."""
    try:
        return _teams(tomllib.loads(file.read_text("utf-8-sig")), single)
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except UnicodeDecodeError:
        problem = "is not in UTF-8"
    except tomllib.TOMLDecodeError as error:
        problem = f"is not TOML: {error}"
    except ValidationError as error:
        problem = f"is wrong at {error}"
    raise SketchstreamError(f"The file of --access {problem.rstrip('.')}. Put that right.")


def _teams(tables: dict[str, Any], single: str | None) -> dict[str, Grant]:
    found: dict[str, Grant] = {}
    for team, table in tables.items():
        with at(team):
            if not isinstance(table, dict):
                raise ValueError("each team is a table, such as [growth], with `token` and `streams` under it")
            refuse_unknown(table, names_of(TeamTable))
            if not isinstance(token := table.get("token"), str) or not TOKEN_FORM.fullmatch(token):
                raise ValidationError("token", f"this is required, and {TOKEN_ADVICE}")
            if token in found or token == single:
                owner = f"that of {quoted(found[token].team)}" if token in found else "the single token"
                raise ValidationError("token", f"this is {owner} too; give each its own")
            entry = checked(table, TeamTable)
            found[token] = Grant(team, frozenset(entry.streams), entry.rows)
    return found
