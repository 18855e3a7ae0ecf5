"""The OpenAPI document. Its requests and events come from the protocol's own classes."""

from collections.abc import Iterable
from typing import Any, TypeAlias, get_args

import msgspec

from controller.protocol.messages import Event
from controller.protocol.requests import Request
from controller.protocol.selections import FIELDS_OF, Selection
from controller.version import __version__

Schema: TypeAlias = dict[str, Any]

_TIME = {"type": ["number", "string", "null"], "examples": [1800000000, "2030-01-31T09:00:00Z", "+2h"]}
_SPELLED_FREELY: dict[str, Schema] = {
    "size": {"type": ["integer", "string"], "minimum": 0, "examples": [1500000000, "1.5 GB"]},
    **dict.fromkeys(("release", "deadline", "since", "until"), _TIME),
}
"""The fields that a request may give in more forms than its class holds."""
_REFUSALS = {
    307: "This daemon stands by. `Location` is the same route at the leader.",
    400: "The call cannot be read.",
    401: "The token is missing, or is not that of a producer.",
    403: "No producer has the certificate's subject, or the call comes from a web page.",
    408: "The body came too slowly.",
    413: "The body is above `limits.message_size`.",
    415: "The body is compressed.",
    429: "The producer calls too often, or has too many calls open.",
    500: "The daemon failed on this call.",
    503: "No decision: the requests may have been stored. Send them again.",
}


def document() -> Schema:
    return {
        "openapi": "3.1.0",
        "info": {"title": "Lightloom", "version": __version__},
        "security": [{"token": []}, {"password": []}, {"certificate": []}],
        "paths": {
            "/api/v1/requests": {"post": _requests_route()},
            "/api/v1/events": {"get": _events_route()},
            "/api/v1/openapi.json": {
                "get": {
                    "operationId": "openapi",
                    "security": [],
                    "responses": {"200": _response("This document.", {"type": "object"})},
                }
            },
        },
        "components": {
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "password": {"type": "http", "scheme": "basic", "description": "The name and the token."},
                "certificate": {"type": "mutualTLS"},
            },
            "schemas": {
                "Request": {"anyOf": _request_schemas()},
                "Event": _schema_of(Event),
                "Refusal": {
                    "type": "object",
                    "properties": {"status": {"type": "string"}, "message": {"type": "string"}},
                    "required": ["status", "message"],
                },
            },
        },
    }


def _requests_route() -> Schema:
    message = {"anyOf": [_named("Request"), {"type": "array", "items": _named("Request"), "minItems": 1}]}
    answers, encodings = (
        {"type": "array", "items": _named("Event")},
        ("application/json", "application/msgpack"),
    )
    return {
        "operationId": "sendRequests",
        "summary": "Send one request or many. Only the answer `accepted` means that a transfer is stored.",
        "requestBody": {"required": True, "content": {each: {"schema": message} for each in encodings}},
        "responses": {
            "200": _response("The answers in order, including any `rejected`.", answers, encodings),
            **_refusals(_REFUSALS),
        },
    }


def _events_route() -> Schema:
    resume = {
        "description": "The id after which to resume. With 0, all that is remembered is sent.",
        "schema": {"type": "string"},
    }
    stream = "Server-sent events, whose `data` is an Event in JSON. `pruned` says that some may be missing."
    return {
        "operationId": "followEvents",
        "summary": "Follow what becomes of the producer's transfers.",
        "parameters": [
            {"name": "Last-Event-ID", "in": "header", **resume},
            {"name": "after", "in": "query", **resume},
        ],
        "responses": {
            "200": _response(stream, {"type": "string"}, ["text/event-stream"]),
            **_refusals([307, 400, 401, 403, 429, 500, 503]),
        },
    }


def _request_schemas() -> list[Schema]:
    schemas = []
    for kind in (each for each in get_args(Request) if each is not Selection):
        op, own = kind.__struct_config__.tag, _schema_of(kind)
        required = [name for name in own.get("required", ()) if name != "op"]
        schemas.append(_request(op, op, own["properties"], required))
    fields = _schema_of(Selection)["properties"]
    for op, names in FIELDS_OF.items():
        required = [name for name in names if name == "weight"]
        schemas.append(_request(f"{op} by filter", op, {name: fields[name] for name in names}, required))
    return schemas


def _request(title: str, op: str, fields: Schema, required: list[str]) -> Schema:
    properties = {name: _SPELLED_FREELY.get(name, schema) for name, schema in fields.items()}
    return {
        "title": title,
        "type": "object",
        "properties": {**properties, "op": {"const": op}},
        "required": required if op == "submit" else ["op", *required],
        "additionalProperties": False,
    }


def _schema_of(kind: type) -> Schema:
    _, components = msgspec.json.schema_components([kind], ref_template="#/components/schemas/{name}")
    return dict(components[kind.__name__])


def _refusals(statuses: Iterable[int]) -> Schema:
    return {str(status): _response(_REFUSALS[status], _named("Refusal")) for status in statuses}


def _response(description: str, schema: Schema, encodings: Iterable[str] = ("application/json",)) -> Schema:
    return {"description": description, "content": {each: {"schema": schema} for each in encodings}}


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}
