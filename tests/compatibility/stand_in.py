"""Plays movers on the broker, by repeating what released ones said."""

import threading

import msgspec

from tests.support.processes import wait_for

_HEARTBEAT_SECONDS = 0.1


class StandIns:
    """`heartbeats` has a payload for each node. Only one that is in there stays alive."""

    def __init__(self, tap, heartbeats):
        self._tap, self.heartbeats = tap, dict(heartbeats)
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._beat)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._thread.join()

    def leave(self, node, last_words):
        with self._lock:
            del self.heartbeats[node]
            self._tap.publish(f"progress/{node}", last_words)

    def report(self, node, payload, serial):
        """A recorded report, about the transfer that has this serial today."""
        entries = [{**entry, "serial": serial} for entry in msgspec.msgpack.decode(payload)]
        self._tap.publish(f"progress/{node}", msgspec.msgpack.encode(entries))

    def _beat(self):
        while not self._stopped.wait(_HEARTBEAT_SECONDS):
            with self._lock:
                for node, payload in self.heartbeats.items():
                    self._tap.publish(f"progress/{node}", payload)


def granted(tap, node, side, id):
    """The first message to the node with this transfer among its `grants` or `incoming`, and that grant."""

    def found():
        messages = tap.values(f"grant/{node}")
        return [(message, grant) for message in messages for grant in message[side] if grant["id"] == id]

    return wait_for(found, f"a grant for {id}")[0]
