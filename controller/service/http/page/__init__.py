"""The live page: the files in `static/`, served as they are."""

import hashlib
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

# Not from `mimetypes`, which asks the system: a browser runs no module that comes with the wrong type.
_CONTENT_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}

_HEADERS = {
    "Cache-Control": "no-cache",
    # With trusted types the browser refuses to parse any string as markup, whatever a script does.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def add_page_routes(app: web.Application) -> None:
    for file in (Path(__file__).parent / "static").iterdir():
        if file.suffix in _CONTENT_TYPES:
            app.router.add_get("/" if file.name == "index.html" else f"/static/{file.name}", _serving(file))


def _serving(file: Path) -> Handler:
    """Read now, so that an upgrade on disk cannot give a running daemon a page that does not match it."""
    body, content_type = file.read_bytes(), _CONTENT_TYPES[file.suffix]
    digest = hashlib.sha256(body).hexdigest()[:16]
    headers = {**_HEADERS, "ETag": f'"{digest}"'}

    async def serve(request: web.Request) -> web.Response:
        if any(tag.value == digest for tag in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=headers)

    return serve
