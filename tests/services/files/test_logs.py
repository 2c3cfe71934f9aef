"""Access logs as servers, proxies and load balancers write them."""

import json
import re
import shlex

import pytest

from tests.services.files.scanning import column, plain_rows, read, run, topology_from, utc
from tests.services.files.test_one_reader import on_topic

TIME = "[14/Mar/2026:10:00:00 +0000]"
AT_TEN = utc(2026, 3, 14, 10)


@pytest.mark.parametrize(
    ("start", "client"),
    [
        ("192.0.2.1, 10.0.0.8, 10.0.0.9 - -", "192.0.2.1"),
        ("192.0.2.1,10.0.0.9 - -", "192.0.2.1"),
        ('"192.0.2.1, 10.0.0.9" - -', "192.0.2.1"),
        ("unknown, 192.0.2.1 - -", "192.0.2.1"),
        ("shop.example:443 192.0.2.1:50001, 10.0.0.9 - ann", "192.0.2.1"),
        ("[2001:db8::1]:50001 - -", "2001:db8::1"),
        ("2001:db8::1:80 - -", "2001:db8::1:80"),
        ("192.0.2.1 - first last", "192.0.2.1"),
        ("192.0.2.1 - Doe, John - [admin]", "192.0.2.1"),
        ("shop.example 192.0.2.1 ident ann", "192.0.2.1"),
        ("Mar 14 10:00:00 web nginx: 192.0.2.1 - -", "192.0.2.1"),
        ("shop.example - - -", None),
    ],
)
def test_the_client(start, client):
    [event], _ = read("clickstream", f'{start} {TIME} "GET /a HTTP/1.1" 200 10 "-" "x"')
    assert (event.get("visitor_id"), event["url"], event["status"]) == (client, "/a", 200)


def test_a_request_with_no_url_counts():
    requests = ["", "-", r"\x16\x03\x01", r"\n", "GET", "GET  HTTP/1.1", "M-SEARCH * HTTP/1.1", "get /a HTTP/1.0"]
    log = "".join(f'192.0.2.1 - - {TIME} "{request}" 400 0 "-" "-"\n' for request in requests)
    assert column("url", "clickstream", log) == ["-"] * 6 + ["*", "/a"]


def test_fields_after_the_user_agent_have_numbers_in_files_and_on_topics():
    line = f'10.0.0.9 - - {TIME} "GET /a HTTP/1.1" 200 10 "-" "a \\" b" "192.0.2.1, 10.0.0.8" [] 0.1, 0.2 "D E"'
    sources = {"visitor_id": "12", "latency_ms": "14 * 1000", "country": "15", "referrer": "16"}
    expected = {"ts": AT_TEN, "url": "/a", "status": 200, "bytes": 10}
    expected |= {"visitor_id": "192.0.2.1", "latency_ms": 300, "country": "D E"}
    fields = "\n".join(f'fields.{name}.from = "{source}"' for name, source in sources.items())
    topology = topology_from(f'extends = "clickstream"\nformat = "log"\n{fields}')
    assert (
        read("clickstream", line, fields=sources)[0] == plain_rows(on_topic(topology, line), topology)[:1] == [expected]
    )


IIS = """#Software: Microsoft Internet Information Services 10.0
#Fields: date time s-ip cs-uri-stem c-ip cs(Referer) sc-status time-taken
2026-03-14 10:00:00 10.0.0.1 /a 192.0.2.1 https://r.example/ 200 15
2026-03-14 10:00:00 10.0.0.1 /a b 192.0.2.1 - 200 15
#Date: 2026-03-14 10:00:00
#Fields: time c-ip sc-bytes cs(User-Agent) cs-uri-stem
10:00:00 192.0.2.2 7 "an agent" /b
"""
CLOUDFRONT = """#Version: 1.0
#Fields: date time x-edge-location sc-bytes c-ip cs-uri-stem sc-status cs(Referer) time-taken
2026-03-14\t10:00:00\tLHR1\t7\t192.0.2.1\t/a b\t200\t-\t0.015
"""


def test_a_w3c_log_may_change_its_fields():
    events, tally = read("clickstream", IIS)
    first = {"visitor_id": "192.0.2.1", "url": "/a", "referrer": "https://r.example/", "status": 200, "latency_ms": 15}
    assert events == [{"ts": AT_TEN, **first}, {"ts": AT_TEN, "visitor_id": "192.0.2.2", "url": "/b", "bytes": 7}]
    assert tally.reasons == {"invalid_log_line": 1}
    assert column("country", "clickstream", IIS, fields={"country": "s-ip"}) == ["10.0.0.1", None]


def test_cloudfront_has_tabs_and_seconds():
    event = {"ts": AT_TEN, "visitor_id": "192.0.2.1", "url": "/a b", "status": 200, "bytes": 7, "latency_ms": 15}
    assert read("clickstream", CLOUDFRONT)[0] == [event]


def test_load_balancers():
    start = "2026-03-14T10:00:00.000000Z app/lb/1"
    log = f"""\
h2 {start} 192.0.2.1:5001 10.0.0.1:80 0.001 0.1 0.002 200 200 1 7 "GET https://a.example:443/a?b HTTP/2.0" "x y" - -
https {start} [2001:db8::1]:5002 - -1 -1 -1 503 - 1 7 "GET https://a.example:443 HTTP/1.1" "-" - -
{start} 192.0.2.1:5003 10.0.0.1:80 0.001 0.001 0.001 - - 1 7 "- - - " "-" - -
https {start} 2001:db8::1:5004 - -1 -1 -1 503 - 1 7 "GET https://a.example:443 HTTP/1.1" "-" - -
"""
    found = [
        tuple(map(event.get, ("visitor_id", "url", "status", "latency_ms"))) for event in read("clickstream", log)[0]
    ]
    refused = "2001:db8::1", "/", 503, None
    assert found == [("192.0.2.1", "/a?b", 200, 103), refused, ("192.0.2.1", "-", None, 3), refused]


ISO, FROM = "2026-03-14T10:00:00Z", "https://r.example/"
JSON_LOGS = {
    "caddy": {"ts": 1773482400.0, "duration": 0.25, "size": 7, "status": 200, "bytes_read": 1, "user_id": ""}
    | {"request": {"remote_ip": "10.0.0.9", "client_ip": "192.0.2.1", "uri": "/a", "headers": {"Referer": [FROM]}}},
    "traefik": {"StartUTC": ISO, "ClientAddr": "192.0.2.1:5001", "ClientHost": "192.0.2.1", "Duration": 250_000_000}
    | {"OriginStatus": 0, "DownstreamStatus": 200, "RequestContentSize": 1, "DownstreamContentSize": 7}
    | {"OriginDuration": 5, "RequestPath": "/a", "request_Referer": FROM},
    "envoy": {"start_time": ISO, "path": "/a", "response_code": 200, "response_flags": "-", "duration": 250}
    | {"bytes_received": 1, "bytes_sent": 7, "x_forwarded_for": "192.0.2.1,10.0.0.8", "referer": FROM}
    | {"downstream_remote_address": "10.0.0.9:5001"},
    "nginx": {"time_local": "14/Mar/2026:10:00:00 +0000", "remote_addr": "192.0.2.1", "http_x_forwarded_for": "-"}
    | {"request": "GET /a HTTP/1.1", "upstream_status": "502", "status": "200", "body_bytes_sent": "7"}
    | {"http_referer": FROM, "upstream_response_time": "0.2, 0.05"},
    "kong": {"started_at": 1773482400000, "client_ip": "192.0.2.1", "latencies": {"kong": 1, "request": 250}}
    | {"request": {"uri": "/a", "size": 1, "headers": {"referer": FROM}}, "response": {"status": 200, "size": 7}},
    "cloudflare": {"EdgeStartTimestamp": 1773482400 * 10**9, "ClientIP": "192.0.2.1", "ClientRequestURI": "/a"}
    | {"ClientRequestBytes": 1, "EdgeResponseBytes": 7, "OriginResponseStatus": 0, "EdgeResponseStatus": 200}
    | {"ClientRequestReferer": FROM, "EdgeTimeToFirstByteMs": 250},
    "google": {"timestamp": ISO}
    | {
        "httpRequest": {
            "requestUrl": "/a",
            "remoteIp": "192.0.2.1",
            "status": 200,
            "requestSize": "1",
            "responseSize": "7",
            "latency": "0.25s",
            "referer": FROM,
        }
    },
}


@pytest.mark.parametrize("proxy", JSON_LOGS)
def test_init_knows_the_json_logs_of_proxies(proxy, tmp_path):
    (path := tmp_path / "log.jsonl").write_text(json.dumps(JSON_LOGS[proxy]))
    [event], _ = read(topology_from(run("init", path, "-o", "-").stdout), path.read_text())
    expected = {"ts": AT_TEN, "visitor_id": "192.0.2.1", "url": "/a", "referrer": FROM, "status": 200, "bytes": 7}
    assert {name: event.get(name) for name in (*expected, "latency_ms")} == expected | {"latency_ms": 250}


def test_init_does_not_guess_the_unit_of_a_duration(tmp_path):
    (path := tmp_path / "log.jsonl").write_text(json.dumps({"ts": ISO, "path": "/", "duration": 3}))
    result = run("init", path, "-o", "-")
    assert "Unsure: duration has no unit" in result.stderr and "\nlatency_ms" not in result.stdout


def test_init_on_a_w3c_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "iis.log").write_text(IIS)
    following = shlex.split(re.search("Next: .*? (scan .*)", run("init", "iis.log").stderr)[1])
    result = run(*following, "--json", "--request", '{"ask": "top", "of": "url"}')
    assert {item["key"] for item in json.loads(result.stdout)["items"]} == {"/a", "/b"}
