"""Today's mover trades files with one that speaks as a release did. It needs no history from git."""

import contextlib
import io

from msgspec.structs import replace

from tests.compatibility import tls_wire, trees
from tests.compatibility.networks import PAIR, REPORTED
from tests.compatibility.recordings import read, releases_with
from tests.compatibility.stand_in import StandIns, granted
from tests.compatibility.wire import Tap
from tests.support.daemon import Daemon
from tests.support.processes import LIGHTLOOM
from tests.support.sites import Announcing


def pieces_of(frames):
    return [piece for frame in frames for piece in tls_wire.read_frame(io.BytesIO(frame).read)[0]]


def gist(pieces):
    """What does not depend on where a transfer was cut, or on what was sent twice."""
    content = {piece.offset + place: byte for piece, data in pieces for place, byte in enumerate(data)}
    last = max((piece for piece, _ in pieces), key=lambda piece: piece.offset + piece.length)
    # A recorded tree does not keep the times of folders.
    seal = replace(last.seal, mtime_ns=0) if last.seal and last.name[1].endswith("/") else last.seal
    return content, seal, pieces[0][0].folder_modes, {piece.name[:2] for piece, _ in pieces}


@contextlib.contextmanager
def facing(node, recorded, directory, broker):
    """Today's mover is at `node`, with the root `directory / node`. The peer plays the other."""
    (other,) = PAIR.keys() - {node}
    (directory / node).mkdir()
    command = [*LIGHTLOOM, "mover", "--node", node, "--root", directory / node, "--bus", broker.url]
    with (
        Tap(broker) as tap,
        tls_wire.Peer(directory) as peer,
        StandIns(tap, {other: peer.with_own_card(bytes.fromhex(recorded["heartbeat"]))}),
        Daemon(directory, broker.url, PAIR, scheduler=REPORTED),
        Announcing([*command, "--listen", "127.0.0.1:0"], directory / "mover.log"),
    ):
        yield tap, peer


@releases_with("frames")
def test_todays_mover_sends_what_the_released_one_sent(release, tmp_path, mosquitto):
    recorded = read(release, "frames")
    with facing("a", recorded, tmp_path, mosquitto) as (tap, peer):
        trees.restore(tmp_path / "a", recorded["tree"])
        for id, was in recorded["transfers"].items():
            tap.ask("p", was["request"])
            hello, _, frames = peer.receive(max(1, was["request"]["size"]))
            tap.ask("p", {"op": "cancel", "id": id})
            assert hello.nodes == ["a", "b"]
            assert gist(pieces_of(frames)) == gist(pieces_of(map(bytes.fromhex, was["frames"]))), id


@releases_with("frames")
def test_todays_mover_takes_what_the_released_one_sent(release, tmp_path, mosquitto):
    recorded = read(release, "frames")
    with facing("b", recorded, tmp_path, mosquitto) as (tap, peer):
        for id, was in recorded["transfers"].items():
            greeting = io.BytesIO(bytes.fromhex(was["greeting"]))
            assert greeting.read(len(tls_wire.MAGIC)) == tls_wire.MAGIC
            hello, _ = tls_wire.read_header(greeting.read, tls_wire.Hello)
            tap.ask("p", was["request"])
            message, grant = granted(tap, "a", "grants", id)
            pieces = [
                (replace(piece, name=("p", id, grant["serial"])), content)
                for piece, content in pieces_of(map(bytes.fromhex, was["frames"]))
            ]
            answers = peer.send(dict(message["peers"])["b"], hello, message["tick"], pieces)
            assert answers == tls_wire.KEPT * len(pieces)
            tap.completion("p", id)
    sent = ("in", "in/file", "in/deep", "in/deep/empty", "in/hollow")
    assert trees.snapshot(tmp_path / "b") == {name: recorded["tree"][name] for name in sent}
