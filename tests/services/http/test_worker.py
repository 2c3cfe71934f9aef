"""A real worker, with a token."""

import json
from http.client import HTTPConnection
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import pytest
from jsonschema import validate

from sketchstream.http.guard import MOST_IN_FLIGHT
from tests.services.deployment import Deployment, wait_for
from tests.services.http.serving import SCHEMAS, address_of, figure, panel, settled, validator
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


def test_the_page_from_the_token_to_the_first_events_and_an_outage(page, deployment):
    worker = deployment.start("worker")
    page.clock.install()
    page.goto(address_of(worker))
    for token, is_refused in (("wrong", True), (SECRET, False)):
        page.fill("#token", token)
        page.keyboard.press("Enter")
        settled(page)
        assert page.is_visible("#refused") == is_refused
    assert "No events yet" in page.text_content("#notices")
    assert "Answers are incomplete" in page.text_content("#notices")
    assert panel(page, "lag").locator(".badge").text_content() == "Incomplete"

    def wait_for_its_refresh():
        page.clock.fast_forward("05:00")
        settled(page)

    deployment.start("agent", "clickstream")
    deployment.produce("clickstream", CLICKS)
    deployment.ask("clickstream", "count")
    wait_for_its_refresh()
    assert (figure(page, "count"), figure(page, "distinct-visitor_id"), figure(page, "lag")) == ("300", "7", "0")
    assert "The window ends there" in page.text_content("#notices")
    assert page.locator(".panel[data-state=failed]").count() == 0
    assert SECRET not in page.content() + page.url

    worker.kill()
    wait_for_its_refresh()
    assert page.text_content("#notices") == "The server does not answer."
    assert page.locator("#board.stale").count() == 1
