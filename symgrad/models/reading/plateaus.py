"""Keep rounding from deciding a comparison whose sides are equal over a whole region.

In `X[2] == max(X)` they are equal whenever the second component is the greatest. But arrays compute
the two sides by different routes, which may differ in the last digit.
"""

import sympy as sp

from symgrad.formula.algebra.dag import symbols_in, symbols_of_all
from symgrad.formula.arrays.nonlinear import Extreme, Sorted
from symgrad.formula.switches import Absolute, Equal, Less, LessEqual, Sign
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.rounding import SLACK
from symgrad.models.analysis.thresholds import find_kinks, may_have_plateau, mixes_pieces


def with_slack_on_plateau(node: sp.Expr, facts: Facts) -> sp.Expr:
    """The slack is part of the threshold, since SPA searches arrays by the threshold's sign."""
    if not isinstance(node, Less | LessEqual | Equal | Sign):
        return node
    left, right = (*node.args, sp.S.Zero)[:2]
    slack = _slack(right - left, facts)
    if slack == 0:
        return node
    below, not_above = Less(left + slack, right), LessEqual(left, right + slack)
    if isinstance(node, Sign):
        return 1 - not_above - below
    return {Less: below, LessEqual: not_above}.get(
        node.func, not_above * LessEqual(right, left + slack)
    )


def _slack(g: sp.Expr, facts: Facts) -> sp.Expr:
    terms = sp.Add.make_args(g)
    if len(terms) < 2 or not may_have_plateau(g, facts):
        return sp.S.Zero

    def may_cancel(term: sp.Expr) -> bool:
        """An extreme is copied and not computed, so it matters only beside its own array."""
        kinks = find_kinks([term])
        if kinks and all(isinstance(kink, Extreme | Sorted) for kink in kinks):
            others = symbols_of_all(other for other in terms if other != term)
            return bool(symbols_in(term) & others & facts.knowledge.continuous)
        return mixes_pieces(term)

    return SLACK * sp.Add(*(Absolute(term) for term in terms if may_cancel(term)))
