"""The routes and their guards, on a server in this process."""

import asyncio
import logging
from contextlib import asynccontextmanager

import aiohttp
import pytest
from openapi_spec_validator import validate

from sketchstream.config.access import Access
from sketchstream.config.listeners import HttpListener, url_of
from sketchstream.http.app import serving
from sketchstream.http.guard import MOST_IN_FLIGHT
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.loading.files import load_topologies
from tests.services.http.serving import validator
from tests.topologies.partitions import NOW

TOPOLOGIES = load_topologies(None, ())
COUNT = {"stream": "clickstream", "ask": "count"}
SECRET = "s3cret-t0ken"


async def of_no_events(request, grant):
    return InMemoryStream(TOPOLOGIES["clickstream"]).ask(request, NOW)


@asynccontextmanager
async def client(answer=of_no_events, token=None, **guards):
    listener = HttpListener("127.0.0.1", 0, Access(token), **guards)
    with listener.bind() as bound:
        server = serving(listener, bound, TOPOLOGIES, answer, live=True)
        async with server, aiohttp.ClientSession(url_of(bound)) as session:
            yield session


async def outcome(sending):
    async with sending as response:
        body = await response.json()
    validator("answer").validate(body)
    return response.status, body.get("error", {}).get("code")


async def test_each_failure_has_its_status():
    async with client() as http:
        for body, expected in [
            ({"json": COUNT}, (200, None)),
            ({"json": COUNT | {"windw": "1h"}}, (400, "bad_request")),
            ({"json": COUNT | {"by": "url"}}, (200, None)),
            ({"json": COUNT | {"by": "planet"}}, (400, "not_grouped")),
            ({"json": COUNT | {"stream": "none"}}, (404, "unknown_stream")),
            ({"data": b"\xff"}, (400, "bad_request")),
            ({"data": b""}, (400, "bad_request")),
            ({"data": b" " * 65_537}, (413, "too_large")),
            ({"data": b" " * 200_000}, (413, "too_large")),
        ]:
            assert await outcome(http.post("/v1/query", **body)) == expected
        assert await outcome(http.get("/v1/query")) == (405, "wrong_method")
        assert await outcome(http.get("/static/vendor")) == (404, "not_found")


async def test_the_token_guards_the_data_and_is_never_logged(caplog):
    caplog.set_level(logging.DEBUG)
    async with client(token=SECRET) as http:
        for given in ("", "Bearer", f"Bearer {SECRET[:-1]}", f"Bearer {SECRET}é", f"Basic {SECRET}", SECRET):
            for send, path in (http.post, "/v1/query"), (http.get, "/v1/streams"):
                assert await outcome(send(path, headers={"Authorization": given})) == (401, "unauthorized")
        right = {"Authorization": f"bearer {SECRET}", "Host": "any.example"}
        assert await outcome(http.post("/v1/query", json=COUNT, headers=right)) == (200, None)
        for path in ("/", "/static/main.js", "/openapi.json"):
            assert (await http.get(path)).status == 200

        reader, writer = await asyncio.open_connection("127.0.0.1", (await http.get("/")).url.port)
        writer.write(f"GET / HTTP/1.1\r\nAuthorization : Bearer {SECRET}\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
        writer.close()
    assert SECRET not in caplog.text


@pytest.mark.parametrize(
    ("guards", "known", "unknown"),
    [
        ({}, ["localhost:80", "[::1]:80", "127.0.0.1"], ["site.example", "localhost.example:80", "worker"]),
        ({"is_open": True}, ["worker:80", "worker.ns.svc"], ["site.example", "127.0.0.1.example"]),
        ({"hosts": ("site.example",)}, ["Site.example:80"], ["a.site.example"]),
    ],
)
async def test_without_a_token_other_sites_cannot_read(guards, known, unknown):
    async with client(**guards) as http:
        statuses = [(await http.get("/v1/streams", headers={"Host": host})).status for host in known + unknown]
        assert statuses == [200] * len(known) + [403] * len(unknown)
        foreign = {"Origin": "https://site.example", "Sec-Fetch-Site": "cross-site"}
        assert await outcome(http.post("/v1/query", json=COUNT, headers=foreign)) == (403, "forbidden")
        page = await http.get("/", headers=foreign)
        assert page.headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert not [name for name in page.headers if name.startswith("Access-Control")]


async def test_requests_in_flight_are_bounded():
    arrived, release = asyncio.Semaphore(0), asyncio.Event()

    async def held(request, grant):
        arrived.release()
        await release.wait()
        return {"ok": True}

    async with client(held) as http:
        waiting = [asyncio.ensure_future(http.post("/v1/query", json=COUNT)) for _ in range(MOST_IN_FLIGHT)]
        for _ in waiting:
            await arrived.acquire()
        assert await outcome(http.post("/v1/query", json=COUNT)) == (429, "busy")
        release.set()
        assert {response.status for response in await asyncio.gather(*waiting)} == {200}
        assert (await http.post("/v1/query", json=COUNT)).status == 200


async def test_the_catalogue_and_the_description():
    async with client() as http:
        catalogue, description = [await (await http.get(path)).json() for path in ("/v1/streams", "/openapi.json")]
    validate(description)
    validator("catalogue").validate(catalogue)
    clicks, _, meters = catalogue["streams"]
    [url] = [field for field in clicks["fields"] if field["name"] == "url"]
    assert url.items() >= {"type": "key", "required": True, "derived": False}.items()
    assert [list(tier.values()) for tier in clicks["resolutions"]] == [["1m", "25h"], ["1h", "14d"], ["1d", "400d"]]
    assert ("top", "url", "distinct:visitor_id") in [(o["ask"], o["of"], o["measure"]) for o in clicks["asks"]]
    [countries] = clicks["groups"]
    assert (countries["field"], countries["asks"][0]["resolutions"][0]["keep"]) == ("country", "3h")
    assert ("forecast", ["key", "horizon"]) in [(offer["ask"], offer["members"]) for offer in meters["asks"]]
    assert {query["every"] for query in meters["queries"]} == {"30m"}
