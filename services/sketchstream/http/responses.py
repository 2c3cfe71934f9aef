"""Answers and failures as HTTP responses."""

import json
from typing import Any

from aiohttp import web

# The codes of the asks, and then those that only HTTP has.
STATUSES = {
    "bad_request": 400,
    "unknown_field": 400,
    "not_grouped": 400,
    "forbidden": 403,
    "unknown_stream": 404,
    "too_large": 413,
    "too_coarse": 422,
    "no_bounds": 422,
    "internal": 500,
    "unavailable": 503,
    "unauthorized": 401,
    "not_found": 404,
    "wrong_method": 405,
    "too_slow": 408,
    "busy": 429,
}
_COMPRESS_FROM_BYTES = 4096


def json_response(body: dict[str, Any]) -> web.Response:
    status = STATUSES[body["error"]["code"]] if "error" in body else 200
    text = json.dumps(body, allow_nan=False)
    response = web.Response(text=text + "\n", status=status, content_type="application/json")
    response.headers["Cache-Control"] = "no-store"
    if status in (429, 503):
        response.headers["Retry-After"] = "1"
    if len(text) >= _COMPRESS_FROM_BYTES:
        response.enable_compression()
    return response


def refusal(code: str, message: str, headers: dict[str, str] | None = None) -> web.Response:
    response = json_response({"id": None, "ok": False, "error": {"code": code, "message": message}})
    response.headers.update(headers or {})
    return response
