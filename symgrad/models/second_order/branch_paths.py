"""The branches of a process's estimator, as further states of one process.

A path has a branch at each step, and a model has a fixed set of states. So each path keeps one of
its branches, chosen evenly as they come (reservoir sampling), and follows that one's two sides
beside itself. The term is then: the number of branches * weight * (plus - minus).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import sympy as sp

from symgrad.formula.algebra.dag import (
    Rewrite,
    Substitution,
    outermost,
    substitute,
    symbols_in,
    symbols_of_all,
)
from symgrad.formula.arrays.shapes import array_symbol, shape_of
from symgrad.formula.switches import Equal, Less, Where, jumps
from symgrad.models.conditions import weighted
from symgrad.models.estimators import Branch
from symgrad.models.nodes import Carried
from symgrad.models.records import (
    STEP,
    Process,
    State,
    Variable,
    after_step,
    ancestors,
    at_start,
    law_arguments,
)
from symgrad.models.second_order.formulas import AsModel

GOING = Carried("_going", real=True)  # 1 until the path itself stops.


@dataclass(frozen=True)
class Origin:
    """A branch of the start or of a step. `after` writes a formula on the new state in that
    stage's own terms, and `convert` is the stage's rewriting."""

    branch: Branch
    after: Rewrite
    convert: AsModel
    symbols: Sequence[sp.Symbol]

    def value(self, side: int, expr: sp.Expr) -> sp.Expr:
        """A formula on the state that one side leaves."""
        if self.branch.sides:
            return self.convert(self.branch.sides[side](self.after(expr)))
        results = (self.branch.plus, self.branch.minus)[side]
        step = {STEP: self.after(STEP)}
        return self.convert(substitute(expr, dict(zip(self.symbols, results, strict=True)) | step))

    def with_weight(self, weight: sp.Expr) -> Self:
        return replace(self, branch=replace(self.branch, weight=weight))


class BranchPaths:
    """For one quantity. After `term`, its `states`, `draws` and `going` flags join the process."""

    def __init__(self, process: Process, quantity: sp.Expr, prefix: str) -> None:
        self.process, self.quantity, self.prefix = process, quantity, prefix
        self.needed = process.needed_for([quantity])
        self.states: list[State] = []
        self.draws: list[Variable] = []
        self.going: list[sp.Symbol] = []
        # The branches of the start and of a step, each with the coin by which it is kept.
        self.first: list[tuple[sp.Expr, Origin]] = []
        self.later: list[tuple[sp.Expr, Origin]] = []

    def term(self, starts: Sequence[Origin], steps: Sequence[Origin]) -> sp.Expr:
        term, may_branch = sp.S.Zero, GOING
        if self.process.until is None:
            last, may_branch = Equal(STEP, self.process.steps), Less(STEP, self.process.steps)
            term = self.at_last_step(steps, last)
            earlier = (o.with_weight(substitute(o.branch.weight, {last: 0})) for o in steps)
            steps = [origin for origin in earlier if origin.branch.weight != 0]
        if not (starts or steps):
            return term
        # The nth branch takes the place of the one that is kept, with probability 1/n.
        self.first = [(_coin(o, sp.Integer(n)), o) for n, o in enumerate(starts, 1)]
        before = len(starts) + (STEP - 1) * len(steps)
        self.later = [(may_branch * _coin(o, before + n), o) for n, o in enumerate(steps, 1)]
        count, weight = self.symbol("count"), self.symbol("weight")
        self.states.append(State(count, sp.Integer(len(starts)), count + may_branch * len(steps)))
        start, following = (
            _chosen(otherwise, [(coin, o.convert(o.branch.weight)) for coin, o in choices])
            for otherwise, choices in ((sp.S.Zero, self.first), (weight, self.later))
        )
        self.states.append(State(weight, start, following))
        return term + count * weight * (self.follow(0) - self.follow(1))

    def at_last_step(self, steps: Sequence[Origin], last: sp.Expr) -> sp.Expr:
        """Those branches have nothing left to follow, so all of them are taken."""
        terms = []
        for origin in steps:
            weight = origin.convert(substitute(origin.branch.weight, {last: 1}))
            jump = origin.value(0, self.quantity) - origin.value(1, self.quantity)
            terms.append(weighted(weight, jump))
        if not any(term != 0 for term in terms):
            return sp.S.Zero
        total = self.symbol("last")
        self.states.append(State(total, sp.S.Zero, Where(last, sp.Add(*terms), 0)))
        return total

    def follow(self, side: int) -> sp.Expr:
        """Adds the states of one side, and returns its quantity."""
        tag, until = ("plus", "minus")[side], self.process.until
        # What each new state is of the path: one of its states, or a comparison on them.
        meanings = {self.symbol(f"{tag}_{s.symbol}", s.symbol): s.symbol for s in self.needed}
        tests = list(self.next_tests()) if self.is_on_thresholds else []
        flags = {self.symbol(f"{tag}_test{k}"): test for k, test in enumerate(tests, 1)}
        own = self.own_path(tag, {old: new for new, old in (meanings | flags).items()})
        after = Substitution({s.symbol: own(s.next) for s in self.needed})
        meanings |= {flag: substitute(test, {STEP: STEP + 1}) for flag, test in flags.items()}
        begun = at_start(self.needed)

        def values(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
            return (
                _chosen(begun(expr), [(coin, o.value(side, expr)) for coin, o in self.first]),
                _chosen(after(expr), [(coin, o.value(side, expr)) for coin, o in self.later]),
            )

        if until is None:
            self.states += [State(symbol, *values(expr)) for symbol, expr in meanings.items()]
            return substitute(
                self.quantity, {expr: s for s, expr in meanings.items() if s not in flags}
            )
        # It goes on if it has not stopped, or was just replaced. Once stopped it keeps its state.
        going, result = self.symbol(f"{tag}_going"), self.symbol(f"{tag}_result")
        steps = _chosen(going, [(coin, sp.S.One) for coin, _ in self.later])
        stops = values(until)[1]
        for symbol, expr in meanings.items():
            start, following = values(expr)
            self.states.append(State(symbol, start, Where(steps * (1 - stops), following, symbol)))
        self.states.append(State(going, sp.S.One, steps * (1 - stops)))
        self.states.append(
            State(result, sp.S.Zero, Where(steps * stops, values(self.quantity)[1], result))
        )
        self.going.append(going)
        return result

    @property
    def is_on_thresholds(self) -> bool:
        """Whether a branch may leave a state exactly on one, so that it alone knows the side."""
        return any(origin.branch.sides for _, origin in (*self.first, *self.later))

    def next_tests(self) -> Iterator[sp.Expr]:
        """The comparisons that a step makes on the old state alone."""
        updates, states = [s.next for s in self.needed], {s.symbol for s in self.needed}
        laws = law_arguments(ancestors(self.process.draws, updates))
        draws = {draw.symbol for draw in self.process.draws}
        tests = outermost(
            sp.Tuple(*updates, *laws), lambda n: jumps(n) and not symbols_in(n) & draws
        )
        return (test for test in tests if symbols_in(test) & states and not shape_of(test))

    def own_path(self, tag: str, names: Mapping[sp.Expr, sp.Symbol]) -> Substitution:
        """It shares the path's draws, but for those whose laws depend on the state."""
        own = Substitution(names)
        for draw in ancestors(self.process.draws, [state.next for state in self.needed]):
            if symbols_of_all(draw.args) & own.given.keys():
                name, assumptions = f"_{self.prefix}{tag}_{draw.symbol}", draw.symbol.assumptions0
                symbol = array_symbol(name, draw.shape, sp.Symbol, **assumptions)
                self.draws.append(
                    replace(draw, symbol=symbol, args=own.of_all(draw.args), checks=())
                )
                own[draw.symbol] = symbol
        return own

    def symbol(self, name: str, like: sp.Expr = sp.S.Zero) -> sp.Symbol:
        return array_symbol(f"_{self.prefix}{name}", shape_of(like), Carried)


def _coin(origin: Origin, count: sp.Expr) -> sp.Expr:
    return sp.S.One if count == 1 else origin.convert.new_input("bernoulli", 1 / count)


def _chosen(otherwise: sp.Expr, choices: Sequence[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
    """The value of the last whose coin came up."""
    for coin, value in choices:
        otherwise = Where(Equal(coin, 1), value, otherwise)
    return otherwise


def frozen_after_stopping(
    process: Process, terms: Sequence[sp.Expr]
) -> tuple[list[State], list[sp.Symbol]]:
    """The states of a path that may stop before its branch does, and those that hold the `terms`.

    It keeps the state from before its last step, at which its laws are known to be valid.
    """
    after = after_step(process.states)
    stops = after(process.until)
    goes_on = Equal(GOING, 1) * (1 - stops)
    states = [replace(s, next=Where(goes_on, s.next, s.symbol)) for s in process.states]
    results = [Carried(f"_result{k}", real=True) for k in range(1, len(terms) + 1)]
    for result, term in zip(results, terms, strict=True):
        states.append(State(result, sp.S.Zero, Where(Equal(GOING, 1) * stops, after(term), result)))
    return [*states, State(GOING, sp.S.One, goes_on)], results
