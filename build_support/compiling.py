"""Builds the compiled modules into a folder, with a list of the sources that they were built from.

`python -m build_support.compiling` brings a checkout's up to date.
"""

import ast
import hashlib
import importlib.metadata
import json
import os
import re
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from build_support.headers import header, is_compiled

ROOT = Path(__file__).parents[1]
TARGET = Path("controller/_compiled")
"""`controller.compiled` loads from here."""
MUST_COMPILE = "LIGHTLOOM_MUST_COMPILE"
"""The environment variable that turns every failure to compile into an error."""
SKIP_COMPILE = "LIGHTLOOM_SKIP_COMPILE"
"""The environment variable that makes an install leave the engine as it is."""
NOT_COMPILED = "the engine was not compiled, and will run interpreted"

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


class NoCompilerError(Exception):
    """The machine is at fault, and not the sources."""


def build(root: Path = ROOT) -> list[Path]:
    """Return the files for `TARGET`. Only what has changed is compiled again. Raises if it cannot compile."""
    sources = {
        ".".join(path.relative_to(root).with_suffix("").parts): path.read_bytes()
        for path in sorted((root / "controller/core").rglob("*.py"))
    }
    modules = {name: ast.parse(text) for name, text in sources.items()}
    compiled = [name for name, module in modules.items() if is_compiled(module)]
    suffix, target = sysconfig.get_config_var("EXT_SUFFIX"), root / TARGET
    tools = b"".join(Path(__file__).with_name(name).read_bytes() for name in ("compiling.py", "headers.py"))
    tools += importlib.metadata.version("cython").encode()
    manifest = {
        "sources": {name: hashlib.sha256(sources[name]).hexdigest() for name in compiled},
        "tools": hashlib.sha256(tools).hexdigest(),
    }
    files = [target / f"{name}{suffix}" for name in (*compiled, _SUPPORT)]
    listing = target / f"sources{suffix}.json"
    before = json.loads(listing.read_text()) if listing.exists() else {}
    if before != manifest or not all(file.exists() for file in files):
        _check_compiler()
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


def _check_compiler() -> None:
    """Finds out at once what Cython would need many seconds to reach."""
    from setuptools import Extension
    from setuptools.errors import BaseError, CCompilerError

    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <Python.h>\n")
        try:
            _link([Extension("probe", [str(source)], extra_compile_args=_C_FLAGS)], Path(folder))
        except (BaseError, CCompilerError, OSError) as error:
            raise NoCompilerError(f"it needs a C compiler and Python's headers ({error})") from error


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
    from setuptools import Extension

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
            extensions,
            compiler_directives=_DIRECTIVES,
            shared_utility_qualified_name=_SUPPORT,
            quiet=True,
            nthreads=os.cpu_count(),
        )
        binaries = _link(extensions, work)
        return [binaries[name] for name in paths]
    finally:
        os.chdir(started_in)


def _link(extensions: list[Any], folder: Path) -> dict[str, Path]:
    from setuptools import Distribution

    command = Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
    command.build_lib, command.build_temp = str(folder / "lib"), str(folder / "objects")
    command.parallel = os.cpu_count()
    command.ensure_finalized()
    command.run()
    return {each.name: Path(command.get_ext_fullpath(each.name)) for each in extensions}


if __name__ == "__main__":
    try:
        build()
    except Exception as error:
        if os.environ.get(MUST_COMPILE) or not isinstance(error, NoCompilerError):
            sys.exit(f"the engine did not compile: {error}")
        print(f"{NOT_COMPILED}: {error}", file=sys.stderr)
