"""Which paths a copy leaves out. The rules are rsync's: the first that matches decides."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from controller.wildcards import path_expression


class Rule(NamedTuple):
    includes: bool
    pattern: bytes


class Rules:
    def __init__(self, given: Iterable[Rule] = ()) -> None:
        self.listed: list[Rule] = []
        for includes, pattern in given:
            if pattern == b"!":
                self.listed.clear()
            elif pattern[:2] in (b"+ ", b"- "):
                self.listed.append(Rule(pattern.startswith(b"+"), pattern[2:]))
            elif pattern:
                self.listed.append(Rule(includes, pattern))
        self._for_files, self._for_folders = (self._joined(is_folder) for is_folder in (False, True))

    def __bool__(self) -> bool:
        return bool(self.listed)

    def exclude(self, path: bytes, is_folder: bool) -> bool:
        """`path` starts at the folder that is copied. The folders above it are not looked at."""
        found = (self._for_folders if is_folder else self._for_files).fullmatch(b"/" + path)
        return bool(found and found.lastindex and not self.listed[found.lastindex - 1].includes)

    def exclude_on_the_way(self, path: bytes, is_folder: bool) -> bool:
        """It, or a folder above it."""
        above = (path[: slash.start()] for slash in re.finditer(b"/", path))
        return any(self.exclude(each, True) for each in above) or self.exclude(path, is_folder)

    def _joined(self, is_folder: bool) -> re.Pattern[bytes]:
        """Each rule is one group."""
        groups = (b"(%s)" % _expression(rule.pattern, is_folder) for rule in self.listed)
        return re.compile(b"|".join(groups), re.DOTALL)


def _expression(pattern: bytes, is_folder: bool) -> bytes:
    """For a path with a slash in front."""
    if len(pattern) > 1 and pattern.endswith(b"/"):
        if not is_folder:
            return b"(?!)"
        pattern = pattern[:-1]
    start = b"" if pattern.startswith((b"/", b"**")) else b".*/"
    if is_folder and pattern.endswith(b"/***"):
        return start + path_expression(pattern[:-4]) + b"(?:/.*)?"
    return start + path_expression(pattern)
