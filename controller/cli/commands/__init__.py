"""One module a command. Each has a function `command`, and the `PANEL` it is listed under in the help."""
