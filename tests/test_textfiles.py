import gzip
import io
import sys

import pytest

from controller.errors import InputError
from controller.textfiles import STDIN, read_input, read_text

WESTERN = "Zürich = 2\nSão Paulo\N{RIGHT SINGLE QUOTATION MARK}s = 3\n"


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_read_alike(saved, encoding, line_end):
    assert read_text(saved(WESTERN.replace("\n", line_end).encode(encoding)), max_bytes=999) == WESTERN


def test_one_legacy_byte_in_utf8_is_read_and_reported(saved):
    text = read_input(saved("Łódź\n".encode() + "Genève\n".encode("cp1252")), max_bytes=99)
    assert text.content == "Łódź\nGenève\n"
    assert "Windows-1252, as in 'Genève'" in text.notices[0]


@pytest.mark.parametrize(("name", "page"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "cp932")])
def test_other_code_pages_are_not_guessed(saved, name, page):
    path = saved(f"a\n{name},b\n".encode(page))
    with pytest.raises(InputError, match=f"line 2: .*'{name}' in {page}.*--encoding"):
        read_input(path, max_bytes=99)
    with pytest.raises(InputError, match=r"save the file as UTF-8$"):
        read_text(path, max_bytes=99)
    assert read_input(path, max_bytes=99, encoding=page).content == f"a\n{name},b\n"


def test_a_comment_may_be_in_any_code_page(saved):
    text = read_text(saved("# Москва\na = 1  # 2 порта\n".encode("cp1251")), max_bytes=99)
    assert text.splitlines()[1].startswith("a = 1  #")


def test_an_xml_declaration_names_the_encoding(saved):
    xml = '<?xml version="1.0" encoding="windows-1251"?><a>Москва</a>'
    assert read_text(saved(xml.encode("cp1251")), max_bytes=99) == xml


def test_gzip_on_stdin(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(WESTERN.encode("utf-16")))))
    text = read_input(STDIN, max_bytes=999)
    assert (text.name, text.content) == ("stdin", WESTERN)


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"x" * 1001, None, "limit of 1,000 bytes"),
        (gzip.compress(b"x" * 1001, mtime=0), None, "limit of 1,000 bytes"),
        (gzip.compress(b"x" * 100, mtime=0)[:-6], None, "cut short"),
        (b"PK\x03\x04", None, "save it as CSV"),
        (b" \n", None, "is empty"),
        (b"a\n\xff", "utf-8", "line 2: not valid utf-8"),
        (b"a", "klingon", "not a known text encoding"),
        (b"a", "hex", "not a known text encoding"),
    ],
)
def test_refusals_name_the_cause(saved, data, encoding, message):
    with pytest.raises(InputError, match=message):
        read_input(saved(data), max_bytes=1000, encoding=encoding)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        read_text(tmp_path / "absent", max_bytes=9)
