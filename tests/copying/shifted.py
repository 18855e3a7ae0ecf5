"""Runs a command of Lightloom whose clocks are ahead by the seconds in a file. SIGUSR1 reads it again."""

import signal
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    file, wall, monotonic, ahead = Path(sys.argv.pop(1)), time.time, time.monotonic, [0.0]

    def read(*_):
        ahead[0] = float(file.read_text())

    read()
    signal.signal(signal.SIGUSR1, read)
    time.time, time.monotonic = lambda: wall() + ahead[0], lambda: monotonic() + ahead[0]

    from controller.cli.app import main

    main()
