"""Wildcards in names and paths, as the shell and rsync have them. They match bytes."""

import re
import string

from controller.errors import InputError, quote

_TOKEN = re.compile(rb"\*+|\?|\[[!^]?+\]?+(?:\[:[a-z]+:\]|\\.|[^\]])*+\]|\\.|.", re.DOTALL)
_MEMBER = re.compile(rb"\[:([a-z]+):\]|(\\.|.)(?:-(\\.|.))?", re.DOTALL)
_VISIBLE = string.ascii_letters + string.digits + string.punctuation
_CLASSES = {
    b"alnum": string.ascii_letters + string.digits,
    b"alpha": string.ascii_letters,
    b"blank": " \t",
    b"cntrl": "".join(map(chr, [*range(32), 127])),
    b"digit": string.digits,
    b"graph": _VISIBLE,
    b"lower": string.ascii_lowercase,
    b"print": _VISIBLE + " ",
    b"punct": string.punctuation,
    b"space": string.whitespace,
    b"upper": string.ascii_uppercase,
    b"xdigit": string.hexdigits,
}
_STAR = b"[^/]*"


def has_wildcards(text: bytes) -> bool:
    return any(each in text for each in b"*?[")


def path_expression(pattern: bytes) -> bytes:
    """For `re.DOTALL`. Only `**` matches a slash. Without any wildcard, a backslash is itself."""
    return b"".join(_pieces(pattern)) if has_wildcards(pattern) else re.escape(pattern)


def name_matcher(pattern: bytes) -> re.Pattern[bytes]:
    """For one name, with `fullmatch`. As in the shell, no wildcard matches a leading dot."""
    stretches = [b""]
    for piece in _pieces(pattern):
        if piece in (_STAR, b".*"):
            stretches.append(b"")
        else:
            stretches[-1] += piece
    first, *later = stretches
    # Each stretch between two stars takes its first fit for good, so no pattern can keep a mover busy.
    rest = b"".join(b"(?>.*?%s)" % each for each in later[:-1]) + (b".*" + later[-1] if later else b"")
    return re.compile(rb"(?!\.)" * (not pattern.startswith(b".")) + first + rest, re.DOTALL)


def _pieces(pattern: bytes) -> list[bytes]:
    return [_piece(token) for token in _TOKEN.findall(pattern)]


def _piece(token: bytes) -> bytes:
    if token.startswith(b"*"):
        return _STAR if token == b"*" else b".*"
    if token == b"?":
        return b"[^/]"
    if token.startswith(b"[") and len(token) > 1:
        return _one_of(token[1:-1])
    return re.escape(token[-1:])


def _one_of(listed: bytes) -> bytes:
    is_negated, members = listed[:1] in (b"!", b"^"), set[int]()
    for named, low, high in _MEMBER.findall(listed[is_negated:]):
        if not named:
            members.update([low[-1]], range(low[-1], (high or low)[-1] + 1))
        elif named in _CLASSES:
            members.update(_CLASSES[named].encode())
        else:
            raise InputError(f"{quote(f'[:{named.decode()}:]')} is no class of characters, such as [:digit:]")
    allowed = (set(range(256)) - members if is_negated else members) - {ord("/")}
    return b"[%s]" % re.escape(bytes(sorted(allowed))) if allowed else b"(?!)"
