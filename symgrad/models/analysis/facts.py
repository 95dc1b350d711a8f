"""What can be proved about a model's formulas, and for which values of the parameters."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Literal

import sympy as sp

from symgrad.formula.algebra.dag import (
    holds,
    outermost,
    symbols_in,
    symbols_of_all,
)
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.linear import (
    MatrixProduct,
    Reshaped,
    RunningTotal,
    Stacked,
    Taken,
    Total,
    Transposed,
)
from symgrad.formula.arrays.nonlinear import Extreme, LogSumExp, Product, RunningProduct, Sorted
from symgrad.formula.arrays.shapes import (
    ArrayNode,
    Shape,
    is_elementwise_in,
    shape_of,
)
from symgrad.formula.evaluate.intervals import Interval
from symgrad.formula.evaluate.region import Region
from symgrad.formula.switches import Absolute, Extremum, Switch, Where, jumps
from symgrad.models.analysis.knowledge import (
    ANY,
    CLOSEST,
    SAME_SIGN,
    Knowledge,
    smooth_symbols,
)
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.boundaries import collapsing_gaps
from symgrad.models.conditions import value_args
from symgrad.models.nodes import PythonCall, root
from symgrad.models.records import Guard
from symgrad.runtime.simulation.cautions import Caution


def shared_symbols(exprs: Iterable[sp.Expr]) -> frozenset[sp.Symbol]:
    """Those that more than one of the formulas hold."""
    uses = Counter(symbol for expr in exprs for symbol in symbols_in(expr))
    return frozenset(symbol for symbol, count in uses.items() if count > 1)


def _jumps_in(expr: sp.Expr, symbol: sp.Symbol) -> bool:
    return any(symbol in symbols_in(node) for node in outermost(expr, jumps))


class Facts:
    """The findings of one derivation. Each proof narrows `box` to where it holds."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge, self.probes, self.describe = knowledge, knowledge.probes, knowledge.describe
        self.levels = dict.fromkeys(knowledge.parameter_ranges, ANY)
        self.cautions: list[Caution] = []
        self.checks: list[Guard] = []  # For the run. Only `guard` makes the validity rest on one.
        self.steep: list[sp.Expr] = []  # Terms whose slope has no bound.
        self.tangencies: list[sp.Expr] = []  # As in `ModelDeclaration`.
        self.guarded = self.undecided = False  # Whether a finding rests on the run, or on nothing.
        self._spread: dict[tuple[sp.Expr, frozenset[sp.Symbol]], bool] = {}

    @property
    def box(self) -> dict[sp.Symbol, Interval]:
        return {
            p: self.knowledge.parameter_ranges[p][level]
            for p, level in self.levels.items()
            if level
        }

    def scratch(self) -> "Facts":
        """An empty record, for findings that are to be absorbed later, or dropped."""
        return Facts(self.knowledge)

    def absorb(self, other: "Facts") -> None:
        self.levels = {p: max(level, other.levels[p]) for p, level in self.levels.items()}
        self.cautions += other.cautions
        self.checks += other.checks
        self.steep += other.steep
        self.tangencies += other.tangencies
        self.guarded |= other.guarded
        self.undecided |= other.undecided

    def guard(self, condition: sp.Expr, message: str) -> None:
        """Leave to the run what was not proved. It stops if the condition holds in any sample."""
        if condition != 0:
            self.guarded = True
            self.checks.append(Guard(condition, message, "biased"))

    def watch_kink(self, tied: sp.Expr, message: str) -> None:
        """Have the run look for ties at a kink.

        A first derivative then has one of two slopes, so it warns. A second may have neither, so it
        stops.
        """
        outcome: Literal["biased", "warning"] = (
            "biased" if self.knowledge.model.is_gradient else "warning"
        )
        self.checks.append(Guard(tied, message, outcome))

    def doubt(self, reason: str) -> None:
        self.leave_undecided(Caution("undecided", f"validity is undecided: {reason}"))

    def leave_undecided(self, caution: Caution) -> None:
        """Record that neither a proof nor a guard vouches for the estimator, and why."""
        self.undecided = True
        self.cautions.append(caution)

    def confine(self, parameters: Iterable[sp.Symbol], level: int) -> None:
        self.levels |= {p: max(self.levels[p], level) for p in parameters}

    def proves(
        self, expr: sp.Expr, claim: Callable[[Interval], object], up_to: int = CLOSEST
    ) -> bool:
        """Whether the bounds on `expr` meet the claim. If so, `box` narrows as far as needed."""
        if not claim(self.knowledge.ranges(up_to)(expr)):
            return False
        level = next(k for k in range(up_to + 1) if claim(self.knowledge.ranges(k)(expr)))
        self.confine(self.knowledge.parameters_behind(expr), level)
        return True

    def sign(self, expr: sp.Expr, up_to: int = CLOSEST) -> int | None:
        """1 or -1 if `expr` always has that sign, strictly."""
        sign = self.knowledge.ranges(up_to)(expr).sign
        return sign if sign and self.proves(expr, lambda r: r.sign == sign, up_to) else None

    def nonnegative(self, expr: sp.Expr) -> bool:
        return self.proves(expr, lambda bounds: bounds.low >= 0)

    def is_stepwise(self, expr: sp.Expr, fixed: Collection[sp.Symbol] = ()) -> bool:
        """Whether `expr` is piecewise constant in the continuous inputs that are not `fixed`."""
        return not (smooth_symbols(expr) & self.knowledge.continuous).difference(fixed)

    def never_zero(self, expr: sp.Expr) -> bool:
        """Whether `expr` is proved to be 0 with probability 0."""
        if expr.is_Mul:
            return all(map(self.never_zero, expr.args))
        return self.has_no_atoms(expr) or bool(self.sign(expr))

    def has_no_atoms(self, expr: sp.Expr, fixed: Collection[sp.Symbol] = ()) -> bool:
        """Whether no one value has positive probability, given the inputs that are `fixed`."""
        key = (expr, symbols_in(expr).intersection(fixed))
        if key not in self._spread:
            self._spread[key] = self._is_spread(*key)
        return self._spread[key]

    def _is_spread(self, node: sp.Expr, fixed: frozenset[sp.Symbol]) -> bool:
        variables = self.knowledge.variables
        if node in variables:
            variable = variables[node]
            spread = variable.continuous and node not in fixed
            return spread and all(map(self.never_zero, collapsing_gaps(variable)))
        if isinstance(node, Extremum | Absolute | Where):
            return all(self.has_no_atoms(a, fixed) for a in value_args(node))
        if jumps(node) or isinstance(node, PythonCall):
            return False
        if isinstance(node, ArrayNode):
            return self._is_array_spread(node, fixed)
        args = node.args[:1] if isinstance(node, root) else node.args
        # Unless all are smooth, parts that share an input can cancel: X - max(X, Y), or B*X - X.
        if not all(map(self._is_analytic, args)):
            fixed |= shared_symbols(args)
        lead = next((arg for arg in args if self.has_no_atoms(arg, fixed)), None)
        scales = (arg for arg in args if arg != lead and (node.is_Mul or node.is_Pow))
        return lead is not None and all(map(self.never_zero, scales))

    def has_no_atoms_anywhere(self, expr: sp.Expr, fixed: Collection[sp.Symbol]) -> bool:
        """`has_no_atoms` at every value of the inputs `fixed`, and not only at almost every one.

        A root may pin an input just where the rest has no effect, as X = 0 does in X*Y.
        """
        held = frozenset(fixed) & self.knowledge.continuous
        if not symbols_in(expr) & held or not self.has_no_atoms(expr, fixed):
            return self.has_no_atoms(expr, fixed)
        if isinstance(expr, Extremum | Absolute | Where):
            return all(self.has_no_atoms_anywhere(side, fixed) for side in value_args(expr))
        if isinstance(expr, ArrayNode | root):
            return False
        for index, lead in enumerate(expr.args):
            rest = expr.args[:index] + expr.args[index + 1 :]
            pinned = [arg for arg in rest if symbols_in(arg) & held and not expr.is_Add]
            harmless = not pinned or (expr.is_Mul and all(map(self.sign, pinned)))
            if harmless and self.has_no_atoms_anywhere(lead, {*fixed, *symbols_of_all(rest)}):
                return True
        return False

    def _is_array_spread(self, node: ArrayNode, fixed: frozenset[sp.Symbol]) -> bool:
        if isinstance(node, Stacked):
            return all(self.has_no_atoms(item, fixed) for item in node.args)
        if isinstance(node, Taken | Reshaped | Transposed | Extreme | Sorted):
            return self.has_no_atoms(node.args[-1], fixed)
        joins = isinstance(node, Total | RunningTotal | Product | RunningProduct | LogSumExp)
        if joins and self.has_independent_parts(node.args[0], node.inner, fixed):
            return True
        # Or it rises strictly as all components of one input do.
        free = sorted(symbols_in(node) & self.knowledge.variables.keys(), key=str)
        inputs = (symbol for symbol in free if self.has_no_atoms(symbol, fixed))
        return (joins or isinstance(node, MatrixProduct)) and any(
            self.sign(slope_in(node, symbol)) for symbol in inputs if not _jumps_in(node, symbol)
        )

    def has_independent_parts(
        self, array: sp.Expr, shape: Shape, fixed: Collection[sp.Symbol] = ()
    ) -> bool:
        """Whether each component has a draw of its own that leaves it no atoms."""
        held = symbols_in(array)
        inputs = (s for s in sorted(held, key=str) if shape_of(s) == shape and s not in fixed)
        return any(
            is_elementwise_in(array, symbol) and self.has_no_atoms(array, held - {symbol})
            for symbol in inputs
        )

    def _is_analytic(self, expr: sp.Expr) -> bool:
        """Whether `expr` is smooth and holds only continuous inputs, or holds none of those.

        Data are like counts: some of their values may cancel an input, as w = 1 does in w*X - X.
        """
        variables = self.knowledge.variables
        smooth = {s for s in symbols_in(expr) if s in variables and variables[s].continuous}
        plain = symbols_in(expr) <= smooth | self.levels.keys() and not holds(
            expr, Switch, ArrayNode, Data
        )
        return plain or not smooth

    @property
    def region(self) -> Region:
        """For tidying: it knows the signs that hold wherever the parameters keep theirs."""
        return _Proved(partial(self.sign, up_to=SAME_SIGN))


class _Proved(Region):
    def __init__(self, prover: Callable[[sp.Expr], int | None]) -> None:
        super().__init__(())
        self.__dict__["prover"] = prover

    def sign(self, expr: sp.Expr) -> int | None:
        return self.__dict__["prover"](expr)
