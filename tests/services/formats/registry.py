"""A Schema Registry on loopback, with the part of the documented API that readers and serialisers use."""

import base64
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import UUID

from tests.services.serving import InAThread


class Registry(InAThread, ThreadingHTTPServer):
    """`failure` is a status to answer everything with, or "hang up", or "silence"."""

    request_queue_size = 64

    def __init__(self, login=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.login = f"http://127.0.0.1:{self.server_port}", login
        self.schemas, self.requests = [], []
        self.failure, self.lists, self.closing = None, True, threading.Event()
        self.has_guids = self.serializes = True

    def __exit__(self, *failure):
        self.closing.set()
        super().__exit__(*failure)

    def register(self, subject, schema, **more):
        return self.posted(subject, {"schema": json.dumps(schema), **more}, again=True)["id"]

    def posted(self, subject, schema, again=False):
        """Each subject has one version."""
        for entry in (entry for entry in self.schemas if entry["subject"] == subject and not again):
            return entry
        number = len(self.schemas) + 1
        self.schemas.append({"subject": subject, "version": 1, "id": number, "guid": str(UUID(int=number)), **schema})
        return self.schemas[-1]

    def _shown(self, entry, query):
        if entry.get("schemaType") == "PROTOBUF" and not (self.serializes and "format=serialized" in query):
            return entry | {"schema": 'syntax = "proto3";'}
        return entry

    def reply(self, path, authorization):
        place = urlsplit(path)
        if self.failure:
            return self.failure, {"error_code": self.failure, "message": "Failure"}
        if self.login and authorization != f"Basic {base64.b64encode(self.login.encode()).decode()}":
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if place.path == "/schemas/types":
            return 200, ["JSON", "PROTOBUF", "AVRO"]
        if found := re.fullmatch(f"/schemas/({'id|guid' if self.has_guids else 'id'})s/(.+)", place.path):
            for entry in (self._shown(each, place.query) for each in self.schemas if str(each[found[1]]) == found[2]):
                return 200, {name: entry[name] for name in ("schema", "schemaType", "references") if name in entry}
            return 404, {"error_code": 40403, "message": "Schema not found"}
        if found := re.fullmatch(r"/subjects/([^/]+)/versions/1", place.path):
            for entry in (entry for entry in self.schemas if entry["subject"] == unquote(found[1])):
                return 200, self._shown(entry, place.query)
            return 404, {"error_code": 40401, "message": "Subject not found"}
        if place.path == "/schemas" and self.lists:
            # A server may give fewer than the limit that was asked for.
            return 200, self.schemas[int(parse_qs(place.query)["offset"][0]) :][:25]
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self._answer(*self.server.reply(self.path, self.headers["Authorization"]))

    def do_POST(self):
        schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._answer(200, self.server.posted(unquote(urlsplit(self.path).path.split("/")[2]), schema))

    def _answer(self, status, answer):
        if status == "silence":
            self.server.closing.wait()
        if isinstance(status, int):
            self.send_response(status)
            self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass
