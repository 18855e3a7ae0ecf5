"""The counts that a file states of itself, and the words for counts in messages."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_count(word: str) -> bool:
    return len(word) <= 9 and word.isascii() and word.isdecimal()


def promise_broken(line: int, promised: int, noun: str, found: int) -> str:
    return f"line {line} promises {counted(promised, noun)}; {found:,} follow{'s' if found == 1 else ''}"
