"""A caller of the HTTP API that holds every reply to the OpenAPI document."""

import asyncio
import contextlib
import json

import jsonschema

from controller.service.api.openapi import document

DOCUMENT = document()
REQUESTS, EVENTS = "/api/v1/requests", "/api/v1/events"


def token_of(producer):
    return f"secret-token-of-{producer}"


def logins(directory, **producers):
    """The `producers` section, with a token file for each."""
    directory.mkdir(parents=True, exist_ok=True)
    for name in producers:
        (directory / f"{name}.token").write_text(token_of(name) + "\n")
    return {name: {"token_file": str(directory / f"{name}.token"), **own} for name, own in producers.items()}


def conform(value, schema):
    jsonschema.Draft202012Validator({**schema, "components": DOCUMENT["components"]}).validate(value)


class Caller:
    def __init__(self, session, url, producer=None, **options):
        headers = {"Authorization": f"Bearer {token_of(producer)}"} if producer else {}
        self.session, self.url, self.options = session, url, {"headers": headers, **options}

    async def call(self, method, route, **options):
        """The response, and its JSON."""
        options = {"allow_redirects": False, **self.options, **options}
        async with self.session.request(method, self.url + route, **options) as response:
            described = DOCUMENT["paths"][route][method]["responses"][str(response.status)]
            conform(body := await response.json(), described["content"][response.content_type]["schema"])
            return response, body

    async def status(self, **options):
        options = options if "data" in options else {"json": {"op": "list"}, **options}
        return (await self.call("post", REQUESTS, **options))[0].status

    async def ask(self, message):
        conform(
            message,
            DOCUMENT["paths"][REQUESTS]["post"]["requestBody"]["content"]["application/json"]["schema"],
        )
        response, answers = await self.call("post", REQUESTS, json=message)
        assert response.status == 200, answers
        return answers

    @contextlib.asynccontextmanager
    async def events(self, after=None):
        headers = {**self.options["headers"], **({} if after is None else {"Last-Event-ID": after})}
        async with self.session.get(self.url + EVENTS, **{**self.options, "headers": headers}) as response:
            assert (response.status, response.content_type) == (200, "text/event-stream")
            yield Stream(response)


class Stream:
    def __init__(self, response):
        self._response, self.last_id = response, None

    async def next(self):
        """None at the end of the stream."""
        async with asyncio.timeout(60):
            async for line in self._response.content:
                name, _, value = line.decode().rstrip("\n").partition(": ")
                if name == "id":
                    self.last_id = value
                elif name == "data":
                    conform(event := json.loads(value), {"$ref": "#/components/schemas/Event"})
                    return event
        return None
