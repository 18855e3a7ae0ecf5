"""The files of `--files-from`, `--exclude-from` and `--include-from`, as people save them."""

import pytest

from controller.copying import name_lists
from controller.copying.name_lists import read_lines, read_names
from controller.errors import InputError

TEXT = "# tonight\nrun42/a.root\n\ncafé/b c.txt\n; and\n/logs/\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "list.txt"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_any_encoding_and_line_end_reads_the_same(file, encoding, mark, line_end):
    file.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert [number for number, _ in read_lines(file, False)] == [2, 4, 6]
    assert read_names(file, False) == {b"run42/a.root": False, "café/b c.txt".encode(): False, b"logs": True}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_joined_files_lose_no_pattern_to_their_marks(file, encoding):
    file.write_bytes("*.tmp\r\n".encode(encoding) + "*.keep\r\n".encode(encoding))
    assert list(read_lines(file, False)) == [(1, b"*.tmp"), (2, b"*.keep")]


def test_spaces_and_other_bytes_belong_to_a_name_as_in_rsync(file):
    file.write_bytes(b" a \ncaf\xe9")
    assert list(read_names(file, False)) == [b" a ", b"caf\xe9"]
    file.write_bytes(b"a\n\0b\0c\0\0")
    assert list(read_names(file, True)) == [b"a\n", b"b", b"c"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read .*: No such file"),
        (b"a\0b\0", "holds zero bytes; if they end its lines, give --from0"),
        (b"one\0two\n\0three\0\0", "holds zero bytes"),
        (b"\xff\xfea\0b", "begins like UTF-16, but is not"),
        (b"a\r\n\r\n../b\r\n", r"line 3: .*holds '\.\.'"),
        (b"a/./b\n", r"line 1: '/\./' would cut the path short"),
        (b"a\n" * 51, "is larger than the limit of 100"),
    ],
)
def test_an_error_names_the_cause_and_the_place(file, monkeypatch, content, message):
    monkeypatch.setattr(name_lists, "_MOST_BYTES", 100)
    if content:
        file.write_bytes(content)
    with pytest.raises(InputError, match=message) as raised:
        read_names(file, False)
    assert str(file) in str(raised.value)
