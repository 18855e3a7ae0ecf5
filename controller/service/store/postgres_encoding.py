"""Which text a PostgreSQL database can hold."""

from collections.abc import Callable
from typing import Any, NamedTuple

import psycopg

from controller.errors import quote

# An EUC character is one or two bytes from 0xA1 to 0xFE, after a prefix that picks the character set.
_LIST_EUC_CHARACTERS = r"""DO $$
    DECLARE code bytea; known text[] := '{}'; encoding text := current_setting('server_encoding');
    BEGIN
        FOR code IN
            WITH bytes AS (SELECT decode(to_hex(n), 'hex') AS byte FROM generate_series(161, 254) n),
            starts AS (
                SELECT ''::bytea AS start UNION ALL SELECT decode('8f', 'hex') WHERE encoding LIKE 'EUC_J%'
                UNION ALL SELECT decode('8ea' || n, 'hex') FROM generate_series(2, 7) n
                    WHERE encoding = 'EUC_TW')
            SELECT start || a.byte || b.byte FROM starts, bytes a, bytes b
            UNION ALL SELECT decode('8e', 'hex') || byte FROM bytes
        LOOP
            BEGIN
                IF convert(convert(code, encoding, 'UTF8'), 'UTF8', encoding) = code THEN
                    known := array_append(known, convert_from(code, encoding));
                END IF;
            EXCEPTION WHEN data_exception THEN NULL;
            END;
        END LOOP;
        PERFORM set_config('lightloom.characters', array_to_string(known, ' '), false);
    END $$"""


class Encoding(NamedTuple):
    database: str = "UTF8"
    """PostgreSQL's name of the database's encoding."""
    codec: str = "utf-8"
    """Python's name of the one in which text is sent."""
    characters: frozenset[str] | None = None
    """If the server converts the text: all that it can convert, beyond ASCII."""

    @property
    def holds_unicode(self) -> bool:
        return self.codec == "utf-8" and self.characters is None

    def cannot_hold(self, text: str) -> str | None:
        if "\0" in text:
            return "PostgreSQL cannot hold the character U+0000"
        if text.isascii():
            return None
        for piece in (text,) if self.holds_unicode else text:
            if not self._holds(piece):
                return f"the store's encoding is {self.database}, which cannot hold {quote(piece)}"
        return None

    def _holds(self, piece: str) -> bool:
        if self.characters is not None:
            return piece.isascii() or piece in self.characters
        # Some codecs replace a character with a similar one, which would make two ids the same.
        return piece.encode(self.codec, "replace").decode(self.codec, "replace") == piece


def agree_on_encoding(connection: psycopg.Connection[Any], users_choice: Callable[[], str]) -> Encoding:
    """Go from UTF8 to the database's own, so that the server converts nothing and the codec says what fits.

    The user's client encoding counts only where it has decided what the stored bytes mean.
    """
    database = spoken = connection.execute("SHOW server_encoding").fetchall()[0][0]
    if database == "SQL_ASCII":
        # It stores whatever bytes it gets.
        spoken = users_choice().replace("SQL_ASCII", "UTF8")
    elif database == "EUC_TW" or (database.startswith("EUC_") and users_choice() == "UTF8"):
        # Python has no codec for the first, and knows other characters than the server for the rest.
        connection.execute(_LIST_EUC_CHARACTERS)
        characters = connection.execute("SHOW lightloom.characters").fetchall()[0][0]
        return Encoding(database, characters=frozenset(characters.split(" ")))
    connection.execute("SELECT set_config('client_encoding', %s, false)", [spoken])
    return Encoding(database, connection.info.encoding)
