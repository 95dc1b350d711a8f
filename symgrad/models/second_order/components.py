"""Components of arrays as parameters of their own, since a second derivative takes scalars."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from symgrad.formula.algebra.dag import Substitution
from symgrad.formula.arrays.leaves import positions
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.switches import Equal, Where
from symgrad.models.records import ModelDeclaration, rewritten
from symgrad.runtime.arrays.components import component_names


def with_scalar_components(model: ModelDeclaration, names: Collection[str]) -> ModelDeclaration:
    """Each keeps its name, so a run gives it the same value as its place in the array."""
    arrays, scalars = {}, {}
    for parameter in filter(shape_of, model.parameters):
        shape, arrays[parameter] = shape_of(parameter), parameter
        for place, name in enumerate(component_names(parameter.name, shape), start=1):
            if name in names:
                symbol = sp.Symbol(name, real=True)
                arrays[parameter] = Where(Equal(positions(shape), place), symbol, arrays[parameter])
                scalars[symbol] = model.values[name]
    if not scalars:
        return model
    change = Substitution(arrays)
    named = {name: change(formula) for name, formula in model.named.items()}
    return replace(
        rewritten(model, change), parameters={**model.parameters, **scalars}, named=named
    )
