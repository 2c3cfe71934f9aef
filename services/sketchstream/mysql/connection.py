"""The commands of one MySQL connection: mysql-mimic's, with what a server of other people's data needs on top."""

import asyncio
import itertools
import struct
from ssl import SSLContext
from typing import Any

from mysql_mimic import packets
from mysql_mimic.charset import CharacterSet
from mysql_mimic.connection import Connection as BaseConnection
from mysql_mimic.constants import DEFAULT_SERVER_CAPABILITIES
from mysql_mimic.control import Control
from mysql_mimic.errors import ErrorCode
from mysql_mimic.prepared import PreparedStatement
from mysql_mimic.stream import MysqlStream
from mysql_mimic.types import Capabilities, ServerStatus

from sketchstream.mysql.catalogue import columns_of, require_database
from sketchstream.mysql.errors import error_packet, refusal
from sketchstream.mysql.login import Login
from sketchstream.mysql.prepared import Prepared
from sketchstream.mysql.session import Session, checked_text
from sketchstream.mysql.text import split
from sketchstream.mysql.wire import MAX_PACKET_BYTES

MOST_PREPARED = 256
# mysql-mimic ends a prepared statement's parameters the old way, whatever was agreed.
_CAPABILITIES = (DEFAULT_SERVER_CAPABILITIES | Capabilities.CLIENT_TRANSACTIONS) & ~(
    Capabilities.CLIENT_DEPRECATE_EOF | Capabilities.CLIENT_QUERY_ATTRIBUTES
)
# The id under which a statement is run, once it has its values.
_BOUND = 0


class Connection(BaseConnection):
    """One client's connection. With `tls`, a client has to use it. All text is UTF-8."""

    session: Session

    def __init__(self, stream: MysqlStream, session: Session, login: Login, tls: SSLContext | None) -> None:
        super().__init__(stream, session, Control(), login, _CAPABILITIES, tls)
        self.connection_id = session.number
        # Drivers that write values into a statement then escape them as our dialect reads them.
        self.status_flags = ServerStatus.SERVER_STATUS_AUTOCOMMIT | ServerStatus.SERVER_STATUS_NO_BACKSLASH_ESCAPES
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
        return super().eof(**members | {"warnings": len(self.session.warnings)})

    def ok(self, **members: Any) -> bytes:
        return super().ok(**members | {"warnings": len(self.session.warnings)})

    async def authenticate(self, *arguments: Any, **options: Any) -> None:
        """After a refusal, mysql-mimic would go on taking commands."""
        if self.ssl and not self.stream.writer.get_extra_info("ssl_object"):
            raise refusal("needs_tls", "this server takes only connections with TLS; turn it on in the client")
        if self.session.database:
            require_database(self.session.database)
        self.session.start_afresh()
        self._prepared.clear()
        await super().authenticate(*arguments, **options)
        if self.session.token is None:
            raise asyncio.CancelledError

    async def handle_query(self, data: bytes) -> None:
        await super().handle_query(_decoded(data).encode())

    async def handle_reset_connection(self, data: bytes) -> None:
        self.session.start_afresh()
        self._prepared.clear()
        await super().handle_reset_connection(data)

    async def handle_field_list(self, data: bytes) -> None:
        """A shell asks this for its completions. mysql-mimic would send all the columns as one packet."""
        table = packets.parse_com_field_list(self.client_charset, data).table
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
        number, prepared = next(self._ids), Prepared(split(checked_text(_decoded(data)), "?"))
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


def _decoded(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise refusal("bad_request", "the query is not in UTF-8; connect with utf8mb4") from None
