"""One end of a connection between movers that copy files, as the release with store format 2 speaks it.

These shapes are frozen, and import nothing of today's code. Like that release, they pass over further items
at the end of an array.
"""

import hashlib
import socket
import ssl
import struct
from datetime import UTC, datetime

import msgspec
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from msgspec import Struct

MAGIC, KEPT = b"LLM2", b"+"
_LENGTH = struct.Struct("!I")
_PATIENCE_SECONDS = 60


class Hello(Struct, array_like=True):
    nodes: list[str]
    ticket: str
    certificate: bytes


class Seal(Struct, array_like=True):
    checksum: bytes
    mode: int
    mtime_ns: int


class Piece(Struct, array_like=True):
    name: tuple[str, str, int]
    offset: int
    length: int
    folder_modes: list[int] = []
    seal: Seal | None = None


class Frame(Struct, array_like=True):
    tick: int
    pieces: list[Piece]


def pack(header):
    packed = msgspec.msgpack.encode(header)
    return _LENGTH.pack(len(packed)) + packed


def read_header(read, shape):
    """Return it, and its bytes as they came."""
    prefix = read(_LENGTH.size)
    packed = read(*_LENGTH.unpack(prefix))
    return msgspec.msgpack.decode(packed, type=shape), prefix + packed


def read_frame(read):
    """Return each piece with its content, and the frame's bytes as they came."""
    frame, raw = read_header(read, Frame)
    pieces = [(piece, read(piece.length)) for piece in frame.pieces]
    return pieces, raw + b"".join(content for _, content in pieces)


def _reader(connection):
    def read(size):
        data = b""
        while len(data) < size:
            if not (more := connection.recv(size - len(data))):
                raise ConnectionError("the mover hung up")
            data += more
        return data

    return read


class Peer:
    """It listens on loopback, and has a key of its own."""

    def __init__(self, directory):
        key = Ed25519PrivateKey.generate()
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "lightloom 1")])
        times = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC)
        signed = x509.CertificateBuilder(name, name, key.public_key(), 1, *times).sign(key, None)
        self._certificate, self._pem = signed.public_bytes(Encoding.DER), directory / "peer.pem"
        secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        self._pem.write_bytes(signed.public_bytes(Encoding.PEM) + secret)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(_PATIENCE_SECONDS)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.close()

    def with_own_card(self, heartbeat):
        (entry,) = msgspec.msgpack.decode(heartbeat)
        host, port = self._listener.getsockname()
        card = {"host": host, "port": port, "fingerprint": hashlib.sha256(self._certificate).hexdigest()}
        return msgspec.msgpack.encode([{**entry, "card": card}])

    def receive(self, size_bytes):
        """Take one transfer. Return the greeting, its bytes, and those of each frame."""
        frames, arrived = [], set()
        while len(arrived) < size_bytes:
            connection, _ = self._listener.accept()
            connection.settimeout(_PATIENCE_SECONDS)
            try:
                assert _reader(connection)(len(MAGIC)) == MAGIC
                hello, greeting = read_header(_reader(connection), Hello)
                context = self._context(ssl.PROTOCOL_TLS_SERVER)
                context.verify_mode, context.num_tickets = ssl.CERT_REQUIRED, 0
                context.load_verify_locations(cadata=hello.certificate)
                connection = context.wrap_socket(connection, server_side=True)
                while len(arrived) < size_bytes:
                    pieces, raw = read_frame(_reader(connection))
                    frames.append(raw)
                    arrived.update(*(range(each.offset, each.offset + each.length) for each, _ in pieces))
                    connection.sendall(KEPT * len(pieces))
            except (ConnectionError, ssl.SSLEOFError):
                continue  # a mover dials several times at once, and may hang up between ticks
            finally:
                connection.close()
        return hello, MAGIC + greeting, frames

    def send(self, card, hello, tick, pieces):
        """One frame for each piece and its content. Return the mover's answers."""
        context = self._context(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        with socket.create_connection((card["host"], card["port"]), _PATIENCE_SECONDS) as connection:
            connection.sendall(MAGIC + pack(Hello(hello.nodes, hello.ticket, self._certificate)))
            with context.wrap_socket(connection) as secured:
                assert hashlib.sha256(secured.getpeercert(True)).hexdigest() == card["fingerprint"]
                for piece, content in pieces:
                    secured.sendall(pack(Frame(tick, [piece])) + content)
                return _reader(secured)(len(pieces))

    def _context(self, side):
        context = ssl.SSLContext(side)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.load_cert_chain(self._pem)
        return context
