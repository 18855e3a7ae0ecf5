"""Builds HTML and SVG. Text is escaped unless it was made here, so a trace's names stay text."""

import html


class Markup(str):
    __slots__ = ()


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """An underscore in an attribute's name stands for a hyphen, or at the end for nothing."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = "".join(
        child if isinstance(child, Markup) else html.escape(printable(child)) for child in children
    )
    return Markup(f"<{name}{listed}>{inside}</{name}>")


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "\N{REPLACEMENT CHARACTER}" for letter in text)
