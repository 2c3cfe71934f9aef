"""Serves the dashboard's files. They hold no data, so they need no token.

The page is plain JavaScript in `services/sketchstream/http/static/`: `views/` says which panels there are, `answers/`
draws them, and `controls/` changes the URL. Its Content-Security-Policy allows nothing from elsewhere, and no code
parses markup. `vendor/uplot/` has four unchanged files of the npm package `uplot` (MIT), whose `package.json` gives the
version. To upgrade, replace them with those from `npm pack uplot`.

A visible tab refreshes every five seconds, or up to every thirty if its answers are slow. A request that has no answer
after six seconds is sent again. The tab keeps the token until it closes. Light and dark follow the system.
"""

from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from xxhash import xxh3_64_hexdigest

_FOLDER = Path(__file__).with_name("static")
# Not left to `mimetypes`, whose answers depend on the machine.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def add_dashboard(router: web.UrlDispatcher) -> None:
    """Adds the routes of the dashboard's files.

    Each file is a route of its own, so no request's path ever reaches the file system.
    """
    for file in _FOLDER.rglob("*"):
        if file.suffix in _TYPES:
            path = "/" if file.name == "index.html" else f"/static/{file.relative_to(_FOLDER).as_posix()}"
            router.add_get(path, _serve(file.read_bytes(), _TYPES[file.suffix]))


def _serve(content: bytes, content_type: str) -> Handler:
    tag = xxh3_64_hexdigest(content)
    headers = {"ETag": f'"{tag}"', "Cache-Control": "no-cache"}

    async def handle(request: web.Request) -> web.Response:
        if any(known.value == tag for known in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        return web.Response(body=content, content_type=content_type, charset="utf-8", headers=headers)

    return handle
