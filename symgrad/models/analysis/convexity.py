"""When the time average of IPA is consistent.

It is if the state is convex in the parameter at every step, or concave: so if the update is convex
and nondecreasing and the draws are convex. Glynn, "Pathwise Convexity and its Relation to
Convergence of Time-Average Derivatives", 1992.
"""

from collections.abc import Collection

import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.families.derive.records import Pathwise
from symgrad.formula.algebra.dag import substitute, symbols_in
from symgrad.formula.opaque import Opaque
from symgrad.formula.switches import Absolute, Maximum, Minimum, Switch, Where
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.input_formulas import derivatives_of
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.draws import at_arguments
from symgrad.models.nodes import root
from symgrad.models.records import ModelDeclaration, Variable

Curvature = frozenset[int]  # Holds 1 if convex, and -1 if concave.
AFFINE, NEITHER = frozenset({1, -1}), frozenset[int]()


def consistency_objection(
    model: ModelDeclaration, output: str, wrt: sp.Symbol, facts: Facts
) -> str:
    """The first condition that cannot be shown to hold, or nothing."""
    process = model.process
    assert process is not None
    if model.width > 1:
        return "convexity is not analysed in arrays"
    quantities = model.outputs[output].quantities
    states = process.needed_for(quantities)
    totals = [state for state in states if any(state.symbol in symbols_in(q) for q in quantities)]
    inner = [state for state in states if state not in totals]
    objection = ""
    for sense in (1, -1):
        curvatures = _Curvatures(model, wrt, {state.symbol for state in inner}, sense, facts)
        bad = [s for s in inner if sense not in curvatures(s.start) & curvatures(s.next)]
        if bad:
            objection = objection or (
                f"the update of {bad[0].symbol} is not shown to be convex or concave in {wrt}, and "
                "nondecreasing in the state"
            )
            continue
        # The result carries over to any sum of terms that are each convex or concave.
        updates = {state.next: state.symbol for state in inner}
        terms = [t for s in totals for t in sp.Add.make_args(_averaged(s.next - s.symbol))]
        if all(curvatures(term) or curvatures(substitute(term, updates)) for term in terms):
            return ""
        objection = f"the quantity averaged is not shown to be convex or concave in {wrt}"
    return objection


def _averaged(increment: sp.Expr) -> sp.Expr:
    return increment.args[1] if isinstance(increment, Where) else increment


class _Curvatures:
    """Curvature in the parameter along a path, given that the old states have that of `sense`."""

    def __init__(
        self,
        model: ModelDeclaration,
        wrt: sp.Symbol,
        states: Collection[sp.Symbol],
        sense: int,
        facts: Facts,
    ) -> None:
        self.variables = {variable.symbol: variable for variable in model.variables}
        self.facts, self.moving = facts, {wrt}
        assert model.process is not None
        for _ in model.process.states:
            self.moving |= {v.symbol for v in model.variables if any(map(self.moves, v.args))}
            self.moving |= {s.symbol for s in model.process.states if self.moves(s.start + s.next)}
        self.known: dict[sp.Expr, Curvature] = {wrt: AFFINE}
        self.known |= {
            s: frozenset({sense}) for s in self.moving & set(states) - self.variables.keys()
        }

    def moves(self, expr: sp.Expr) -> bool:
        return bool(symbols_in(expr) & self.moving)

    def __call__(self, expr: sp.Expr) -> Curvature:
        if expr not in self.known:
            self.known[expr] = self.of_node(expr) if self.moves(expr) else AFFINE
        return self.known[expr]

    def scaled(self, curvature: Curvature, factor: sp.Expr) -> Curvature:
        """The curvature after multiplying by a factor, whose sign must be proved."""
        if curvature == AFFINE or self.facts.nonnegative(factor):
            return curvature
        return frozenset(-k for k in curvature) if self.facts.nonnegative(-factor) else NEITHER

    def curved(self, bend: sp.Expr) -> Curvature:
        """The curvature that a second derivative `bend` is proved to give."""
        return frozenset(k for k in (1, -1) if self.facts.nonnegative(k * bend))

    def of_node(self, node: sp.Expr) -> Curvature:
        if node in self.variables:
            return self.of_draw(self.variables[node])
        moving = [arg for arg in node.args if self.moves(arg)]
        common = AFFINE.intersection(*map(self, moving))
        if node.is_Add or (isinstance(node, Where) and not self.moves(node.args[0])):
            return common
        if isinstance(node, Maximum | Minimum):
            return common & {1 if isinstance(node, Maximum) else -1}
        if isinstance(node, Absolute):
            return frozenset({1}) if common == AFFINE else NEITHER
        if isinstance(node, root):
            return self.of_root(node)
        if len(moving) != 1 or isinstance(node, Switch | Opaque) or not node.args:
            return NEITHER
        inner = sp.Symbol("_inner", real=True)
        slope = slope_in(
            node.func(*(inner if arg == moving[0] else arg for arg in node.args)), inner
        )
        slope, bend = (substitute(e, {inner: moving[0]}) for e in (slope, slope_in(slope, inner)))
        return self.curved(bend) & self.scaled(common, slope)

    def of_draw(self, variable: Variable) -> Curvature:
        """Only locations and scales are told apart, and a rate, whose draws are convex."""
        moving = [(d, arg) for d, arg in derivatives_of(variable) if self.moves(arg)]
        if len(moving) != 1 or not isinstance(pathwise := moving[0][0].pathwise, Pathwise):
            return NEITHER
        derivatives, arg = moving[0]
        speed = pathwise.in_x.expr
        if not pathwise.role:
            return NEITHER
        bend = sp.factor(speed.diff(derivatives.symbol) + speed.diff(X) * speed)
        speed, bend = (at_arguments(variable, formula) for formula in (speed, bend))
        return self.curved(bend) & self.scaled(self(arg), speed)

    def of_root(self, node: sp.Expr) -> Curvature:
        """If level(s) = inflow and the level rises, s bends against the level."""
        f, unknown = node.args[:2]
        level = sp.Add(*(term for term in sp.Add.make_args(f) if unknown in symbols_in(term)))
        if self.moves(level):
            return NEITHER
        slope = slope_in(level, unknown)
        slope, bend = (substitute(e, {unknown: node}) for e in (slope, slope_in(slope, unknown)))
        sign = self.facts.sign(slope)
        return self.curved(-sign * bend) & self.scaled(self(level - f), slope) if sign else NEITHER
