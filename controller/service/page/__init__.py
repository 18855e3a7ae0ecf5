"""The live page."""

from aiohttp import web


def add_page_routes(app: web.Application) -> None:
    async def index(_: web.Request) -> web.Response:
        raise web.HTTPFound("api/v1/state")

    app.router.add_get("/", index)
