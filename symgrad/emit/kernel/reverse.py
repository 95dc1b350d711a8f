"""The way back along a process, from estimators that carry tangents forward.

Each tangent gets an adjoint, with the transposed recursion. All in that recursion that is known
going forward is computed then and kept, so that the way back only multiplies and adds.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from symgrad.formula.algebra.dag import Substitution, holds, symbols_in
from symgrad.formula.arrays.linear import Adjoint, Taken
from symgrad.formula.arrays.shapes import Shape, array_symbol, shape_of
from symgrad.models.adjoints import Seeded, gathered_sum, gradient_terms
from symgrad.models.estimators import GradientFormula
from symgrad.models.nodes import Carried, Random
from symgrad.models.records import State
from symgrad.program.inline import reachable

Jump = tuple[int, int]  # A group of branches, and a quantity.


class Increment(NamedTuple):
    """With `rows`, an index of the shape `chosen`, it adds to those only."""

    gradient: int
    value: sp.Expr
    rows: sp.Expr | None = None
    chosen: Shape = ()


@dataclass
class Backward:
    """The start or a step. `adjoints` are those before it."""

    adjoints: list[sp.Expr] = field(default_factory=list)
    increments: list[Increment] = field(default_factory=list)
    jumps: dict[sp.Symbol, Jump] = field(default_factory=dict)


class Sweep:
    """`fixed` symbols are the same in all samples."""

    def __init__(self, fixed: Collection[sp.Symbol]) -> None:
        self.fixed = frozenset(fixed)
        self.adjoints: list[sp.Symbol] = []
        self.last: list[sp.Expr] = []
        self.start, self.step = Backward(), Backward()
        self.gradients: list[tuple[int, Shape]] = []
        self.kept: list[sp.Symbol] = []
        self.shared: dict[object, sp.Symbol] = {}

    @property
    def symbols(self) -> list[sp.Symbol]:
        return [*self.adjoints, *self.start.jumps, *self.step.jumps]

    def add(
        self,
        estimator: GradientFormula,
        term: sp.Expr,
        column: int,
        jumps: Sequence[Sequence[Jump]],
    ) -> sp.Expr:
        """Sweep for one column, whose `jumps` are those of the start's and the step's branches.

        Returns the part of its gradient that needs no sweep.
        """
        direction, carried = estimator.direction, estimator.carried
        linear = [direction, *(state.symbol for state in carried)]
        own = {s.symbol: _adjoint_symbol(s.symbol.name, s.symbol) for s in carried}
        final = gradient_terms([(term, sp.S.One, ())], linear, self.fixed)
        stages = []
        for stage, change, found in zip(
            (self.start, self.step), estimator.changes, jumps, strict=True
        ):
            outputs: list[Seeded] = [
                (s.start if stage is self.start else s.next, own[s.symbol], shape_of(s.symbol))
                for s in carried
            ]
            for branch, jump in zip(change.branches, found, strict=False):
                symbol = Carried(f"_jump{jump[0]}_{jump[1]}", real=True)
                stage.jumps[symbol] = jump
                outputs.append((branch.weight, symbol, ()))
            stages.append(gradient_terms(outputs, linear, self.fixed))
        recursion = [
            State(adjoint, *(gathered_sum(terms.get(symbol, ())) for terms in (final, stages[1])))
            for symbol, adjoint in own.items()
        ]
        renamed = self.share(recursion)
        for stage, terms in zip((self.start, self.step), stages, strict=True):
            value = renamed(gathered_sum(terms.get(direction, ())))
            stage.increments += _increments(len(self.gradients), value, shape_of(direction))
        self.gradients.append((column, shape_of(direction)))
        return gathered_sum(final.get(direction, ()))

    def share(self, recursion: Sequence[State]) -> Substitution:
        """Two columns share an adjoint if its whole recursion is the same in both."""
        states = {state.symbol: state for state in recursion}
        uses = {symbol: symbols_in(s.next) & states.keys() for symbol, s in states.items()}
        names, new = {}, []
        for symbol, state in states.items():
            behind = frozenset(states[other] for other in reachable([symbol], uses))
            jumps = any(symbols_in(s.next) & self.step.jumps.keys() for s in behind)
            if not jumps and all(s.start == 0 for s in behind):
                names[symbol] = sp.S.Zero
                continue
            if (symbol, behind) not in self.shared:
                name = f"{symbol.name.removeprefix('_adjoint')}_{len(self.shared) + 1}"
                self.shared[symbol, behind] = _adjoint_symbol(name, symbol)
                new.append(state)
            names[symbol] = self.shared[symbol, behind]
        renamed = Substitution(names)
        for state in new:
            self.adjoints.append(renamed(state.symbol))
            self.last.append(state.start)
            self.step.adjoints.append(renamed(state.next))
        return renamed

    def keep(self) -> list[State]:
        """Split off what the way forward computes, and return the states that hand it on."""
        tapes = [self.split(stage) for stage in (self.start, self.step)]
        states = [State(s, value, sp.S.Zero) for value, s in tapes[0].items()]
        states += [State(s, sp.S.Zero, value) for value, s in tapes[1].items()]
        return states

    def split(self, stage: Backward) -> Mapping[sp.Expr, sp.Symbol]:
        backward, tape = frozenset(self.symbols), dict[sp.Expr, sp.Symbol]()

        def is_forward(node: sp.Expr) -> bool:
            return backward.isdisjoint(symbols_in(node))

        def kept(node: sp.Expr) -> sp.Expr:
            if symbols_in(node) <= self.fixed and not holds(node, Random):
                return node
            if node not in tape:
                tape[node] = array_symbol(f"_kept{len(self.kept) + 1}", shape_of(node), Carried)
                self.kept.append(tape[node])
            return tape[node]

        done: dict[sp.Expr, sp.Expr] = {}

        def rewritten(node: sp.Expr) -> sp.Expr:
            if node not in done:
                if is_forward(node):
                    done[node] = kept(node)
                elif node.is_Add or node.is_Mul:
                    later = [rewritten(arg) for arg in node.args if not is_forward(arg)]
                    done[node] = node.func(kept(node.func(*filter(is_forward, node.args))), *later)
                else:
                    done[node] = node.func(*map(rewritten, node.args)) if node.args else node
            return done[node]

        stage.adjoints = list(map(rewritten, stage.adjoints))
        stage.increments = [
            step._replace(value=rewritten(step.value), rows=step.rows and rewritten(step.rows))
            for step in stage.increments
        ]
        return tape


def _adjoint_symbol(name: str, like: sp.Symbol) -> sp.Symbol:
    return array_symbol(f"_adjoint{name}", shape_of(like), Carried)


def _increments(gradient: int, value: sp.Expr, shape: Shape) -> list[Increment]:
    """A term for one row, as that of vol[step], is added there, and costs no whole array."""
    found, rest = [], []
    for term in sp.Add.make_args(value):
        count, node = term.as_coeff_Mul()
        scatters = isinstance(node, Adjoint) and node.routine == Taken.adjoint_routine
        if scatters and node.array_shape == shape:
            found.append(Increment(gradient, count * node.args[1], node.args[0], node.settings[1]))
        elif term != 0:
            rest.append(term)
    return [*found, Increment(gradient, sp.Add(*rest))] if rest else found
