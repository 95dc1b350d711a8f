"""Comparisons that floating point decides, by a NaN or by rounding. A run looks for them."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import sympy as sp

from symgrad.formula.algebra.dag import holds, nodes
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.linear import MatrixProduct, Taken, Total
from symgrad.formula.arrays.nonlinear import anywhere
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.evaluate.intervals import Ranges
from symgrad.formula.switches import (
    Comparison,
    Differs,
    Equal,
    Floor,
    Maximum,
    Switch,
    Where,
    is_condition,
    is_nan,
)
from symgrad.models.conditions import any_of, within
from symgrad.models.draws import draw_of
from symgrad.models.records import HORIZON, STEP, WARM_UP, Guard, ModelDeclaration, Variable


def undefined_checks(
    model: ModelDeclaration,
    exprs: Iterable[tuple[str, sp.Expr]],
    describe: Callable[[sp.Expr], str],
) -> list[Guard]:
    """A check for each formula, given after its place, that may compare a NaN."""
    safe = {
        STEP,
        HORIZON,
        WARM_UP,
        *model.parameters,
        *(v.symbol for v in model.variables if is_plain(v)),
    }
    checks = []
    for place, expr in dict.fromkeys(exprs):
        suspects = _suspects(expr, safe)
        if suspects:
            listed = " or ".join(map(describe, list(dict.fromkeys(suspects))[:3]))
            if len(suspects) > 3:
                listed += " or others"
            message = (
                f"{place}: a side of {listed} is not a number "
                "in some samples, as after sqrt or log of a negative value, 0/0 or an overflow. "
                "Test the domain first, as in X > 0 and log(X) > 1"
            )
            faults = {node: any_of(map(is_nan, sides)) for node, sides in suspects.items()}
            checks.append(Guard(_rests_on_fault(expr, faults), message, "invalid"))
    return checks


def index_checks(
    exprs: Iterable[tuple[str, sp.Expr]], describe: Callable[[sp.Expr], str]
) -> Iterator[Guard]:
    for place, expr in dict.fromkeys(exprs):
        for node in (node for node in nodes([expr]) if isinstance(node, Taken)):
            index, count = node.args[0], node.inner[0]
            valid = Equal(index, Floor(index)) * within(1, index, count, closed=True)
            message = (
                f"{place}: the index {describe(index)} is not a whole number from 1 to {count} in "
                "some samples. Indices count from 1"
            )
            if valid != 1:
                yield Guard(_rests_on_fault(expr, {node: anywhere(1 - valid)}), message, "invalid")


def rounding_checks(
    exprs: Iterable[tuple[str, sp.Expr]], ranges: Ranges, describe: Callable[[sp.Expr], str]
) -> Iterator[Guard]:
    """The sides of Phi(X) < 1 never meet, and yet they do in floating point."""
    for place, expr in exprs:
        for node in (node for node in nodes([expr]) if isinstance(node, Comparison)):
            gap = ranges(node.boundaries()[0])
            if gap.sign and 0 in (gap.low, gap.high):
                message = (
                    f"{place}: the sides of {describe(node)} are equal by rounding alone in some "
                    "samples, which may bias the estimates. Compare them on another scale"
                )
                yield Guard(Equal(*node.args), message, "warning")


def has_undefined(expr: sp.Expr) -> bool:
    """Whether SymPy has met 0/0 or a division by 0 in it, as a substitution may bring about."""
    return holds(expr, type(sp.nan), type(sp.zoo))


def is_plain(variable: Variable) -> bool:
    """Whether its draws are numbers at all arguments in the family's domain."""
    return all(
        node.is_Atom
        or node.is_Add
        or node.is_Mul
        or isinstance(node, sp.exp | Switch)
        or (node.is_Pow and node.base.is_positive)
        for node in nodes([draw_of(variable).expr])
    )


def _suspects(expr: sp.Expr, safe: set[sp.Expr]) -> dict[sp.Expr, list[sp.Expr]]:
    """The comparisons, with those of their sides that are not polynomials in `safe` symbols."""
    never_nan, found = set(safe), {}
    for node in nodes([expr]):
        doubtful = [arg for arg in node.args if arg not in never_nan]
        if isinstance(node, Comparison) and doubtful and not isinstance(node, Differs):
            found[node] = doubtful
        plain = (
            node.is_Add or node.is_Mul or isinstance(node, Switch | Data | Total | MatrixProduct)
        )
        plain = plain or (node.is_Pow and node.exp.is_Integer and node.exp > 0)
        if node.is_number or isinstance(node, Comparison) or (plain and not doubtful):
            never_nan.add(node)
    return found


def _rests_on_fault(expr: sp.Expr, faults: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """The condition that the value of `expr` rests on a node whose fault holds."""
    faulty: dict[sp.Expr, sp.Expr] = {}
    for node in nodes([expr]):
        parts = [faulty[arg] for arg in node.args]
        if isinstance(node, ArrayNode):
            parts = list(map(anywhere, parts))
        condition = any_of([*parts, faults.get(node, sp.S.Zero)])
        if condition != 0 and isinstance(node, Where):
            test = node.args[0]
            condition = any_of([parts[0], test * parts[1], (1 - test) * parts[2]])
        elif condition != 0 and (node.is_Mul or (isinstance(node, Maximum) and is_condition(node))):
            # One sound condition settles an `and` if it is false, and an `or` if it is true.
            pairs = [pair for pair in zip(node.args, parts, strict=True) if is_condition(pair[0])]
            settled = any_of(_settles(node, arg) * (1 - own) for arg, own in pairs)
            condition *= 1 - settled
        faulty[node] = condition
    return faulty[expr]


def _settles(node: sp.Expr, condition: sp.Expr) -> sp.Expr:
    return 1 - condition if node.is_Mul else condition
