"""Copy into a generated module the parts of `symgrad.runtime` that it uses, and no others."""

import ast
import importlib
import pkgutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

from symgrad import runtime

T = TypeVar("T")
# What a module needs to load a shared runtime.
LOADER_IMPORTS = {"importlib": ("importlib.util", ""), "Path": ("pathlib", "Path")}


@dataclass(frozen=True)
class _Piece:
    """A definition. Iterating gives the names that it reads, which are found only if asked for."""

    names: frozenset[str]
    source: str
    tree: ast.stmt

    @cached_property
    def uses(self) -> frozenset[str]:
        return names_in(self.tree)

    def __iter__(self) -> Iterator[str]:
        return iter(self.uses)


@dataclass(frozen=True)
class Runtime:
    imports: str
    definitions: tuple[str, ...]

    @property
    def source(self) -> str:
        source, previous_is_block = "", False
        for definition in self.definitions:
            is_block = "\ndef " in "\n" + definition or "\nclass " in "\n" + definition
            source += ("\n\n\n" if is_block or previous_is_block else "\n") + definition
            previous_is_block = is_block
        return source.strip()


def names_in(code: str | ast.AST) -> frozenset[str]:
    """The global names that the code reads."""
    tree = ast.parse(code) if isinstance(code, str) else code
    if isinstance(tree, ast.Name):
        return frozenset([tree.id] if isinstance(tree.ctx, ast.Load) else [])
    found = frozenset().union(*map(names_in, ast.iter_child_nodes(tree)))
    if isinstance(tree, ast.FunctionDef | ast.Lambda):
        found -= {arg.arg for arg in ast.walk(tree.args) if isinstance(arg, ast.arg)}
        stored = (n for n in ast.walk(tree) if isinstance(n, ast.Name))
        found -= {n.id for n in stored if isinstance(n.ctx, ast.Store)}
    return found


def reachable(roots: Iterable[T], uses: Mapping[T, Iterable[T]]) -> set[T]:
    found, pending = set(), list(roots)
    while pending:
        name = pending.pop()
        if name not in found:
            found.add(name)
            pending += uses.get(name, ())
    return found


def runtime_modules() -> list[str]:
    found = pkgutil.walk_packages(runtime.__path__, f"{runtime.__name__}.")
    return sorted(module.name for module in found if not module.ispkg)


@cache
def _library() -> tuple[list[_Piece], dict[str, tuple[str, str]]]:
    """Every top-level definition, dependencies first, and (module, item) for each import."""
    pieces: list[_Piece] = []
    imports: dict[str, tuple[str, str]] = {}
    folder, read = Path(runtime.__file__).parent, set[str]()

    def visit(module: str) -> None:
        if module in read:
            return
        read.add(module)
        text = (
            folder.joinpath(*module.split(".")[2:]).with_suffix(".py").read_text(encoding="utf-8")
        )
        lines, previous_end = text.splitlines(), 0
        for node in ast.parse(text).body:
            if isinstance(node, ast.Import):
                for alias in node.names:
                    spelled = alias.name + (f" as {alias.asname}" if alias.asname else "")
                    imports[alias.asname or alias.name] = (spelled, "")
            elif isinstance(node, ast.ImportFrom) and str(node.module).startswith("symgrad."):
                visit(str(node.module))
            elif isinstance(node, ast.ImportFrom):
                imports.update({alias.name: (str(node.module), alias.name) for alias in node.names})
            elif not isinstance(node, ast.Expr):
                source = "\n".join(lines[previous_end : node.end_lineno]).strip("\n")
                pieces.append(_Piece(_defined(node), source, node))
            previous_end = node.end_lineno or 0

    for module in runtime_modules():
        visit(module)
    return pieces, imports


def _defined(node: ast.stmt) -> frozenset[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return frozenset([node.name])
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return frozenset(name.id for name in names if isinstance(name.ctx, ast.Store))


def routine_names() -> set[str]:
    return {name for piece in _library()[0] for name in piece.names}


def runtime_names() -> set[str]:
    """All that a module may carry or import."""
    return routine_names() | _library()[1].keys()


@cache
def runtime_namespace() -> dict[str, Any]:
    """What generated code can call, as symgrad has it installed. The frameworks are extras."""
    modules = (importlib.import_module(m) for m in runtime_modules() if ".frameworks." not in m)
    return {key: v for module in modules for key, v in vars(module).items() if key[0] != "_"}


def runtime_for(used: Iterable[str]) -> Runtime:
    pieces, imports = _library()
    imports = imports | LOADER_IMPORTS
    needed = reachable(used, {name: piece for piece in pieces for name in piece.names})
    return Runtime(
        _import_lines(imports[name] for name in needed if name in imports),
        tuple(piece.source for piece in pieces if piece.names & needed),
    )


def _import_lines(wanted: Iterable[tuple[str, str]]) -> str:
    """Standard library first, then the rest, each sorted as isort would."""
    items: dict[tuple[bool, bool, str], list[str]] = {}
    for module, item in wanted:
        external = module.split()[0].split(".")[0] not in sys.stdlib_module_names
        items.setdefault((external, bool(item), module), []).append(item)
    sections: dict[bool, list[str]] = {}
    for (external, is_from, module), names in sorted(items.items()):
        listed = ", ".join(sorted(names, key=lambda name: (name[:1].islower(), name.lower())))
        line = f"from {module} import {listed}" if is_from else f"import {module}"
        sections.setdefault(external, []).append(line)
    return "\n\n".join("\n".join(lines) for lines in sections.values())
