"""Prints pip constraints: the lowest version that pyproject.toml allows of all that an install needs.

The test tools stay as constraints.txt pins them. Indirect dependencies are left to pip, as old versions
often refuse the pinned ones.
"""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def package(requirement: str) -> str:
    return re.sub(r"[_.]", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


def main() -> None:
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = settings["project"]
    extras = (group for name, group in project["optional-dependencies"].items() if name != "dev")
    floors = {}
    for group in (settings["build-system"]["requires"], project["dependencies"], *extras):
        for requirement in group:
            if package(requirement) == project["name"]:
                continue
            floor = re.search(r"[>=~]=\s*([\w.]+)", requirement.partition(";")[0])
            if floor is None:
                sys.exit(f"pyproject.toml gives no lowest version in {requirement!r}")
            floors[package(requirement)] = floor[1]
    tools = set(map(package, project["optional-dependencies"]["dev"]))
    for line in (ROOT / "constraints.txt").read_text().splitlines():
        if package(line) in tools - floors.keys():
            print(line)
    for name, version in floors.items():
        print(f"{name}=={version}")


if __name__ == "__main__":
    main()
