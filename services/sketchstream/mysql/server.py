"""The MySQL server, for `worker --mysql` and `scan --mysql`."""

import asyncio
import logging
import secrets
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress

from mysql_mimic.errors import MysqlError
from mysql_mimic.stream import ConnectionClosed, MysqlStream

from sketchstream.config.access import Answer
from sketchstream.config.listeners import MysqlListener
from sketchstream.errors import SketchstreamError
from sketchstream.mysql.connection import Connection
from sketchstream.mysql.errors import error_packet, refusal
from sketchstream.mysql.login import log_in
from sketchstream.mysql.session import Service, Session
from sketchstream.mysql.wire import MAX_PACKET_BYTES, PacketTooLargeError, Wire
from sketchstream_topologies.adhoc.tables import schema_of
from sketchstream_topologies.definition.topology import Topology

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 256
_LOGIN_SECONDS = 10

# It would log each connection, and each refused statement as an error.
_library_log = logging.getLogger("mysql_mimic.connection")
_library_log.setLevel(logging.WARNING)
_library_log.addFilter(lambda record: not isinstance(record.msg, MysqlError | OSError))


@asynccontextmanager
async def serving(
    listener: MysqlListener, bound: socket.socket, topologies: Mapping[str, Topology], answer: Answer
) -> AsyncIterator[None]:
    """Serves SQL on the socket `bound`, for the length of the block."""
    service = Service(listener.access, {stream: schema_of(each) for stream, each in topologies.items()}, answer)
    tasks: set[asyncio.Task[None]] = set()

    async def serve(stream: MysqlStream) -> None:
        task = asyncio.current_task()
        assert task
        tasks.add(task)
        try:
            if len(tasks) > MOST_CONNECTIONS:
                raise refusal("busy", f"{MOST_CONNECTIONS} connections are open; close some, or add a worker")
            await _converse(stream, service, listener, task)
        except MysqlError as error:
            with suppress(OSError):
                await stream.write(error_packet(error.code, error.msg))
        except (ConnectionClosed, OSError):
            pass
        finally:
            tasks.remove(task)
            stream.writer.close()

    bound.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    server = await asyncio.get_running_loop().create_server(lambda: Wire(serve), sock=bound)
    try:
        yield
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _converse(stream: MysqlStream, service: Service, listener: MysqlListener, task: "asyncio.Task[None]") -> None:
    stream.writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # Behind a load balancer, a KILL may reach another worker. There it must not find a connection with that id.
    number = secrets.choice(range(1, 2**31))
    try:
        async with asyncio.timeout(_LOGIN_SECONDS):
            login = await log_in(stream, number, listener.access, listener.tls())
        service.sessions[number] = Session(service, number, login, task)
        connection = Connection(stream, service.sessions[number])
        await stream.write(connection.ok())
        stream.reset_seq()
        await connection.command_phase()
    except PacketTooLargeError:
        raise refusal("too_large", f"a packet has at most {MAX_PACKET_BYTES:,} bytes; make the query shorter") from None
    except SketchstreamError as error:
        log.error("%s", error)
        raise refusal("unavailable", "the server cannot use its certificate; its log has the cause") from None
    finally:
        service.sessions.pop(number, None)
