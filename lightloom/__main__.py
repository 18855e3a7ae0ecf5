"""`python -m lightloom` is the `lightloom` command."""

from controller.cli.app import main

main()
