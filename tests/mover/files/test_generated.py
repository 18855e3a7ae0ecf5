import hashlib

from hypothesis import given
from hypothesis import strategies as st

from controller.mover.files.generated import content

KEY = ("p", "x")


@given(st.integers(0, 2**60), st.integers(0, 9000), st.integers(0, 9000))
def test_content_is_the_same_however_it_is_cut(offset, first, second):
    whole = content(KEY, offset, first + second)
    assert len(whole) == first + second
    assert whole == content(KEY, offset, first) + content(KEY, offset + first, second)


def test_content_differs_by_transfer_and_offset_and_is_as_documented():
    keys, offsets = [KEY, ("p", "y"), ("q", "x"), ("p", "x/é")], [0, 1, 4096, 2**32, 2**44]
    assert len({content(key, offset, 16) for key in keys for offset in offsets}) == 20
    assert content(KEY, 4096, 4096) == hashlib.shake_128(b"\0\0\0\0\0\0\0\1p/x").digest(4096)
