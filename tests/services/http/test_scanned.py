"""The server of `scan --serve`, in this process."""

import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

from sketchstream.cli.scan_server import serve_until_signal
from sketchstream.config.listeners import HttpListener
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.loading.files import load_topologies


def test_a_client_that_hangs_up_ends_its_answer():
    topology, listener = load_topologies(None, ())["clickstream"], HttpListener("127.0.0.1", 0)
    began, over = threading.Event(), threading.Event()

    class Endless(InMemoryStream):
        def ask(self, request, *arguments, **options):
            while (answer := super().ask(request, *arguments, **options)) and request.get("id") == "endless":
                began.set()
                if over.is_set():
                    break
            return answer

    def send(identity):
        connection = HTTPConnection(*bound.getsockname(), timeout=20)
        connection.request("POST", "/v1/query", json.dumps({"id": identity, "stream": "clickstream", "ask": "count"}))
        return connection

    def hang_up_and_ask_again():
        try:
            connection = send("endless")
            assert began.wait(20)
            connection.close()
            with send("next").getresponse() as response:
                return json.load(response)
        finally:
            over.set()
            signal.raise_signal(signal.SIGINT)

    with listener.bind() as bound, ThreadPoolExecutor(1) as thread:
        answer = thread.submit(hang_up_and_ask_again)
        serve_until_signal([(listener, bound)], topology, Endless(topology))
    assert (answer.result()["id"], answer.result()["value"]) == ("next", 0)
