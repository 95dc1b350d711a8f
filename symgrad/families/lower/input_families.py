"""The generated functions of the families that a model's inputs are drawn from."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from symgrad.families.declare.declaration import Declaration
from symgrad.families.derive.family import derive_family
from symgrad.families.lower.differences import difference_definitions
from symgrad.families.lower.family_formulas import FamilyFormulas
from symgrad.program.definitions import Definition
from symgrad.program.loading import load_definitions


@lru_cache(maxsize=512)
def family_definitions(
    declaration: Declaration, function: str, prefix: str, *, for_numba: bool = False
) -> tuple[Definition, ...]:
    """Enough to define `function`. Parameters that it does not name are never derived."""
    derivation = derive_family(declaration)
    formulas = FamilyFormulas(derivation.family, prefix, for_numba=for_numba)

    def parts() -> Iterator[Definition]:
        yield from _law(declaration, prefix)
        for name, derivatives in derivation.by_name.items():
            if function.endswith(f"_{name}") or f"_{name}_d_" in function:
                yield from formulas.score(derivatives)
                yield from formulas.pathwise(derivatives)
                if function.startswith(("hahn_jordan", "plus", "minus")):
                    yield from formulas.weak(derivatives)
        yield from difference_definitions(derivation.family, prefix, {function})

    return tuple(parts())


@lru_cache(maxsize=512)
def _law(declaration: Declaration, prefix: str) -> tuple[Definition, ...]:
    return tuple(FamilyFormulas(derive_family(declaration).family, prefix).law())


@lru_cache(maxsize=512)
def family_function(declaration: Declaration, function: str) -> Any:
    definitions = {d.name: d for d in family_definitions(declaration, function, "_")}
    return load_definitions(list(definitions.values()))["_" + function]
