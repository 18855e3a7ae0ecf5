"""The emulator's one failure at run time. A bad config is a `SettingsError`."""


class EmulatorError(Exception):
    """The message names what is missing or in the way."""
