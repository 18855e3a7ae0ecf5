"""What nodes and producers may be called. Their names become one level of an MQTT topic."""

from controller.errors import InputError, quote

MAX_NAME_LENGTH = 128


def check_name(name: object) -> str:
    """Return `name` if it can stand in a topic as it is."""
    if not isinstance(name, str) or not name:
        raise InputError(f"a name must be text and not empty, not {quote(name)}")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"{quote(name)} is longer than {MAX_NAME_LENGTH} characters")
    for character in "/+#":
        if character in name:
            raise InputError(f"{quote(name)} holds {character!r}, which has a meaning in MQTT topics")
    if not name.isprintable():
        raise InputError(f"{quote(name)} holds an invisible character")
    return name
