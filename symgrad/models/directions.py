"""An array parameter moved along one direction, which makes a scalar of its gradient."""

from dataclasses import replace

import sympy as sp

from symgrad.formula.algebra.dag import Substitution
from symgrad.formula.arrays.shapes import ArrayNode, shape_of, sized
from symgrad.models.estimators import GradientFormula
from symgrad.models.records import ModelDeclaration, rewritten

SHIFT = sp.Symbol("_shift", real=True)


class GenericDirection(ArrayNode):
    """An arbitrary direction in an array. A linear form that is 0 along it is almost surely 0."""

    routine, word = "generic_direction", "direction"

    def literals(self) -> tuple[object, ...]:
        return (self.array_shape,)


class StepDirection(GenericDirection):
    """The one that differences take, which keeps a symmetric matrix so."""

    routine = "step_direction"


def _direction_of(parameter: sp.Symbol, kind: type) -> sp.Expr:
    if not shape_of(parameter):
        return sp.S.One
    return sized(kind, shape_of(parameter), inner=shape_of(parameter))(parameter)


def along_generic_direction(
    estimator: GradientFormula,
    parameter: sp.Symbol,
    kind: type[GenericDirection] = GenericDirection,
) -> GradientFormula:
    """The same estimator in forward mode, as its checks need it."""
    put = Substitution({estimator.direction: _direction_of(parameter, kind)})
    return replace(estimator.substituted(put), direction=None)


def shifted(model: ModelDeclaration, parameter: sp.Symbol) -> ModelDeclaration:
    """With the parameter moved along its `StepDirection` by a new one, `SHIFT`, which is 0."""
    moved = Substitution({parameter: parameter + SHIFT * _direction_of(parameter, StepDirection)})
    return replace(rewritten(model, moved), parameters={**model.parameters, SHIFT: 0.0})
