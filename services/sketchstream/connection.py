"""The blocking client, with which notebooks and scripts ask over HTTP."""

import json
import ssl
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from http.client import BadStatusLine, HTTPException, HTTPResponse
from ipaddress import ip_address
from typing import Any
from urllib.error import URLError
from urllib.parse import SplitResult, urlsplit

from sketchstream.asking import Answer, accepted, ask_request, encoded, fresh_seconds
from sketchstream.errors import AccessError, SketchstreamError, UnreachableError

_ROUTE = "/v1/query"
_WHICH_ADDRESS = "Give the address that `worker --http`, `scan --serve` or `demo` prints."


class Connection:
    """A blocking client that asks a worker or `scan --serve` over HTTP. `connect` makes one.

    It uses no event loop and holds no socket, so it works in a notebook, threads can share it, and it needs no closing.
    """

    def __init__(self, url: str, token: str | None = None, *, reply_timeout: float = 60) -> None:
        parts = _checked(url)
        self._url = f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/').removesuffix(_ROUTE)}"
        self._reply_timeout = reply_timeout
        self._headers = {"Content-Type": "application/json"}
        if token := token and token.strip():
            if not (token.isascii() and token.isprintable()):
                raise SketchstreamError("A token is one line of ASCII, and this one is not. Copy it again.")
            self._headers["Authorization"] = f"Bearer {token}"
        # With no handler for redirects, which would take the token to another address.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.ProxyHandler({} if _is_loopback(parts.hostname or "") else None))
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler())

    def __repr__(self) -> str:
        return f"<sketchstream.Connection to {self._url}>"

    def ask(self, stream: str, ask: str, **members: Any) -> Answer:
        """The answer. Raises QueryError if the worker refuses. Write `from` and `with` as `from_` and `with_`."""
        return accepted(self.request(ask_request(stream, ask, members)))

    def sql(self, sql: str, **members: Any) -> Answer:
        """The answer to one SELECT: `columns`, `rows`, and their bounds. Raises QueryError if the worker refuses.

        `members` are `fresh`, `timeout`, `confidence`, `timezone` and `id`.
        """
        return accepted(self.request({"sql": sql} | members))

    def request(self, request: Mapping[str, Any]) -> Answer:
        """The answer to a whole request, which has `ok: false` if the worker refuses.

        Raises AccessError if the token is missing or wrong, and UnreachableError if no worker answers at the address.
        """
        response, body = self._post(encoded(request), self._reply_timeout + fresh_seconds(request))
        if 300 <= response.status < 400:
            target = response.headers.get("Location", "").partition("?")[0].removesuffix(_ROUTE)
            raise UnreachableError(
                f"{self._url} redirects to {target!r}, and redirects are not followed. "
                "If that is the worker, connect to it instead."
            )
        if response.status == 401:
            if "Authorization" in self._headers:
                raise AccessError(f"{self._url} does not accept this token. Ask whoever runs the worker for yours.")
            raise AccessError(f"{self._url} needs a token. Give it as connect(URL, token=...).")
        with suppress(ValueError, TypeError, KeyError):
            members = dict(json.loads(body))
            if "complete" in members or members["error"]["code"] not in ("not_found", "wrong_method"):
                return Answer(members, request)
        advice = "Check that the worker behind it is running." if response.status >= 502 else _WHICH_ADDRESS
        raise UnreachableError(f"{self._url}{_ROUTE} gave status {response.status} and no answer. {advice}")

    def _post(self, body: bytes, seconds: float) -> tuple[HTTPResponse, bytes]:
        message = urllib.request.Request(self._url + _ROUTE, body, self._headers)
        try:
            with self._opener.open(message, timeout=seconds) as response:
                return response, response.read()
        except (OSError, HTTPException, UnicodeError) as error:
            cause = error.reason if isinstance(error, URLError) else error
        if isinstance(cause, TimeoutError):
            raise UnreachableError(f"{self._url} did not answer in {seconds:g} s. Ask again, or raise reply_timeout.")
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise AccessError(
                f"The certificate of {self._url} is not trusted: {cause.verify_message}. "
                "For an authority of your own, name its file in SSL_CERT_FILE."
            )
        problem = "it does not speak HTTP" if type(cause) is BadStatusLine else cause
        raise UnreachableError(f"Cannot reach {self._url}: {problem}. {_WHICH_ADDRESS}")


def connect(url: str, token: str | None = None, *, reply_timeout: float = 60) -> Connection:
    """A blocking client for the worker or `scan --serve` at this address. Nothing is sent until it is asked.

        streams = sketchstream.connect("http://127.0.0.1:8080")
        streams.ask("clickstream", "top", of="url", window="15m").to_pandas()

    `reply_timeout` is how many seconds to wait for an answer, on top of the `timeout` of a `fresh` request.
    """
    return Connection(url, token, reply_timeout=reply_timeout)


def _checked(url: str) -> SplitResult:
    """No message repeats the URL, which may hold a password."""
    with suppress(ValueError):
        parts = urlsplit(url.strip())
        if "@" in parts.netloc:
            raise SketchstreamError("The URL has a user or password. Leave those out, and give `token` instead.")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts
    raise SketchstreamError(f"The URL must be like http://HOST:PORT or https://HOST/PATH. {_WHICH_ADDRESS}")


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost" or host.endswith(".localhost")
