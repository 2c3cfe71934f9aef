"""A real worker, with a token."""

import json
from http.client import HTTPConnection
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import pytest
from jsonschema import validate

from sketchstream.http.guard import MOST_IN_FLIGHT
from tests.services.deployment import Deployment, wait_for
from tests.services.http.serving import SCHEMAS, address_of, validator
from tests.topologies.partitions import START

SECRET = "s3cret-t0ken"
# Long ago, as in a replay.
CLICKS = [{"ts": START - 10**8 + second, "url": f"/{second % 3}", "visitor_id": second % 7} for second in range(300)]


@pytest.fixture
def deployment(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path) as deployment:
        deployment.env |= {"SKETCHSTREAM_HTTP": "127.0.0.1:0", "SKETCHSTREAM_HTTP_TOKEN": SECRET}
        yield deployment


def test_http_and_kafka_give_the_same_answer(deployment):
    worker, _ = deployment.start("worker"), deployment.start("agent", "clickstream")
    deployment.produce("clickstream", [*CLICKS, {"url": "/now"}, b"not JSON"])
    validator("answer").validate(deployment.ask("clickstream", "status"))

    request = {"id": "r1", "stream": "clickstream", "ask": "top", "of": "url", "k": 3, "until": "latest", "fresh": True}
    sent = Request(f"{address_of(worker)}v1/query", json.dumps(request).encode(), {"Authorization": f"Bearer {SECRET}"})
    with urlopen(sent) as response:
        answer = json.load(response)
    assert [(item["key"], item["value"]) for item in answer["items"]] == [("/0", 100), ("/1", 100), ("/2", 100)]
    deployment.produce("sketch.requests", [request])
    assert deployment.reply("r1") == answer
    assert SECRET not in worker.output()

    [letter] = wait_for(lambda: deployment.messages("sketch.dead-letters"), "the dead letter")
    declared = json.loads((SCHEMAS / "asyncapi.json").read_text())["channels"]["dead-letters"]["messages"]["message"]
    headers = {name: value.decode() for name, value in letter.headers()}
    validate(headers, declared["headers"] | {"additionalProperties": False})


def test_clients_that_hang_up_give_up_their_places(deployment):
    # With no agent, a fresh request waits for as long as it may.
    address = urlsplit(address_of(worker := deployment.start("worker"))).netloc

    def send(**members):
        connection = HTTPConnection(address, timeout=30)
        request = json.dumps({"stream": "clickstream", "ask": "count"} | members)
        connection.request("POST", "/v1/query", request, {"Authorization": f"Bearer {SECRET}"})
        return connection

    def status():
        with send().getresponse() as response:
            return response.status

    waiting = []

    def is_full():
        waiting.extend(send(fresh=True, timeout="5m") for _ in range(MOST_IN_FLIGHT // 2))
        return status() == 429

    # More in all than a worker lets wait, so those places must come back too.
    for _ in range(5):
        wait_for(is_full, "every place to be taken", 20)
        while waiting:
            waiting.pop().close()
        wait_for(lambda: status() == 200, "a free place", 20)
    assert "Traceback" not in worker.output()
