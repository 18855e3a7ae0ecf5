"""Writes a module's Cython header (.pxd) from its ordinary type annotations.

Compiled modules call each other at C speed only through such headers. Deriving them keeps the annotations as
the one place where types are stated, for mypy and for Cython alike.
"""

import ast
from collections.abc import Iterator, Mapping

_SET_ON_SELF = ("self", ast.Store)
_C_TYPES = {
    "int": "long long",
    "float": "double",
    "bool": "bint",
    "Bytes": "unsigned char[:]",
    "Shorts": "unsigned short[:]",
    "Ints": "int[:]",
    "Longs": "long long[:]",
    "Floats": "double[:]",
    "Final[int]": "long long",
    "Final[float]": "double",
    **{name: name for name in ("str", "bytearray", "list", "dict", "set")},
}
_NEEDS_A_FRAME = (ast.Yield, ast.YieldFrom, ast.Lambda, ast.GeneratorExp)


def is_compiled(module: ast.Module) -> bool:
    return any(isinstance(node, ast.Import) and node.names[0].name == "cython" for node in module.body)


def header(name: str, modules: Mapping[str, ast.Module]) -> str:
    """`modules` holds every module of the core by its dotted name, compiled or not."""
    return "\n".join(_Header(modules).lines(modules[name])) + "\n"


class _Header:
    def __init__(self, modules: Mapping[str, ast.Module]) -> None:
        self._modules = modules
        self._classes = {
            node.name: node
            for module in filter(is_compiled, modules.values())
            for node in module.body
            if isinstance(node, ast.ClassDef) and _has_decorator(node, "cython.cclass")
        }

    def lines(self, module: ast.Module) -> Iterator[str]:
        yield "cimport cython"
        for node in module.body:
            if isinstance(node, ast.ImportFrom) and node.module in self._modules:
                yield from self._imports(node.module, {alias.name for alias in node.names})
            elif _is_constant(node) and ast.unparse(node.target).startswith("_"):
                yield f"cdef {self._type(node.annotation)} {ast.unparse(node.target)}"
            elif isinstance(node, ast.ClassDef) and node.name in self._classes:
                yield from self._class(node)
            elif isinstance(node, ast.FunctionDef):
                yield from self._function(node, "")

    def _imports(self, source: str, names: set[str]) -> Iterator[str]:
        module = self._modules[source]
        for node in module.body:
            if _is_constant(node) and ast.unparse(node.target) in names:
                # A C variable of the importer's own, which its import statement fills.
                yield f"cdef {self._type(node.annotation)} {ast.unparse(node.target)}"
            elif is_compiled(module) and isinstance(node, ast.ClassDef | ast.FunctionDef):
                in_c = node.name in self._classes if isinstance(node, ast.ClassDef) else _is_c_function(node)
                if in_c and node.name in names:
                    yield f"from {source} cimport {node.name}"

    def _class(self, node: ast.ClassDef) -> Iterator[str]:
        if _has_decorator(node, "cython.final"):
            yield "@cython.final"
        yield f"cdef class {node.name}{''.join(f'({ast.unparse(base)})' for base in node.bases)}:"
        inherited = self._inherited(node)
        for name, annotation in _attributes(node).items():
            if name not in inherited:
                yield f"    cdef public {self._type(annotation)} {name}"
        for method in node.body:
            if isinstance(method, ast.FunctionDef):
                yield from self._function(method, "    ")
        if not any(isinstance(each, ast.FunctionDef) and _is_c_function(each) for each in node.body):
            yield "    pass"

    def _inherited(self, node: ast.ClassDef) -> set[str]:
        bases = [self._classes[ast.unparse(base)] for base in node.bases]
        return {name for base in bases for name in (*_attributes(base), *self._inherited(base))}

    def _function(self, node: ast.FunctionDef, indent: str) -> Iterator[str]:
        if not _is_c_function(node):
            return
        variables = {
            each.target.id: self._type(each.annotation)
            for each in ast.walk(node)
            if isinstance(each, ast.AnnAssign) and isinstance(each.target, ast.Name)
        }
        if variables:
            listed = ", ".join(f"{name}={_as_expression(kind)}" for name, kind in variables.items())
            yield f"{indent}@cython.locals({listed})"
        arguments = ", ".join(
            each.arg if each.annotation is None else f"{self._type(each.annotation)} {each.arg}"
            for each in node.args.args
        )
        result = "void" if _spelling(node.returns) == "None" else self._type(node.returns)
        kind = "cpdef" if not node.name.startswith("_") else "cdef inline" if indent else "cdef"
        yield f"{indent}{kind} {result} {node.name}({arguments})"

    def _type(self, annotation: ast.expr | None) -> str:
        spelling = _spelling(annotation)
        if spelling in self._classes:
            return spelling
        return _C_TYPES.get(spelling) or _C_TYPES.get(
            "" if "|" in spelling else spelling.split("[")[0], "object"
        )


def _attributes(node: ast.ClassDef) -> dict[str, ast.expr | None]:
    """All that the methods assign to `self`, with the annotation that any of them gives."""
    found: dict[str, ast.expr | None] = {}
    for each in ast.walk(node):
        if isinstance(each, ast.AnnAssign) and isinstance(each.target, ast.Attribute):
            found[each.target.attr] = each.annotation
        elif isinstance(each, ast.Attribute) and (ast.unparse(each.value), type(each.ctx)) == _SET_ON_SELF:
            found.setdefault(each.attr, None)
    return found


def _is_c_function(node: ast.FunctionDef) -> bool:
    """Any other function still works, at the speed of a Python call."""
    arguments = node.args
    return not (
        node.name.startswith("__")
        or node.decorator_list
        or arguments.defaults
        or arguments.kwonlyargs
        or arguments.vararg
        or any(isinstance(each, _NEEDS_A_FRAME) for each in ast.walk(node))
    )


def _is_constant(node: ast.stmt) -> bool:
    return isinstance(node, ast.AnnAssign) and _spelling(node.annotation).startswith("Final[")


def _has_decorator(node: ast.ClassDef, name: str) -> bool:
    return name in map(ast.unparse, node.decorator_list)


def _spelling(annotation: ast.expr | None) -> str:
    return "" if annotation is None else ast.unparse(annotation).strip("'")


def _as_expression(c_type: str) -> str:
    """`cython.locals` takes types as Python expressions."""
    if c_type.split("[")[0] in ("long long", "double", "bint", "int", "unsigned char"):
        return "cython." + c_type.replace("long long", "longlong").replace("unsigned char", "uchar")
    return c_type
