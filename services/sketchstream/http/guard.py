"""The HTTP server's middleware: who may ask, how many at once, and what a browser may do with the response."""

import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from sketchstream.config.access import Access, Grant
from sketchstream.config.listeners import HttpListener, ip_address
from sketchstream.http.responses import refusal
from sketchstream_topologies.errors import quoted

MOST_IN_FLIGHT = 64

_DATA_ROUTES = "/v1/"
# Nobody can register these in public DNS.
_PRIVATE_DOMAINS = (".svc", ".cluster.local", ".internal")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Server": "sketchstream",
}


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def guard(listener: HttpListener) -> Middleware:
    in_flight = 0

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        nonlocal in_flight
        access = listener.access
        refused = _check_token(request, access) if access.is_required else _check_origin(request, listener)
        if refused is not None:
            return refused
        if in_flight >= MOST_IN_FLIGHT and request.path.startswith(_DATA_ROUTES):
            return refusal("busy", f"{MOST_IN_FLIGHT} requests are being answered; ask again, or add a worker")
        in_flight += 1
        try:
            return await handler(request)
        except web.HTTPNotFound:
            return refusal("not_found", f"there is nothing at {quoted(request.path)}; /openapi.json lists the routes")
        except web.HTTPMethodNotAllowed as error:
            allowed = ", ".join(sorted(error.allowed_methods))
            return refusal("wrong_method", f"this route takes {allowed}", {"Allow": allowed})
        finally:
            in_flight -= 1

    return middleware


def grant_of(request: web.Request, access: Access) -> Grant | None:
    """What the request's token may read, if anything."""
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    return access.grant(given.strip() if scheme.lower() == "bearer" else "")


def _check_token(request: web.Request, access: Access) -> web.Response | None:
    return unauthorized() if request.path.startswith(_DATA_ROUTES) and not grant_of(request, access) else None


def unauthorized() -> web.Response:
    message = "the token is missing or wrong; send it in the header `Authorization: Bearer TOKEN`"
    return refusal("unauthorized", message, {"WWW-Authenticate": "Bearer"})


def _check_origin(request: web.Request, listener: HttpListener) -> web.Response | None:
    """Refuses a request for an unknown host name or from another site, where there is no token.

    A web page elsewhere can point its own name at this address, and a browser would then let it read the answers.
    """
    host = re.sub(r":[0-9]*$", "", request.headers.get("Host", "")).strip("[]").lower()
    named = host in ("localhost", listener.host.lower(), *listener.hosts) or host.endswith(".localhost")
    in_cluster = listener.is_open and ("." not in host or host.endswith(_PRIVATE_DOMAINS))
    if not (named or in_cluster or ip_address(host)):
        return refusal("forbidden", f"this server is not known as {quoted(host)}; give it a token, or --http-host")
    if request.path.startswith(_DATA_ROUTES) and request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
        return refusal("forbidden", "pages of other sites may not ask; use the dashboard at /")
    return None
