"""`python -m controller` is `lightloom`."""

from controller.cli.app import main

main()
