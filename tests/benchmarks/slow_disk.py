"""`python -m tests.benchmarks.slow_disk CALL RATE ARGUMENTS` is `lightloom` with one slow file call."""

import os
import sys
import threading
import time

from controller.cli.app import main


def slow_down(name, bytes_per_second):
    call, one_at_a_time = getattr(os, name), threading.Lock()

    def slowly(*arguments):
        with one_at_a_time:
            count = call(*arguments)
            time.sleep(count / bytes_per_second)
        return count

    setattr(os, name, slowly)


if __name__ == "__main__":
    slow_down(sys.argv.pop(1), float(sys.argv.pop(1)))
    main()
