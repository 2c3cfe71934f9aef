"""The commands of one MySQL connection: mysql-mimic's, with what a server of other people's data needs on top."""

import asyncio
import itertools
import struct
from typing import Any

from mysql_mimic import packets
from mysql_mimic.auth import IdentityProvider
from mysql_mimic.charset import CharacterSet
from mysql_mimic.connection import Connection as BaseConnection
from mysql_mimic.control import Control
from mysql_mimic.errors import ErrorCode
from mysql_mimic.prepared import PreparedStatement
from mysql_mimic.results import ResultSet
from mysql_mimic.stream import MysqlStream

from sketchstream.mysql.catalogue import columns_of
from sketchstream.mysql.errors import error_packet, refusal
from sketchstream.mysql.login import CAPABILITIES, STATUS
from sketchstream.mysql.prepared import Prepared
from sketchstream.mysql.session import Session
from sketchstream.mysql.text import decoded, split
from sketchstream.mysql.wire import MAX_PACKET_BYTES

MOST_PREPARED = 256
# The id under which a statement is run, once it has its values.
_BOUND = 0


class Connection(BaseConnection):
    """The connection of a client that has logged in. All text is UTF-8."""

    session: Session

    def __init__(self, stream: MysqlStream, session: Session) -> None:
        super().__init__(stream, session, Control(), IdentityProvider())
        self.capabilities, self.status_flags = CAPABILITIES, STATUS
        # Those of the statement whose result is being sent.
        self._warning_count = 0
        self._prepared: dict[int, Prepared] = {}
        self._ids = itertools.count(_BOUND + 1)

    @property
    def server_charset(self) -> CharacterSet:
        return CharacterSet.utf8mb4

    @property
    def client_charset(self) -> CharacterSet:
        return CharacterSet.utf8mb4

    def error(self, msg: object = "", code: int = ErrorCode.UNKNOWN_ERROR, **_: Any) -> bytes:
        return error_packet(code, msg)

    def eof(self, **members: Any) -> bytes:
        return super().eof(**members | {"warnings": self._warning_count})

    def ok(self, **members: Any) -> bytes:
        return super().ok(**members | {"warnings": self._warning_count})

    async def query(self, sql: str, query_attrs: dict[str, str]) -> ResultSet:
        """A statement that leaves the warnings as they are has none. JDBC would otherwise ask for them without end."""
        before, self._warning_count = self.session.warnings, 0
        result = await super().query(sql, query_attrs)
        self._warning_count = len(self.session.warnings) * (self.session.warnings is not before)
        return result

    async def handle_change_user(self, data: bytes) -> None:
        raise refusal("bad_request", "a connection keeps its user; open a new one")

    async def handle_query(self, data: bytes) -> None:
        await super().handle_query(decoded(data).encode())

    async def handle_reset_connection(self, data: bytes) -> None:
        self.session.start_afresh()
        self._prepared.clear()
        await super().handle_reset_connection(data)

    async def handle_field_list(self, data: bytes) -> None:
        """A shell asks this for its completions. mysql-mimic would send all the columns as one packet."""
        table = decoded(data.partition(b"\0")[0])
        for column in columns_of(table, self.session.schemas()):
            await self.stream.write(
                packets.make_column_definition_41(
                    self.server_charset, table=table, name=column["COLUMN_NAME"], is_com_field_list=True
                )
            )
        await self.stream.write(self.eof())

    async def handle_stmt_prepare(self, data: bytes) -> None:
        if len(self._prepared) >= MOST_PREPARED:
            raise refusal("too_large", f"a connection has at most {MOST_PREPARED} prepared statements; close some")
        number, prepared = next(self._ids), Prepared(split(decoded(data), "?"))
        self._prepared[number] = prepared
        self.stream.write_many(list(self.com_stmt_prepare_response(PreparedStatement(number, "", prepared.count))))
        await self.stream.drain()

    async def handle_stmt_send_long_data(self, data: bytes) -> None:
        """This command has no reply, so a client that sends too much can only be hung up on."""
        part = packets.parse_com_stmt_send_long_data(data)
        if (prepared := self._prepared.get(part.stmt_id)) and part.param_id < prepared.count:
            prepared.sent.setdefault(part.param_id, bytearray()).extend(part.data)
        if sum(len(value) for each in self._prepared.values() for value in each.sent.values()) > MAX_PACKET_BYTES:
            raise asyncio.CancelledError

    async def handle_stmt_execute(self, data: bytes) -> None:
        """All rows are sent at once, also to a client that asks for a cursor, as the protocol allows."""
        self.prepared_stmts[_BOUND] = PreparedStatement(_BOUND, self._statement(data).bound(data[9:]), 0)
        await super().handle_stmt_execute(struct.pack("<IBI", _BOUND, 0, 1))

    async def handle_stmt_reset(self, data: bytes) -> None:
        self._statement(data).sent.clear()
        await self.stream.write(self.ok())

    async def handle_stmt_close(self, data: bytes) -> None:
        self._prepared.pop(int.from_bytes(data[:4], "little"), None)

    def _statement(self, data: bytes) -> Prepared:
        if prepared := self._prepared.get(int.from_bytes(data[:4], "little")):
            return prepared
        raise refusal("bad_request", "this connection has no such prepared statement; prepare it again")
