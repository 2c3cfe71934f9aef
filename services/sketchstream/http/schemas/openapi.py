"""The OpenAPI description of the routes. It names no stream, so it needs no token."""

from collections import defaultdict
from importlib.metadata import version

from sketchstream.http.responses import STATUSES
from sketchstream.http.schemas.messages import COMPONENTS, Schema, components

_EXAMPLES = {
    "ask": {"value": {"stream": "clickstream", "ask": "distinct", "of": "visitor_id", "window": "15m"}},
    "sql": {"value": {"sql": "SELECT country, count(*) AS n FROM clickstream WHERE status >= 500 GROUP BY country"}},
}
_OF_ANY_ROUTE = ("unauthorized", "forbidden", "busy")
_OF_NO_ROUTE = ("not_found", "wrong_method")


def openapi() -> Schema:
    query = {
        "operationId": "query",
        "summary": "Answer a question",
        "description": "The request and the answer are those of the Kafka topics. `reply_to` has no effect here.",
        "requestBody": {"required": True, **_json("AnyRequest", examples=_EXAMPLES)},
        "responses": _responses("Answer", "The answer.", [code for code in STATUSES if code not in _OF_NO_ROUTE]),
    }
    streams = {
        "operationId": "streams",
        "summary": "List the streams, and what each can answer",
        "responses": _responses("Catalogue", "The catalogue.", list(_OF_ANY_ROUTE)),
    }
    token = {"type": "http", "scheme": "bearer", "description": "Needed if the server was given a token."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Sketchstream", "version": version("sketchstream")},
        "security": [{"token": []}, {}],
        "paths": {"/v1/query": {"post": query}, "/v1/streams": {"get": streams}},
        "components": {
            "schemas": components("AnyRequest", "Answer", "Failure", "Catalogue"),
            "securitySchemes": {"token": token},
        },
    }


def _json(name: str, **more: object) -> Schema:
    return {"content": {"application/json": {"schema": {"$ref": COMPONENTS + name}, **more}}}


def _responses(name: str, description: str, codes: list[str]) -> Schema:
    by_status = defaultdict(list)
    for code in codes:
        by_status[str(STATUSES[code])].append(f"`{code}`")
    failures = {
        status: {"description": f"A failure with the code {' or '.join(found)}.", **_json("Failure")}
        for status, found in sorted(by_status.items())
    }
    return {"200": {"description": description, **_json(name)}} | failures
