"""A reverse proxy with TLS that serves the page under a path, and that a test can make slow or have hang."""

import ssl
import threading
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import trustme

_PATH = "/teams/streams/"


class Proxy(ThreadingHTTPServer):
    """A request for which `holds(path, body)` is true waits until `released` is set."""

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Forwarding)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
        self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.target, self.address = urlsplit(target).netloc, f"https://127.0.0.1:{self.server_port}{_PATH}"
        self.holds, self.held, self.released, self.is_down = lambda path, body: False, [], threading.Event(), False

    def handle_error(self, request, client_address):
        """Browsers hang up as they please."""


class _Forwarding(BaseHTTPRequestHandler):
    def do_GET(self):
        body, proxy = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server
        if proxy.holds(self.path, body):
            proxy.held.append(self.path)
            proxy.released.wait()
        if proxy.is_down or not self.path.startswith(_PATH):
            return self.send_error(502 if proxy.is_down else 404)
        with closing(HTTPConnection(proxy.target, timeout=60)) as upstream, suppress(OSError):
            upstream.request(self.command, self.path.removeprefix(_PATH[:-1]), body, dict(self.headers))
            response = upstream.getresponse()
            self.send_response_only(response.status)
            for name, value in response.getheaders():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(response.read())
        return None

    do_POST = do_GET

    def log_message(self, *arguments):
        pass


@contextmanager
def proxied(target):
    with Proxy(target) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.05]).start()
        try:
            yield proxy
        finally:
            proxy.released.set()
            proxy.shutdown()
