"""The functions of one side of a split, in memory, over its family's generated code."""

from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from symgrad.emit.family_module import family_module
from symgrad.families.derive.family import Derivation
from symgrad.families.family import Kind
from symgrad.formula.syntax.names import python_name
from symgrad.runtime.base import Array
from symgrad.runtime.roots import integer_quantile, solve_increasing


@lru_cache(maxsize=64)
def part_module(derivation: Derivation, split: str, side: str) -> ModuleType:
    family, parent = derivation.family, family_module(derivation, complete=True)
    names = [python_name(symbol.name) for symbol in family.symbols]
    law, cumulative = parent._law, getattr(parent, f"_cdf_of_{side}_{split}")
    density, both_sides = getattr(parent, f"_pdf_of_{side}_{split}"), getattr(parent, f"_{split}")

    def ordered(given: dict[str, Array]) -> list[Array]:
        if given.keys() != set(names):
            raise TypeError(f"expected the keyword arguments {names}, not {list(given)}")
        return law.checked([given[name] for name in names])

    def pdf(x: Array, **parameters: Array) -> Array:
        return law.inside(density, x, ordered(parameters))

    @np.errstate(all="ignore")
    def cdf(x: Array, **parameters: Array) -> Array:
        x, values = np.asarray(x, dtype=float), ordered(parameters)
        low, high = law.support(*values)
        return law.masked(cumulative, x, values, (x < low) | (x >= high), 1.0 * (x >= high))

    def sf(x: Array, **parameters: Array) -> Array:
        return 1 - cdf(x, **parameters)

    def invert(u: Array, *values: Array) -> Array:
        low, high = law.support(*values)
        if family.kind == Kind.DISCRETE:
            return integer_quantile(
                cumulative, lambda *a: 1 - cumulative(*a), u, (low, high), values
            )
        return solve_increasing(cumulative, u, low, high, values)

    def quantile(u: Array, **parameters: Array) -> Array:
        return law.inverse(invert, u, ordered(parameters))

    def sample(rng: Any, size: Any, /, **parameters: Array) -> Array:
        return law.draw(both_sides, rng, size, ordered(parameters))[1 if side == "plus" else 2]

    module = ModuleType(f"{family.name}_{side}")
    functions = {"pmf" if family.kind == Kind.DISCRETE else "pdf": pdf}
    vars(module).update(functions, cdf=cdf, sf=sf, quantile=quantile, sample=sample)
    return module
