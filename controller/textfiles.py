"""Turns files into text, however they were saved."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from controller.errors import InputError, quote

STDIN = Path("-")

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_NOT_TEXT = (
    (rb"PK\x03\x04", "a spreadsheet or a zip archive: save it as CSV, or unpack it"),
    (rb"\xd0\xcf\x11\xe0", "a spreadsheet: save it as CSV"),
    (rb"PAR1\x15", "a Parquet file: export it as CSV"),
    (rb"\xfd7zXZ\x00|\x28\xb5\x2f\xfd|BZh\d1AY&SY", "compressed, and not with gzip: unpack it"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.:-]{1,40})")
_CODE_PAGES = ("cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gbk", "cp949")

# The "surrogateescape" handler turns each byte that is not UTF-8 into one of these characters.
_STRAY = re.compile("[\udc80-\udcff]+")
_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_WESTERN_SIGNS = frozenset(b"\x80\x85\x91\x92\x93\x94\x96\x97\xa0\xa9\xab\xb0\xb5\xbb\xd7".decode("cp1252"))
_WESTERN_LETTERS = frozenset(bytes([0x8C, 0x9C, *range(0xC0, 0x100)]).decode("cp1252")) - set("ÐðÞþ÷")


@dataclass(frozen=True)
class Text:
    name: str
    """What messages call the file."""
    content: str
    """Every line end is a line feed."""
    notices: tuple[str, ...] = ()

    def lines(self) -> Iterator[str]:
        """Each line with its line feed, without a second copy of the whole."""
        return (match[0] for match in re.finditer(r".*\n|.+", self.content))

    def error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}")


def read_text(path: Path, *, max_bytes: int) -> str:
    """Read a whole file of at most `max_bytes`, for a caller that has no --encoding flag."""
    return _decode(str(path), _read(path, str(path), max_bytes), None, flag=False).content


def read_input(source: Path, *, max_bytes: int, encoding: str | None = None) -> Text:
    """Read a command's input file, where `-` is stdin. `max_bytes` counts after gzip is undone."""
    name = "stdin" if source == STDIN else str(source)
    text = _decode(name, _read(None if source == STDIN else source, name, max_bytes), encoding, flag=True)
    if not text.content or text.content.isspace():
        raise InputError(f"{name} is empty")
    return text


def _read(path: Path | None, name: str, max_bytes: int) -> bytes:
    too_large = InputError(f"{name}: larger than the limit of {max_bytes:,} bytes")
    try:
        if path is None:
            data = _at_most(sys.stdin.buffer, max_bytes)
        else:
            with path.open("rb") as file:
                data = _at_most(file, max_bytes) if os.fstat(file.fileno()).st_size <= max_bytes else None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    if data is not None and data.startswith(b"\x1f\x8b"):
        try:
            data = _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), max_bytes)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name}: the gzip data is damaged or cut short ({error})") from None
    if data is None:
        raise too_large
    return data


def _at_most(file: BinaryIO | gzip.GzipFile, max_bytes: int) -> bytes | None:
    data = io.BytesIO()
    while block := file.read(2**20):
        data.write(block)
        if data.tell() > max_bytes:
            return None
    return data.getvalue()


def _decode(name: str, data: bytes, encoding: str | None, *, flag: bool) -> Text:
    for signature, what in _NOT_TEXT:
        if re.match(signature, data):
            raise InputError(f"{name} is {what}")
    marked = next((codec for marks, codec in _MARKS if data.startswith(marks)), None)
    encoding = marked or encoding or _evident_encoding(data)
    try:
        content = data.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: not valid {encoding} ({error.reason})") from None
    except (LookupError, ValueError):
        raise InputError(f"{name}: {quote(encoding)} is not a known text encoding") from None
    # Files joined with `cat` keep their marks, and DOS tools end a file with Ctrl-Z.
    content = content.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").removesuffix("\x1a")
    text = Text(name, content)
    return text if content.isascii() or not _STRAY.search(content) else _from_code_page(text, flag)


def _evident_encoding(data: bytes) -> str | None:
    """UTF-16 that has no mark, or what an XML declaration names."""
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _XML_ENCODING.match(head)
    # Editors leave the declaration as it was when they save in another encoding.
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def _from_code_page(text: Text, flag: bool) -> Text:
    """No file says which code page it is in. Accept Western European text, and ask about anything else."""
    example = None
    for number, line in enumerate(text.lines(), 1):
        # A comment changes no result, whatever its language.
        data = re.split(r"(?:^|\s)#", line, maxsplit=1)[0]
        for stray in _STRAY.finditer(data):
            if not _looks_western(stray):
                raise text.error(number, _ask_for_encoding(_word_at(stray), flag))
            example = example or _word_at(stray).translate(_AS_WESTERN)
    notice = f"not UTF-8: read as Windows-1252, as in {quote(example)}; if that is wrong, give --encoding"
    return Text(text.name, text.content.translate(_AS_WESTERN), (notice,) if example else ())


def _looks_western(stray: re.Match[str]) -> bool:
    """Western accents stand alone or in pairs among plain letters. Other scripts come in runs."""
    letters = [letter for letter in stray[0].translate(_AS_WESTERN) if letter not in _WESTERN_SIGNS]
    beside = stray.string[max(stray.start() - 1, 0) : stray.end() + 1]
    longest = 2 if re.search("[A-Za-z]", beside) else 1
    return len(letters) <= longest and _WESTERN_LETTERS.issuperset(letters)


def _word_at(stray: re.Match[str]) -> str:
    separators = r"[\s,;\"'<>=]"
    before = stray.string[max(stray.start() - 20, 0) : stray.start()]
    after = stray.string[stray.start() : stray.start() + 40]
    return str(re.split(separators, before)[-1] + re.split(separators, after)[0])


def _ask_for_encoding(word: str, flag: bool) -> str:
    data = word.encode("utf-8", "surrogateescape")
    readings = {data.decode(page, "replace"): page for page in _CODE_PAGES}
    choices = [f"{quote(word)} in {page}" for word, page in readings.items() if "\ufffd" not in word]
    return (
        "not UTF-8, and the code page is ambiguous"
        + (f" ({', '.join(choices)})" if choices else "")
        + ": save the file as UTF-8"
        + (", or give --encoding" if flag else "")
    )
