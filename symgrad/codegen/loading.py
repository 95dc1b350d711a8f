"""Run generated source in memory."""

import hashlib
import importlib
import linecache
import pkgutil
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Any

import sympy as sp

from symgrad import numerics
from symgrad.codegen.program import Body, Definition, Function
from symgrad.codegen.render import source_of
from symgrad.formula.region import Region
from symgrad.numerics.base import Formula


def load_module(name: str, source: str) -> ModuleType:
    module = ModuleType(name)
    filename = f"<symgrad {name} {hashlib.sha256(source.encode()).hexdigest()[:8]}>"
    # Lets tracebacks and `inspect` show the source.
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    exec(compile(source, filename, "exec"), module.__dict__)
    return module


@cache
def _numerics_namespace() -> dict[str, Any]:
    names = [module.name for module in pkgutil.iter_modules(numerics.__path__)]
    modules = [importlib.import_module(f"symgrad.numerics.{name}") for name in names]
    return {key: v for module in modules for key, v in vars(module).items() if key[0] != "_"}


def load_definitions(definitions: Sequence[Definition]) -> dict[str, Any]:
    """Define them against the installed numerics, which is quicker than inlining."""
    namespace = dict(_numerics_namespace())
    ordered = sorted(definitions, key=lambda definition: not isinstance(definition, Function))
    exec("\n".join(map(source_of, ordered)), namespace)
    return namespace


def vectorized(expr: sp.Expr, symbols: Sequence[sp.Symbol], region: Region) -> Formula:
    body = Body(symbols, region)
    function = Function("_formula", tuple(body.names.values()), body.returning(expr))
    return load_definitions([function])["_formula"]
