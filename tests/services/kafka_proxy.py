"""A TCP proxy in front of a real broker, for refusals and damage that Apache Kafka cannot be made to show."""

import io
import socket
import struct
from contextlib import suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer

from aiokafka.protocol import admin, fetch, metadata, produce

from tests.services.serving import InAThread

_STRUCTS = {0: (produce, "Produce"), 1: (fetch, "Fetch"), 3: (metadata, "Metadata"), 19: (admin, "CreateTopics")}


class KafkaProxy(InAThread, ThreadingTCPServer):
    """For aiokafka's clients. It gives itself out as the broker.

    `refuse` maps a request's name to a function of the request, which returns the fields of a response, or None to pass
    the request on. `alter` maps it to a function that changes the broker's response in place.
    """

    daemon_threads, request_queue_size = True, 128

    def __init__(self, kafka):
        super().__init__(("127.0.0.1", 0), _Handler)
        host, port = kafka.rsplit(":", 1)
        self.broker, self.address = (host, int(port)), f"127.0.0.1:{self.server_address[1]}"
        self.refuse, self.alter = {}, {}

    def respond(self, request, ask_broker):
        key, version, _, id_length = struct.unpack_from(">hhih", request)
        module, name = _STRUCTS.get(key, (None, None))
        response_type = module and getattr(module, f"{name}Response_v{version}")
        if refuse := self.refuse.get(name):
            asked = getattr(module, f"{name}Request_v{version}").decode(io.BytesIO(request[10 + id_length :]))
            if fields := refuse(asked):
                return request[4:8] + response_type.SCHEMA.encode(fields)
        theirs, ours = (host.encode() + port.to_bytes(4) for host, port in (self.broker, self.server_address))
        response = ask_broker(request).replace(theirs, ours)
        if alter := self.alter.get(name):
            alter(parsed := response_type.decode(io.BytesIO(response[4:])))
            return response[:4] + parsed.encode()
        return response


def _read(stream):
    return stream.read(int.from_bytes(stream.read(4)))


class _Handler(StreamRequestHandler):
    def handle(self):
        with (
            suppress(OSError),
            socket.create_connection(self.server.broker) as broker,
            broker.makefile("rb") as replies,
        ):

            def ask_broker(request):
                broker.sendall(len(request).to_bytes(4) + request)
                return _read(replies)

            while request := _read(self.rfile):
                response = self.server.respond(request, ask_broker)
                self.wfile.write(len(response).to_bytes(4) + response)
