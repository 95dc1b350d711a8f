"""Keep rounding from deciding a comparison whose sides are equal with positive probability."""

from functools import cache, partial
from typing import Any

import sympy as sp

from symgrad.formula.algebra.dag import Rewrite, nodes
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.slack import WITH_SLACK, SlackLess, is_whole, keeps_zero, may_cancel
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Extremum,
    Floor,
    Maximum,
    Minimum,
    Sign,
    Where,
    jumps,
)
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import Knowledge
from symgrad.models.reading.decimals import Denominators, with_exact_decimals
from symgrad.models.reading.plateaus import with_slack_on_plateau
from symgrad.models.records import ModelDeclaration, after_step, rewritten

_LARGE = 2**20
_MIRRORED = {Maximum: Minimum, Minimum: Maximum}


def with_sound_ties(model: ModelDeclaration) -> ModelDeclaration:
    """The model with cancellations made exact, and slack in the comparisons that may tie."""
    as_written = bool(model.glr.g)  # A map for GLR is recognised in the formulas by its form.
    model = model if as_written else _changed(model, _with_large_term_apart)
    if not any(map(jumps, nodes(model.formulas))):
        return model
    model = model if as_written else _changed(model, _cancelled)
    model = with_exact_decimals(model)
    if model.has_arrays:
        model = _changed(model, partial(with_slack_on_plateau, facts=Facts(Knowledge(model))))
    return _changed(model, _Ties(model).marked)


def _changed(model: ModelDeclaration, rule: Rewrite) -> ModelDeclaration:
    """With the rule applied to each node, from the inside."""

    @cache
    def visit(node: sp.Expr) -> sp.Expr:
        args = tuple(map(visit, node.args))
        return rule(node if args == node.args else node.func(*args))

    same = all(visit(formula) == formula for formula in model.formulas)
    return model if same else rewritten(model, visit)


def _with_large_term_apart(node: sp.Expr) -> sp.Expr:
    """SymPy spreads X + 1e20*(1 - B) into three terms, in whose sum X would be lost."""
    large = node.args[0] if node.is_Add and node.args[0].is_Number else sp.S.Zero
    if not (large.is_finite and abs(large) >= _LARGE):
        return node
    terms = [t for t in node.args[1:] if is_whole(t / large)]
    count, rest = 1 + sp.Add(*(t / large for t in terms)), node - large - sp.Add(*terms)
    return rest + Where(Equal(count, 0), 0, large * count) if terms and rest != 0 else node


def _cancelled(node: sp.Expr) -> sp.Expr:
    """max(A + X, D) - A - X as max(0, D - A - X), whose 0 is exact, and stays so in a state."""
    for term in node.args if node.is_Add else ():
        factor, kink = term.as_coeff_Mul()
        if isinstance(kink, Absolute):
            kink = Maximum(kink.args[0], -kink.args[0])
        if not isinstance(kink, Extremum | Where):
            continue
        condition, rest = kink.args[: isinstance(kink, Where)], node - term
        sides = [factor * side for side in kink.args[len(condition) :]]
        for side in sides:
            moving = side.as_coeff_Add()[1]
            inexact = side.is_Add or rest.is_Add
            if inexact and set(sp.Add.make_args(-moving)) <= set(sp.Add.make_args(rest)):
                kind: Any = kink.func if factor > 0 else _MIRRORED.get(kink.func, kink.func)
                return _cancelled(kind(*condition, *(s - moving for s in sides)) + rest + moving)
    return node


class _Ties:
    def __init__(self, model: ModelDeclaration) -> None:
        self.facts, self.denominators = Facts(Knowledge(model)), Denominators(model)
        states = model.states
        self.one_step_back = after_step(states)
        self.rounded: set[sp.Symbol] = set()
        while True:
            self.is_exact = cache(self.find_exact)
            found = {s.symbol for s in states if not all(map(self.is_exact, (s.start, s.next)))}
            if found <= self.rounded:
                break
            self.rounded |= found

    def find_exact(self, node: sp.Expr) -> bool:
        """Whether it is computed with no rounding: copied, or a count of halves or quarters."""
        if self.denominators.denominator(node).bit_count() == 1 or isinstance(node, Data):
            return True
        if node.is_Atom:
            return node not in self.rounded
        copies = isinstance(node, Extremum | Absolute | Where) or node.as_coeff_Mul()[0] == -1
        if isinstance(node, ArrayNode):
            copies = node.selects
        elif node.is_Mul:
            copies = copies and len(node.args) == 2
        return copies and all(map(self.is_exact, node.args))

    def marked(self, node: sp.Expr) -> sp.Expr:
        if not (node.func in WITH_SLACK or isinstance(node, Sign)) or not self.may_tie(node):
            return node
        if isinstance(node, Sign):
            return SlackLess(0, node.args[0]) - SlackLess(node.args[0], 0)
        return WITH_SLACK[node.func](*node.args)

    def may_tie(self, node: sp.Expr) -> bool:
        if all(map(self.is_exact, node.args)):
            return False
        if isinstance(node, Floor):
            return self.may_have_atoms(node.args[0])
        g = node.boundaries()[0]
        sums = filter(may_cancel, nodes([g], keeps_zero))
        return any(not self.is_exact(part) and self.may_have_atoms(part) for part in sums)

    def may_have_atoms(self, g: sp.Expr) -> bool:
        return not (self.facts.has_no_atoms(g) or self.facts.has_no_atoms(self.one_step_back(g)))
