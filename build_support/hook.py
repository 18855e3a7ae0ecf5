"""Hatch's build hook: compiles the engine for a wheel, or in place for an editable install."""

import os
import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileEngine(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # Hatch loads this file by its path, and not as part of a package.
        sys.path.insert(0, self.root)
        from build_support.compiling import MUST_COMPILE, NOT_COMPILED, SKIP_COMPILE, TARGET, build

        if os.environ.get(SKIP_COMPILE):
            return
        try:
            files = build(Path(self.root))
        except Exception as error:
            if os.environ.get(MUST_COMPILE):
                raise
            self.app.display_warning(f"{NOT_COMPILED}: {error}")
            return
        if version != "editable":
            build_data["force_include"] |= {str(file): (TARGET / file.name).as_posix() for file in files}
            build_data |= {"pure_python": False, "infer_tag": True}
