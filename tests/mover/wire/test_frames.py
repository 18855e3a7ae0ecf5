"""The parser of frames, and the ranges that put their pieces in order."""

import contextlib
import io

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.mover.ranges import Ranges
from controller.mover.wire.frames import (
    LENGTH,
    MAX_FRAME_BYTES,
    MAX_HEADER_BYTES,
    Frame,
    FrameError,
    Piece,
    Seal,
    pack,
    read_frame,
)

modes, numbers = st.integers(0, 0o777), st.integers(0, 2**60)
pieces = st.builds(
    Piece,
    st.tuples(st.text(max_size=9), st.text(max_size=9), numbers),
    numbers,
    st.integers(1, MAX_FRAME_BYTES),
    st.lists(modes, max_size=3).map(tuple),
    st.none() | st.builds(Seal, st.binary(max_size=16), modes, st.integers(-(2**63), 2**63 - 1)),
)
frames = st.builds(Frame, numbers, st.lists(pieces, min_size=1, max_size=3))


def reader_of(data):
    stream = io.BytesIO(data)

    def read(size):
        assert size <= MAX_HEADER_BYTES
        if len(found := stream.read(size)) < size:
            raise EOFError
        return found

    return read


@given(st.lists(frames, max_size=3))
def test_frames_are_read_as_they_were_written(written):
    read = reader_of(b"".join(map(pack, written)))
    assert [read_frame(read) for _ in written] == written


@given(frames, st.integers(0, 200), st.integers(0, 3), st.binary(max_size=6))
def test_a_damaged_frame_is_refused_or_keeps_within_the_limits(frame, place, removed, inserted):
    data = bytearray(pack(frame))
    data[place % len(data) : place % len(data) + removed] = inserted
    with contextlib.suppress(FrameError, EOFError):
        for piece in read_frame(reader_of(data)).pieces:
            assert piece.offset >= 0
            assert 0 < piece.length <= MAX_FRAME_BYTES
            assert all(
                0 <= mode <= 0o777 for mode in (*piece.folder_modes, piece.seal.mode if piece.seal else 0)
            )


@pytest.mark.parametrize(
    "body",
    [
        msgpack.packb([1, [[["p", "x", 1], 0, 1, [], [b"", 0o4755, 0]]]]),
        msgpack.packb([1, [[["p", "x", 1], -1, 1]]]),
        msgpack.packb([1, [[["p", "x", 1], 0, 1]] * 65]),
        b"\x92\x01\xdd\xff\xff\xff\xff",
        b"\x91" * 100_000,
        bytes(MAX_HEADER_BYTES + 1),
    ],
    ids=["set-uid", "negative", "many", "claims more", "deep", "long"],
)
def test_frames_past_a_limit(body):
    with pytest.raises(FrameError):
        read_frame(reader_of(LENGTH.pack(len(body)) + body))


@given(st.lists(st.tuples(st.sampled_from("+++<t"), st.integers(0, 30), st.integers(1, 8))))
def test_ranges_behave_like_a_set(steps):
    ranges, held = Ranges(), set()
    for step, start, length in steps:
        span = set(range(start, start + length))
        gaps = ranges.gaps(start, start + length)
        assert [offset for gap in gaps for offset in range(*gap)] == sorted(span - held)
        assert all(low < high for low, high in gaps)
        if step == "+":
            ranges.add(start, start + length)
            held |= span
        elif step == "<":
            ranges.remove_below(start)
            held -= set(range(start))
        elif held:
            taken = list(range(*ranges.take(length)))
            assert 0 < len(taken) <= length
            assert taken == sorted(held)[: len(taken)]
            held -= set(taken)
        assert ranges.prefix == min(set(range(50)) - held)
        assert len(ranges) == sum(offset - 1 not in held for offset in held)
