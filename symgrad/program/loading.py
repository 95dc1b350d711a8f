"""Run generated source in memory."""

import hashlib
import importlib
import linecache
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Any

import sympy as sp

from symgrad.formula.evaluate.region import Region
from symgrad.program.definitions import Body, Definition, Function
from symgrad.program.inline import runtime_modules
from symgrad.program.render import source_of
from symgrad.runtime.base import Formula
from symgrad.runtime.doubts import COLLECTED


def load_module(name: str, source: str) -> ModuleType:
    module = ModuleType(name)
    filename = f"<symgrad {name} {hashlib.sha256(source.encode()).hexdigest()[:8]}>"
    # Lets tracebacks and `inspect` show the source.
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    exec(compile(source, filename, "exec"), module.__dict__)
    vars(module)["COLLECTED"] = COLLECTED  # One for all, so that symgrad hears every module.
    return module


@cache
def _runtime_namespace() -> dict[str, Any]:
    modules = map(importlib.import_module, runtime_modules())
    return {key: v for module in modules for key, v in vars(module).items() if key[0] != "_"}


def runtime_function(name: str) -> Formula:
    return _runtime_namespace()[name]


def load_definitions(definitions: Sequence[Definition]) -> dict[str, Any]:
    """Define them against the installed runtime, which is quicker than inlining."""
    namespace = dict(_runtime_namespace())
    ordered = sorted(definitions, key=lambda definition: not isinstance(definition, Function))
    exec("\n".join(map(source_of, ordered)), namespace)
    return namespace


def vectorized(expr: sp.Expr, symbols: Sequence[sp.Symbol], region: Region) -> Formula:
    body = Body(symbols, region)
    function = Function("_formula", tuple(body.names.values()), body.returning(expr))
    return load_definitions([function])["_formula"]
