"""Copy into a generated module the parts of `symgrad.runtime` that it uses, and no others."""

import ast
import importlib
import pkgutil
import re
import sys
from collections import ChainMap
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from symgrad import runtime

T = TypeVar("T")
# At the start of a line: the names that it defines, and those that it imports from outside.
_DEFINED = re.compile(r"^(?:def |class |(?=[\w, ]+(?::.*)? = ))(\w+(?:, \w+)*)", re.MULTILINE)
_IMPORTED = re.compile(r"^(?:from (?!symgrad)\S+ )?import (?:\S+ as )?(.+)", re.MULTILINE)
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
def _text(module: str) -> str:
    path = Path(runtime.__file__).parent.joinpath(*module.split(".")[2:])
    return path.with_suffix(".py").read_text(encoding="utf-8")


@cache
def _homes(pattern: re.Pattern[str]) -> dict[str, str]:
    """A module for each name that the pattern finds. Parsing them all would take far longer."""
    return {
        name: module
        for module in runtime_modules()
        for names in pattern.findall(_text(module))
        for name in re.findall(r"\w+", names)
    }


class _Contents(NamedTuple):
    pieces: list[_Piece]
    imports: dict[str, tuple[str, str]]  # The module and the item behind each outside name.
    needs: list[str]  # The other modules of the runtime that it imports.


@cache
def _contents(module: str) -> _Contents:
    found, lines, previous_end = _Contents([], {}, []), _text(module).splitlines(), 0
    for node in ast.parse(_text(module)).body:
        if isinstance(node, ast.Import):
            for alias in node.names:
                spelled = alias.name + (f" as {alias.asname}" if alias.asname else "")
                found.imports[alias.asname or alias.name] = (spelled, "")
        elif isinstance(node, ast.ImportFrom) and str(node.module).startswith("symgrad."):
            found.needs.append(str(node.module))
        elif isinstance(node, ast.ImportFrom):
            found.imports.update({a.name: (str(node.module), a.name) for a in node.names})
        elif not isinstance(node, ast.Expr):
            source = "\n".join(lines[previous_end : node.end_lineno]).strip("\n")
            found.pieces.append(_Piece(_defined(node), source, node))
        previous_end = node.end_lineno or 0
    return found


def _modules_for(names: Collection[str]) -> list[_Contents]:
    """Enough to define or import those names, each after what it needs."""
    found: dict[str, _Contents] = {}

    def visit(module: str) -> None:
        if module not in found:
            for other in _contents(module).needs:
                visit(other)
            found[module] = _contents(module)

    for module in sorted({_homes(_DEFINED)[n] for n in names if n in _homes(_DEFINED)}):
        visit(module)
    for name in sorted(_homes(_IMPORTED).keys() & names):
        if not any(name in contents.imports for contents in found.values()):
            visit(_homes(_IMPORTED)[name])
    return list(found.values())


def _defined(node: ast.stmt) -> frozenset[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return frozenset([node.name])
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return frozenset(name.id for name in names if isinstance(name.ctx, ast.Store))


def routine_names() -> set[str]:
    return set(_homes(_DEFINED))


def runtime_names() -> set[str]:
    """All that a module may carry or import."""
    return routine_names() | _homes(_IMPORTED).keys()


@cache
def runtime_namespace() -> dict[str, Any]:
    """What generated code can call, as symgrad has it installed. The frameworks are extras."""
    modules = (importlib.import_module(m) for m in runtime_modules() if ".frameworks." not in m)
    return {key: v for module in modules for key, v in vars(module).items() if key[0] != "_"}


def runtime_for(used: Collection[str]) -> Runtime:
    modules = _modules_for(used)
    pieces = [piece for module in modules for piece in module.pieces]
    imports = dict(ChainMap(LOADER_IMPORTS, *(module.imports for module in modules)))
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
