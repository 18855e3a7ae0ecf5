"""`python -m tests.benchmarks [NAME...]` runs benchmarks. Each is a module here with a `def run()`."""

import argparse
import importlib
import platform
import subprocess
import sys
from pathlib import Path


def _benchmarks():
    paths = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [path.stem for path in paths if "\ndef run(" in path.read_text(encoding="utf-8")]


def main():
    known = _benchmarks()
    parser = argparse.ArgumentParser(
        "python -m tests.benchmarks", description="Run all benchmarks, or those named."
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"a name or its beginning: {', '.join(known)}"
    )
    wanted = [name.replace("-", "_") for name in parser.parse_args().names]
    for name in wanted:
        if not any(each.startswith(name) for each in known):
            parser.error(f"no benchmark begins with {name!r}: choose from {', '.join(known)}")
    chosen = [name for name in known if name in wanted or name.startswith(tuple(set(wanted) - set(known)))]
    if len(chosen) == 1:
        print(f"\n## {chosen[0]} (Python {platform.python_version()}, {platform.machine()})", flush=True)
        importlib.import_module(f"{__package__}.{chosen[0]}").run()
        return 0
    # A process each, so that none inherits another's heap.
    return max(subprocess.call([sys.executable, "-m", __package__, name]) != 0 for name in chosen or known)


if __name__ == "__main__":
    sys.exit(int(main()))
