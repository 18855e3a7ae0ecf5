"""Builds the compiled modules into a folder, with a list of the sources that they were built from.

`python -m build_support.compiling` brings a checkout's up to date.
"""

import ast
import hashlib
import json
import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

from build_support.headers import header, is_compiled

ROOT = Path(__file__).parents[1]
TARGET = Path("controller/_compiled")
"""`controller.compiled` loads from here."""

_SUPPORT = "controller.core._cython"
"""Cython's own code for typed arrays, which would otherwise be compiled into every module."""
_DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # the headers carry the types
    "infer_types": True,
    "boundscheck": True,
    "overflowcheck": True,
    "wraparound": False,
    "auto_pickle": False,
    "binding": False,
    # Columns are set in `__init__`, before anything reads them.
    "initializedcheck": False,
}
# Fusing a multiplication with an addition would round otherwise than the interpreter does.
_C_FLAGS = ["-O2", "-g0", "-ffp-contract=off", "-w"]


def build(root: Path = ROOT) -> list[Path]:
    """Return the files for `TARGET`. Only what has changed is compiled again. Raises if it cannot compile."""
    sources = {
        ".".join(path.relative_to(root).with_suffix("").parts): path.read_bytes()
        for path in sorted((root / "controller/core").rglob("*.py"))
    }
    modules = {name: ast.parse(text) for name, text in sources.items()}
    compiled = [name for name, module in modules.items() if is_compiled(module)]
    suffix, target = sysconfig.get_config_var("EXT_SUFFIX"), root / TARGET
    tools = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    manifest = {
        "sources": {name: hashlib.sha256(sources[name]).hexdigest() for name in compiled},
        "tools": hashlib.sha256(tools).hexdigest(),
    }
    files = [target / f"{name}{suffix}" for name in (*compiled, _SUPPORT)]
    listing = target / f"sources{suffix}.json"
    before = json.loads(listing.read_text()) if listing.exists() else {}
    if before != manifest or not all(file.exists() for file in files):
        work = root / "build" / f"cython{suffix}-{manifest['tools'][:8]}"
        headers = {name: header(name, modules) for name in compiled}
        for name in compiled:
            # Cython does not see that a module depends on the headers that its own header names.
            stamp = hashlib.sha256(_with_imports(name, headers).encode()).hexdigest()
            path = work.joinpath(*name.split("."))
            _update(path.with_suffix(".py"), sources[name] + f"# {stamp}\n".encode())
            _update(path.with_suffix(".pxd"), headers[name].encode())
        binaries = _compile(work, compiled)
        listing.unlink(missing_ok=True)
        target.mkdir(exist_ok=True)
        for unwanted in set(target.glob(f"*{suffix}")) - set(files):
            unwanted.unlink()
        for binary, file in zip(binaries, files, strict=True):
            # A running process may have the old file mapped, so it is replaced, and not written over.
            Path(shutil.copy(binary, file.with_suffix(".new"))).replace(file)
        listing.write_text(json.dumps(manifest, indent=1))
    return [*files, listing]


def _with_imports(name: str, headers: dict[str, str]) -> str:
    names = [name]
    for each in names:
        names += sorted(set(re.findall(r"^from (\S+) cimport", headers[each], re.MULTILINE)) - set(names))
    return "".join(map(headers.__getitem__, names))


def _update(path: Path, content: bytes) -> None:
    """An unchanged file keeps its date, which tells Cython and the C compiler to skip it."""
    if not path.exists() or path.read_bytes() != content:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def _compile(work: Path, names: list[str]) -> list[Path]:
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    paths = {name: Path(*name.split(".")) for name in (*names, _SUPPORT)}
    for package in {parent for path in paths.values() for parent in path.parents[:-1]}:
        _update(work / package / "__init__.py", b"")
    extensions = [
        Extension(name, [f"{path}{'.c' if name == _SUPPORT else '.py'}"], extra_compile_args=_C_FLAGS)
        for name, path in paths.items()
    ]
    started_in = Path.cwd()
    os.chdir(work)
    try:
        extensions = cythonize(
            extensions, compiler_directives=_DIRECTIVES, shared_utility_qualified_name=_SUPPORT, quiet=True
        )
        command = Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
        command.build_lib, command.build_temp, command.parallel = "lib", "objects", os.cpu_count()
        command.ensure_finalized()
        command.run()
        return [work / command.get_ext_fullpath(name) for name in paths]
    finally:
        os.chdir(started_in)


if __name__ == "__main__":
    try:
        build()
    except Exception as error:
        sys.exit(f"the engine was not compiled, and will run interpreted: {error}")
