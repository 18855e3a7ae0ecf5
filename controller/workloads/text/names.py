"""Names as cells of a table: one spelling for each, and never taken for a formula."""

import re
import unicodedata

_FORMULA = re.compile(r"'*[=+@-]")


def clean_name(cell: str) -> str:
    """One spelling for text that looks the same."""
    return unguard(unicodedata.normalize("NFC", cell).replace("\N{NO-BREAK SPACE}", " ").strip())


def guard(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
