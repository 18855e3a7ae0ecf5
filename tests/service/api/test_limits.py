"""Who may call, and how much."""

import asyncio
import base64
import contextlib
import logging

import pytest

from controller.service.api import connections, gate, replies
from tests.support.api import EVENTS, REQUESTS, token_of


def head(route, *lines, method="POST", producer="p"):
    login = f"Authorization: Bearer {token_of(producer)}"
    return "\r\n".join([f"{method} {route} HTTP/1.1", "Host: x", login, *lines, "", ""]).encode()


@contextlib.asynccontextmanager
async def connection(rig, data=b""):
    reader, writer = await asyncio.open_connection(*rig.address)
    writer.write(data)
    try:
        async with asyncio.timeout(30):
            yield reader
    finally:
        writer.close()


async def test_only_a_producers_token_logs_in(serve):
    _, caller = await serve()
    token = token_of("p")

    def basic(name):
        return "Basic " + base64.b64encode(f"{name}:{token}".encode()).decode()

    expected = {
        f"Bearer {token}": 200,
        f"bearer  {token}": 200,
        basic("p"): 200,
        basic("q"): 401,
        f"Bearer {token[:-1]}": 401,
        f"Bearer {token}x": 401,
        f"Digest {token}": 401,
        "Bearer é": 401,
        "Basic é=": 401,
        "Bearer": 401,
        "": 401,
    }
    statuses = await asyncio.gather(*(caller().status(headers={"Authorization": each}) for each in expected))
    assert dict(zip(expected, statuses, strict=True)) == expected
    assert (
        await caller().status(headers={"Authorization": f"Bearer {token}", "Origin": "http://a.test"}) == 403
    )
    assert (await caller().call("get", EVENTS))[0].status == 401


async def test_a_reload_reads_the_tokens_again_and_ends_the_streams_of_old_ones(serve, tmp_path, logs):
    rig, caller = await serve()
    (tmp_path / "p.token").write_text("hunter2")
    await rig.reload()
    assert "producers.p.token_file: line 1" in rig.service.health.reload_problem
    async with caller("p").events() as stream:
        (tmp_path / "p.token").write_text(f"\ufeff{token_of('new')}\r\n\r\n{token_of('newer')} \r\n")
        await rig.reload()
        assert [await caller(each).status() for each in ("p", "new", "newer")] == [401, 200, 200]
        await caller("new").ask({"id": "x", "src": "a", "dst": "b", "size": 1})
        assert await stream.next() is None
    (tmp_path / "q.token").write_text(token_of("new"))
    await rig.reload()
    assert rig.service.health.reload_problem == "producers.q.token_file holds a token of producers.p"
    assert "hunter2" not in str(logs)
    assert "secret-token" not in str(logs)


async def test_a_header_that_cannot_be_parsed_is_not_logged(serve, caplog):
    caplog.set_level(logging.DEBUG)
    rig, _ = await serve()
    async with connection(rig, head(REQUESTS, producer="p\x01")) as reader:
        assert b" 400 " in await reader.readline()
    assert "secret-token" not in caplog.text


async def test_large_compressed_and_slow_bodies_are_refused(serve, monkeypatch):
    monkeypatch.setattr(replies, "SLOW_PEER_SECONDS", 0.2)
    rig, caller = await serve(limits={"message_size": 1000})

    async def chunks():
        yield b" " * 1001

    assert [await caller("p").status(data=body) for body in (b" " * 1001, chunks())] == [413, 413]
    assert await caller("p").status(compress="gzip") == 415
    async with connection(rig, head(REQUESTS, "Content-Length: 10") + b"{") as reader:
        assert b" 408 " in await reader.readline()


async def test_a_producer_that_calls_too_often_slows_nobody_else(serve):
    _, caller = await serve(api={"calls_per_second": 2})
    statuses = await asyncio.gather(*(caller("p").status() for _ in range(20)))
    assert set(statuses) == {200, 429}
    assert 4 <= statuses.count(200) < 10
    assert await caller("q").status() == 200


async def test_callers_without_a_login_share_one_pace_and_hold_up_no_producer(serve, monkeypatch):
    monkeypatch.setattr(gate, "_REFUSAL_PAUSE_SECONDS", 0.2)
    rig, caller = await serve()
    strangers = [asyncio.create_task(caller("nobody").status()) for _ in range(100)]
    await rig.until(lambda: rig.service.health.api_calls[401] == 100)
    assert await caller("p").status() == 200
    assert sum(each.done() for each in strangers) < 50
    for each in strangers:
        each.cancel()
    await asyncio.wait(strangers)


@pytest.mark.parametrize(
    "opening", [head(EVENTS, method="GET"), head(REQUESTS, "Content-Length: 1000")], ids=["streams", "bodies"]
)
async def test_a_producers_open_calls_are_bounded(serve, monkeypatch, opening):
    monkeypatch.setattr(gate, "MOST_CALLS_AT_ONCE", 4 if opening.startswith(b"GET") else 100)
    rig, caller = await serve(limits={"message_size": 1000})
    async with contextlib.AsyncExitStack() as stack:
        for _ in range(4):
            await stack.enter_async_context(connection(rig, opening))
        assert [await caller(each).status() for each in "qp"] == [200, 429]
    async with asyncio.timeout(30):
        while await caller("p").status() != 200:
            pass


async def test_connections_without_a_login_give_way_and_run_out(serve, monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 4)
    monkeypatch.setattr(connections, "LOGIN_SECONDS", 1)
    rig, caller = await serve()
    async with caller("p").events() as stream, contextlib.AsyncExitStack() as stack:
        idle = [await stack.enter_async_context(connection(rig)) for _ in range(8)]
        assert await caller("p").status() == 200
        assert [await reader.read() for reader in idle] == [b""] * 8
        await caller("p").ask({"id": "x", "src": "a", "dst": "b", "size": 1})
        assert (await stream.next())["event"] == "completed"


async def test_a_reader_that_takes_nothing_is_disconnected(serve, monkeypatch):
    monkeypatch.setattr(replies, "SLOW_PEER_SECONDS", 0.2)
    monkeypatch.setattr(gate, "MOST_CALLS_AT_ONCE", 1)
    rig, caller = await serve()
    monkeypatch.setattr("controller.service.api.routes._as_server_sent", lambda _: b":" * 2**25)
    async with connection(rig, head(EVENTS, method="GET")) as reader:
        assert b" 200 " in await reader.readline()
        await rig.until(lambda: not rig.service.news.feed.has_listeners)
        assert await caller("p").status() == 200
