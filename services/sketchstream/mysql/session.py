"""One client's statements. Those about the session are answered here, and any other goes to the SQL engine.

mysql-mimic's own session is not used: it would parse users' text in the server, and run some of it as Python.
"""

import asyncio
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mysql_mimic.results import ResultSet
from mysql_mimic.session import BaseSession

from sketchstream.config.access import Access, Answer, Grant
from sketchstream.mysql.catalogue import LIKE, catalogue, matching, require_database
from sketchstream.mysql.errors import WARNING_NUMBER, refusal
from sketchstream.mysql.login import Login
from sketchstream.mysql.results import plain_table, result_set
from sketchstream.mysql.text import NAME, STRING, checked_text, in_our_dialect, literal, outside_quotes, split, unquoted
from sketchstream.mysql.variables import VERSION, Variables
from sketchstream_topologies.sql.information_schema import DATABASE
from sketchstream_topologies.sql.messages import TableSchema

_FLAGS = re.IGNORECASE | re.DOTALL
# What a statement may ask of its session.
_OF_SESSION = re.compile(
    r"@@(?:(?:session|global|local)\.)?(?P<variable>\w+)"
    r"|(?<![\w.])(?P<function>database|schema|version|connection_id|(?:current_|session_|system_)?user)\s*+\(\s*+\)",
    _FLAGS,
)
_ITEM = re.compile(
    rf"(?P<value>{_OF_SESSION.pattern}|\d{{1,18}})(?:\s++(?:as\s++)?(?P<alias>{NAME}|{STRING}))?", _FLAGS
)
_ONLY_ITEMS = re.compile(r"select\s++(.*?)(?:\slimit\s++1)?", _FLAGS)
_SET = re.compile(r"set\s++(.*)", _FLAGS)
_USE = re.compile(rf"use\s++({NAME})", _FLAGS)
_KILL = re.compile(r"kill\s++(?:(query)\s++|connection\s++)?(\d{1,10})", _FLAGS)
_TRANSACTION = re.compile(
    r"(begin|commit|rollback)(\s++work)?|start\s++transaction(\s++read\s++(only|write))?|", _FLAGS
)
_WARNINGS = re.compile(r"show\s++warnings(\s++limit\s++\d+)?", _FLAGS)
_VARIABLES = re.compile(
    rf"show\s++(?:(?:session|global)\s++)?(?P<what>variables|status){LIKE}(?:\s++where\s(?P<where>.*))?", _FLAGS
)


@dataclass
class Service:
    """What all the sessions of a server share. `sessions` has them by their connections' ids."""

    access: Access
    schemas: Mapping[str, TableSchema]
    answer: Answer
    sessions: dict[int, "Session"] = field(default_factory=dict)


class Session(BaseSession):
    """The state of one connection. Its token is checked again at each statement."""

    variables: Variables

    def __init__(self, service: Service, number: int, login: Login, connection: "asyncio.Task[Any]") -> None:
        self._service, self.number, self._connection = service, number, connection
        self.username, self.token = login
        self._asking: asyncio.Future[dict[str, Any]] | None = None
        self.start_afresh()

    def start_afresh(self) -> None:
        self.variables, self.warnings = Variables(), list[str]()

    def grant(self) -> Grant:
        grant = self._service.access.grant(self.token)
        if grant is None:
            raise refusal("unauthorized", "this connection's token is no longer valid; connect with the new one")
        return grant

    def schemas(self) -> list[TableSchema]:
        grant = self.grant()
        return [schema for stream, schema in self._service.schemas.items() if grant.allows(stream)]

    async def use(self, database: str) -> None:
        require_database(database)

    async def handle_query(self, sql: str, attrs: dict[str, str]) -> ResultSet | None:
        schemas, sql = self.schemas(), in_our_dialect(checked_text(sql))
        if _WARNINGS.fullmatch(sql):
            return plain_table(["Level", "Code", "Message"], [["Warning", WARNING_NUMBER, w] for w in self.warnings])
        if found := self._of_session(sql):
            return found
        self.warnings = []
        if match := _SET.fullmatch(sql):
            self.warnings = [f"ignored: {name} has no effect here" for name in self.variables.assign(match[1])]
        elif match := _USE.fullmatch(sql):
            await self.use(unquoted(match[1]))
        elif match := _KILL.fullmatch(sql):
            self._kill(int(match[2]), only_query=bool(match[1]))
        elif match := _VARIABLES.fullmatch(sql):
            return self._variables(match)
        elif not _TRANSACTION.fullmatch(sql):
            return catalogue(sql, schemas) or await self._ask(sql)
        return None

    def _value(self, match: re.Match[str]) -> Any:
        if name := match["variable"]:
            return len(self.warnings) if name.lower() == "warning_count" else self.variables.value_of(name)
        known = {"database": DATABASE, "schema": DATABASE, "version": VERSION, "connection_id": self.number}
        return known.get(match["function"].lower(), f"{self.username}@%")

    def _of_session(self, sql: str) -> ResultSet | None:
        """A SELECT of only variables and the like. Drivers connect with these, so they never wait for an engine."""
        select = _ONLY_ITEMS.fullmatch(sql)
        found = [_ITEM.fullmatch(part.strip()) for part in split(select[1], ",")] if select else [None]
        items = [item for item in found if item]
        if len(items) < len(found):
            return None
        values = [int(item["value"]) if item["value"].isdigit() else self._value(item) for item in items]
        return plain_table([unquoted(item["alias"] or item["value"]) for item in items], [values])

    def _variables(self, match: re.Match[str]) -> ResultSet:
        """A WHERE is taken to list the names that are wanted, which is all that drivers use it for."""
        named = match["where"] and {unquoted(text).lower() for text in re.findall(STRING, match["where"])}
        rows = [
            [name, ("OFF", "ON")[value] if isinstance(value, bool) else str(value)]
            for name, value in self.variables.list()
            if match["what"].lower() == "variables" and (named is None or name in named)
        ]
        return plain_table(["Variable_name", "Value"], matching(rows, match["like"] and unquoted(match["like"])))

    def _kill(self, number: int, *, only_query: bool) -> None:
        other = self._service.sessions.get(number)
        if other is None or other.token != self.token:
            raise refusal("unknown_connection", f"this server has no connection {number} with your token")
        if work := other._asking if only_query else other._connection:
            work.cancel()

    async def _ask(self, sql: str) -> ResultSet:
        sql = outside_quotes(sql, lambda text: _OF_SESSION.sub(lambda match: f" {literal(self._value(match))} ", text))
        self._asking = asyncio.ensure_future(
            self._service.answer({"sql": sql} | self.variables.members(), self.grant())
        )
        try:
            answer = await self._asking
        except asyncio.CancelledError:
            if self._connection.cancelling():
                raise
            raise refusal("interrupted", "the query was ended by KILL") from None
        finally:
            self._asking = None
        if not answer["ok"]:
            raise refusal(**answer["error"])
        self.warnings = [f"{warning['code']}: {warning['message']}" for warning in answer["warnings"]]
        if self.variables["sketchstream_require_complete"] and not answer["complete"]:
            raise refusal("incomplete", " ".join(self.warnings))
        return result_set(answer["columns"], answer["types"], answer["rows"][: self.variables["sql_select_limit"]])
