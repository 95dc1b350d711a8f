"""A model, with vectors, combined laws and definitions all written out in scalars."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp

from symgrad.families.declare.declaration import Declaration
from symgrad.families.derive.family import Derivation, derive_family
from symgrad.families.family import Family, Kind
from symgrad.formula.algebra.dag import symbols_in, symbols_of_all

STEP = sp.Symbol("step", integer=True, positive=True)
# A steady state is run as chains of this many steps, of which the first are not averaged.
HORIZON, WARM_UP = sp.symbols("_horizon _warm_up", integer=True)


@dataclass(frozen=True)
class Check:
    """A run reports `message` if `condition` holds for any sample."""

    condition: sp.Expr
    message: str
    outcome: Literal["invalid", "biased", "warning"]


@dataclass(frozen=True)
class Variable:
    """A scalar input. GLR holds a `frailty` still, and takes its score."""

    symbol: sp.Symbol
    declaration: Declaration
    args: tuple[sp.Expr, ...]
    place: str
    frailty: bool = False
    checks: tuple[Check, ...] = ()

    @property
    def derivation(self) -> Derivation:
        return derive_family(self.declaration)

    @property
    def family(self) -> Family:
        return self.derivation.family

    @property
    def continuous(self) -> bool:
        return self.family.kind == Kind.CONTINUOUS


@dataclass(frozen=True)
class State:
    symbol: sp.Symbol
    start: sp.Expr
    next: sp.Expr


@dataclass(frozen=True)
class Process:
    """Totals are states too, and so are the inputs that later steps read."""

    states: tuple[State, ...]
    draws: tuple[Variable, ...]
    steps: sp.Expr | None = None
    until: sp.Expr | None = None
    regenerates: sp.Expr | None = None
    checks: tuple[Check, ...] = ()  # Made at each step.
    cycle: bool = False  # A path is one regenerative cycle of a steady state.

    @property
    def steady(self) -> bool:
        return self.steps == HORIZON

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(state.symbol for state in self.states)

    def needed_for(self, exprs: Iterable[sp.Expr]) -> tuple[State, ...]:
        """The states that the values of `exprs`, or the time of stopping, depend on."""
        needed = symbols_of_all([*exprs, sp.S(self.until or 0)])
        while True:
            states = tuple(state for state in self.states if state.symbol in needed)
            updates = [state.next for state in states]
            laws = [arg for draw in ancestors(self.draws, updates) for arg in draw.args]
            if symbols_of_all([*updates, *laws]) <= needed:
                return states
            needed |= symbols_of_all([*updates, *laws])


@dataclass(frozen=True)
class Output:
    """`formula` is in the parameters and `mean(k)`, the expectation of `quantities[k]`."""

    quantities: tuple[sp.Expr, ...]
    formula: sp.Expr

    @property
    def plain(self) -> bool:
        return self.formula == mean(0)


def mean(index: int) -> sp.Symbol:
    return sp.Symbol(f"_mean{index}", real=True)


def expectation_of(quantity: sp.Expr) -> Output:
    return Output((quantity,), mean(0))


@dataclass(frozen=True)
class GlrChoice:
    over: tuple[sp.Symbol, ...] = ()
    g: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    parameters: Mapping[sp.Symbol, float]
    inputs: tuple[Variable, ...]
    outputs: Mapping[str, Output]
    process: Process | None = None
    glr: GlrChoice = GlrChoice()
    named: Mapping[str, sp.Expr] = field(default_factory=dict)  # Every scalar that has a name.
    ratio: sp.Expr = sp.S.One  # A likelihood ratio that weights the outputs. Its mean is 1.

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.inputs + (self.process.draws if self.process else ())


def ancestors(variables: Iterable[Variable], exprs: Iterable[sp.Expr]) -> tuple[Variable, ...]:
    """Those that `exprs` depend on, directly or through laws, in order."""
    needed, found = set(symbols_of_all(exprs)), []
    for variable in reversed(list(variables)):
        if variable.symbol in needed:
            found.append(variable)
            needed.update(*map(symbols_in, variable.args))
    return tuple(reversed(found))


def descendants(variables: Iterable[Variable], symbol: sp.Symbol) -> frozenset[sp.Symbol]:
    reached = {symbol}
    for variable in variables:
        if reached & symbols_of_all(variable.args):
            reached.add(variable.symbol)
    return frozenset(reached - {symbol})
