import asyncio
import threading
from datetime import UTC, datetime, timedelta

import pytest

import adapters
import controller.client
from controller.client import AsyncClient, Client, ClientError, NoAnswerError, RejectedError, Submission
from tests.support.daemon import Daemon
from tests.support.processes import free_port


@pytest.fixture
def daemon(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.url, limits={"requests_per_message": 100}) as running:
        yield running


def test_the_public_names_are_these_and_no_more():
    assert controller.client.__all__ == [
        *("AsyncClient", "Client", "ClientError", "DaemonStatus", "Event", "Grant", "Grants"),
        *("NoAnswerError", "RejectedError", "Report", "Site", "Submission"),
    ]
    assert adapters.__all__ == [
        *("Adapter", "AdapterError", "AdapterSettings", "Circuit"),
        *("RefusedError", "SettingsError", "UnreachableError"),
    ]


def test_each_call_of_the_blocking_client(daemon):
    with Client(daemon.config_file) as client:
        tomorrow = datetime.now(UTC) + timedelta(days=1)
        assert client.submit("a", "b", "1 GB", id="x", release=tomorrow).duplicate is False
        assert client.submit("a", "b", "1 GB", id="x", release=tomorrow).duplicate is True
        assert client.reweight("x", 2).weight == 2
        status = client.status("x")
        assert (status.state, status.release, status.weight) == ("scheduled", tomorrow.timestamp(), 2)
        with pytest.raises(NoAnswerError, match="still unfinished"):
            client.wait("x", timeout=0.1)
        assert client.cancel("x").event == client.wait("x").event == "cancelled"
        for call, code in (
            (lambda: client.submit("a", "b", 2, id="x"), "conflict"),
            (lambda: client.submit("a", "b", 10**30), "invalid"),
            (lambda: client.wait("nobody"), "unknown_transfer"),
        ):
            with pytest.raises(RejectedError) as rejected:
                call()
            assert rejected.value.code == code
    with pytest.raises(ClientError, match="not open"):
        client.status("x")
    assert "lightloom client" not in [thread.name for thread in threading.enumerate()]


async def test_many_answers_keep_their_order_under_a_daemon_with_low_limits(daemon):
    submissions = [Submission("a", "b" if n % 7 else "nowhere", n % 5, str(n)) for n in range(700)]
    async with AsyncClient(daemon.bus_url) as client:
        answers = await client.submit_many(submissions)
    expected = ["invalid" if n % 5 == 0 else None if n % 7 else "unknown_node" for n in range(700)]
    assert [(answer.id, answer.code) for answer in answers] == list(
        zip(map(str, range(700)), expected, strict=True)
    )


async def test_waiting_gives_the_same_event_before_and_after_the_end(daemon):
    async with AsyncClient(daemon.bus_url) as client, AsyncClient(daemon.bus_url) as twin:
        await client.submit("a", "b", 5000, id="x")
        first, second = await asyncio.gather(client.wait("x"), twin.wait("x"))
        assert first == second == await client.wait("x")
        assert first.event == "completed"


async def test_a_request_outlasts_a_dead_broker_and_a_dead_daemon(daemon, mosquitto):
    async with AsyncClient(daemon.bus_url, timeout=None) as client:
        daemon.kill()
        mosquitto.kill()
        submitting = asyncio.create_task(client.submit("a", "b", 1, id="x"))
        await asyncio.to_thread(mosquitto.start)
        await asyncio.to_thread(daemon.start)
        assert (await submitting).event == "accepted"


async def test_silence_is_reported_with_its_cause(mosquitto):
    with pytest.raises(NoAnswerError, match=r"cannot reach the broker at mqtt://127\.0\.0\.1"):
        await AsyncClient(f"mqtt://127.0.0.1:{free_port()}", timeout=1).__aenter__()
    async with AsyncClient(mosquitto.url, timeout=2) as client:
        with pytest.raises(NoAnswerError, match="no daemon is online"):
            await client.status("x")
