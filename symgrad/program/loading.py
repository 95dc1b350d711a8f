"""Run generated source in memory."""

import hashlib
import linecache
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import sympy as sp

from symgrad.formula.evaluate.region import Region
from symgrad.program.definitions import Body, Definition, Function
from symgrad.program.inline import runtime_namespace
from symgrad.program.render import source_of
from symgrad.runtime.base import Formula
from symgrad.runtime.doubts import COLLECTED


def load_module(name: str, source: str, given: Mapping[str, Any] | None = None) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(given or {})
    filename = f"<symgrad {name} {hashlib.sha256(source.encode()).hexdigest()[:8]}>"
    # Lets tracebacks and `inspect` show the source.
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    exec(compile(source, filename, "exec"), module.__dict__)
    vars(module)["COLLECTED"] = COLLECTED  # One for all, so that symgrad hears every module.
    return module


def runtime_function(name: str) -> Formula:
    return runtime_namespace()[name]


def linked_module(name: str, definitions: Sequence[Definition]) -> ModuleType:
    """Define them against the installed runtime, which is quicker than inlining."""
    return load_module(name, _linked_source(definitions), runtime_namespace())


def load_definitions(definitions: Sequence[Definition]) -> dict[str, Any]:
    namespace = dict(runtime_namespace())
    exec(_linked_source(definitions), namespace)
    return namespace


def _linked_source(definitions: Sequence[Definition]) -> str:
    latest = {definition.name: definition for definition in definitions}.values()
    ordered = sorted(latest, key=lambda definition: not isinstance(definition, Function))
    return "\n".join(map(source_of, ordered))


def vectorized(expr: sp.Expr, symbols: Sequence[sp.Symbol], region: Region) -> Formula:
    body = Body(symbols, region)
    function = Function("_formula", tuple(body.names.values()), body.returning(expr))
    return load_definitions([function])["_formula"]
