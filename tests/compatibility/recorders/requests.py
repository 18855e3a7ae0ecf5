"""Records what the release's client sends, and what its daemon answers."""

import contextlib

from controller.client import Client, RejectedError, Submission
from tests.compatibility import conversation
from tests.compatibility.recorders.stores import FAR_OFF
from tests.compatibility.wire import Tap, decode
from tests.support.daemon import Daemon


def record_requests(directory, broker):
    """Each message of the client, with the answers to it."""
    with Tap(broker) as tap, Daemon(directory, broker.url), Client(broker.url, producer="p") as client:
        client.submit("a", "b", "1.5 GB", id="東京", weight=2, release=FAR_OFF)
        client.submit("a", "b", "1.5 GB", id="東京", weight=2, release=FAR_OFF)
        client.submit_many([Submission("c", "d", size, id=f"batch {size}") for size in (1, 2000, 2**40)])
        client.reweight("東京", 0.5)
        client.status("東京")
        client.cancel("東京")
        client.status("東京")
        for refused in (
            lambda: client.submit("a", "b", 1, id="東京"),
            lambda: client.submit("a", "nowhere", 1, id="lost"),
            lambda: client.submit("a", "a", 1, id="loop"),
            lambda: client.reweight("東京", 3),
            lambda: client.status("unknown"),
        ):
            with contextlib.suppress(RejectedError):
                refused()
        tap.ask("other", {"op": "status", "id": "all before this has been heard"})
        answers = [each for payload in tap.payloads("event/p") for each in decode(payload, list[dict])]
        return {
            "requests": [payload.hex() for payload in tap.payloads("request/p")],
            "answers": [answer for answer in answers if "ref" in answer],
        }


def record_conversation(directory, broker):
    """The same for the calls of `conversation`, message by message."""
    with conversation.daemon_and_tap(directory, broker) as tap:
        conversation.converse(broker, "p")
        tap.ask("other", {"op": "status", "id": "all before this has been heard"})
        from_the_client = len(tap.payloads("request/p"))
        # The client asks for pages of 500.
        tap.ask("p", {"op": "list", "limit": 2})
        tap.ask("p", {"op": "list", "limit": 2, "after": tap.values("event/p")[-1][-1]["next"]})
        payloads = tap.payloads("request/p")
        steps = {}
        for number, payload in enumerate(payloads):
            refs = conversation.refs_of(payload)
            assert sum(bool(refs & conversation.refs_of(each)) for each in payloads) == 1, "it was sent again"
            name = f"{'client' if number < from_the_client else 'paging'} {number}"
            steps[name] = {"request": payload.hex(), "answers": conversation.answers(tap, "p", refs)}
        return steps
