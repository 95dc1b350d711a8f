"""Parts of an estimator that a run may never see, while the rest gives it a small error bar."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import holds, nodes
from symgrad.formula.arrays.shapes import ArrayNode, shape_of
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Less,
    Switch,
    Where,
    as_condition,
    is_condition,
)
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import smooth_symbols
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.draws import call
from symgrad.models.estimators import Branch, Stage
from symgrad.models.records import Guard, Variable

_RARE = 0.05  # Of the probes.
_WEAK = 100
_NEAR = sp.Rational(1, 100)  # A root's density times its distance: 3 deviations of a normal law.
_UNTRUSTED = "so its part of the gradient has not shown, and the error bar cannot be trusted"


def watch_swap(branch: Branch, facts: Facts) -> None:
    """A swap can matter far more seldom than the outcome that it decides occurs."""
    sides = [pair for pair in zip(branch.plus, branch.minus, strict=True) if pair[0] != pair[1]]
    if sides and all(_may_be_flat(plus) for plus, _ in sides):
        message = f"swapping {branch.text} changed nothing in any sample, {_UNTRUSTED}"
        facts.checks.append(Guard(1 - Equal(branch.weight, 0), message, "suspect"))
        facts.checks += [Guard(1 - Equal(*pair), message, "cleared") for pair in sides]


def watch_reach(
    g: sp.Expr,
    slope: sp.Expr,
    variable: Variable,
    places: Sequence[sp.Expr],
    text: str,
    facts: Facts,
) -> None:
    """Where other inputs move g far more than this one, its jump term is a spike that a run can
    miss. `places` has each root, or the draw itself where that root is out of the support."""
    symbol, knowledge = variable.symbol, facts.knowledge
    others = smooth_symbols(g) & knowledge.continuous & knowledge.variables.keys() - {symbol}
    if not others:
        return
    reach = Absolute(slope) / call(variable, "pdf", symbol)
    moved = Absolute(Tangent((), {other: other for other in others})(g))
    weak = Less(0, reach) * Less(_WEAK * reach, moved)
    above, below = weak * Less(0, g), weak * Less(g, 0)
    if above != 0 and below != 0:
        message = f"the jump at {text} was out of reach of {variable.place} in every sample"
        message += f", {_UNTRUSTED}"
        facts.checks += [Guard(above, message, "suspect"), Guard(below, message, "needed")]
        masses = (call(variable, "pdf", x) * Absolute(x - symbol) for x in places)
        facts.checks += [Guard(Less(_NEAR, mass), message, "cleared") for mass in masses]


def watch_rare_branches(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    """Few samples take a rare branch, and all of them may miss the stretch where it slopes."""
    for node in nodes(stage.tracked):
        for taken, value in _branches(node) if not shape_of(node) else ():
            if not _may_be_flat(value) or np.mean(facts.probes.at(taken)) > _RARE:
                continue
            if (slope := tangent(value)) != 0:
                message = (
                    f"{facts.describe(value)} was flat in all the samples that took its rare "
                    f"branch, {_UNTRUSTED}"
                )
                facts.checks.append(Guard(taken, message, "suspect"))
                facts.checks.append(Guard(taken * (1 - Equal(slope, 0)), message, "cleared"))


def _may_be_flat(expr: sp.Expr) -> bool:
    return holds(expr, Switch, ArrayNode)


def _branches(node: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Each condition under which a node takes some value, with that value."""
    if isinstance(node, Where):
        taken = as_condition(node.args[0])
        yield from zip((taken, 1 - taken), node.args[1:], strict=True)
    elif node.is_Mul:
        conditions, others = sp.sift(node.args, is_condition, binary=True)
        if conditions and others:
            yield sp.Mul(*conditions), sp.Mul(*others)
