"""A model, with its combined laws and definitions reduced to plain inputs and formulas."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import sympy as sp

from symgrad.families.declare.declaration import Declaration
from symgrad.families.derive.family import Derivation, derive_family
from symgrad.families.family import Family, Kind
from symgrad.formula.algebra.dag import Rewrite, Substitution, nodes, symbols_in, symbols_of_all
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.shapes import Shape, has_arrays, shape_of, width_of
from symgrad.runtime.arrays.components import by_component
from symgrad.runtime.simulation.cautions import Caution

STEP = sp.Symbol("step", integer=True, positive=True)
# A steady state is run as chains of this many steps, of which the first are not averaged.
HORIZON, WARM_UP = sp.symbols("_horizon _warm_up", integer=True)


@dataclass(frozen=True)
class Guard:
    """A run reports `message` if `condition` holds for any sample.

    One that is "biased if common" must hold for more than one in 500. One that is "suspect" is
    dropped if a guard with its message is "cleared" by any sample, or is "needed" and holds for
    none. Those three concern one `column`.
    """

    condition: sp.Expr
    message: str
    outcome: Literal[
        "invalid", "biased", "biased if common", "warning", "suspect", "cleared", "needed"
    ]
    column: int | None = None


@dataclass(frozen=True)
class Variable:
    """An input, or an array of independent ones. GLR holds a `frailty`, and takes its score."""

    symbol: sp.Symbol
    declaration: Declaration
    args: tuple[sp.Expr, ...]
    place: str
    frailty: bool = False
    checks: tuple[Guard, ...] = ()

    @property
    def shape(self) -> Shape:
        return shape_of(self.symbol)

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
    checks: tuple[Guard, ...] = ()  # Made at each step.
    cycle: bool = False  # A path is one regenerative cycle of a steady state.

    @property
    def steady(self) -> bool:
        return self.steps == HORIZON

    @property
    def has_fixed_horizon(self) -> bool:
        return self.until is None and not self.steady

    @property
    def stop(self) -> sp.Expr:
        """The condition `until`, or 0 if there is none."""
        return sp.S(self.until or 0)

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(state.symbol for state in self.states)

    def needed_for(self, exprs: Iterable[sp.Expr]) -> tuple[State, ...]:
        """The states that the values of `exprs`, or the time of stopping, depend on."""
        needed = symbols_of_all([*exprs, self.stop])
        while True:
            states = tuple(state for state in self.states if state.symbol in needed)
            updates = [state.next for state in states]
            laws = law_arguments(ancestors(self.draws, updates))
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
class ModelDeclaration:
    name: str
    parameters: Mapping[sp.Symbol, Any]  # Each a float, or a NumPy array.
    inputs: tuple[Variable, ...]
    outputs: Mapping[str, Output]
    process: Process | None = None
    glr: GlrChoice = GlrChoice()
    named: Mapping[str, sp.Expr] = field(default_factory=dict)  # Every formula that has a name.
    ratio: sp.Expr = sp.S.One  # A likelihood ratio that weights the outputs. Its mean is 1.
    data: tuple[Data, ...] = ()
    cautions: tuple[Caution, ...] = ()  # On how it was read.
    is_gradient: bool = False  # It is another model's estimator, to be differentiated again.
    # If so: formulas with a kink where the sides of a max or min meet with equal slopes. The second
    # derivative may differ there, so their ties are watched.
    tangencies: tuple[sp.Expr, ...] = ()

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.inputs + (self.process.draws if self.process else ())

    @property
    def states(self) -> tuple[State, ...]:
        return self.process.states if self.process else ()

    @property
    def steady(self) -> bool:
        return self.process is not None and self.process.steady

    @cached_property
    def values(self) -> dict[str, float]:
        """Of the parameters, with each component of an array under its own name."""
        return by_component({symbol.name: value for symbol, value in self.parameters.items()})

    @cached_property
    def formulas(self) -> list[sp.Expr]:
        """All that a plain simulation computes."""
        found = [e for variable in self.variables for e in (variable.symbol, *variable.args)]
        found += [quantity for output in self.outputs.values() for quantity in output.quantities]
        if self.process:
            found += [e for s in self.process.states for e in (s.symbol, s.start, s.next)]
            found.append(self.process.stop)
        return found

    @cached_property
    def has_arrays(self) -> bool:
        return has_arrays([*self.parameters, *self.formulas])

    @cached_property
    def width(self) -> int:
        """The most numbers in one array that varies by sample."""
        return widest(self.formulas, {STEP, *self.parameters}) if self.has_arrays else 1


def widest(exprs: Iterable[sp.Expr], fixed: Collection[sp.Symbol]) -> int:
    arrays = (node for node in nodes(exprs) if shape_of(node))
    return max((width_of(a) for a in arrays if not symbols_in(a).issubset(fixed)), default=1)


def after_step(states: Iterable[State]) -> Substitution:
    """Writes a formula on the state after a step in the state before it and the step's draws."""
    return Substitution({state.symbol: state.next for state in states})


def at_start(states: Iterable[State]) -> Substitution:
    """Writes a formula on the state as it stands before step 1."""
    return Substitution({STEP: 0, **{state.symbol: state.start for state in states}})


def law_arguments(variables: Iterable[Variable]) -> list[sp.Expr]:
    return [arg for variable in variables for arg in variable.args]


def ancestors(variables: Iterable[Variable], exprs: Iterable[sp.Expr]) -> tuple[Variable, ...]:
    """The variables that `exprs` depend on, directly or through laws, in order."""
    needed, found = set(symbols_of_all(exprs)), []
    for variable in reversed(list(variables)):
        if variable.symbol in needed:
            found.append(variable)
            needed.update(*map(symbols_in, variable.args))
    return tuple(reversed(found))


def descendants(variables: Iterable[Variable], symbol: sp.Symbol) -> frozenset[sp.Symbol]:
    """The variables whose laws depend on `symbol`, directly or through others."""
    reached = {symbol}
    for variable in variables:
        if reached & symbols_of_all(variable.args):
            reached.add(variable.symbol)
    return frozenset(reached - {symbol})


def rewritten(model: ModelDeclaration, change: Rewrite) -> ModelDeclaration:
    """The model with the change made in every law and formula, but not in the checks."""

    def laws(variables: Iterable[Variable]) -> tuple[Variable, ...]:
        return tuple(replace(v, args=tuple(map(change, v.args))) for v in variables)

    process = model.process and replace(
        model.process,
        states=tuple(
            State(s.symbol, change(s.start), change(s.next)) for s in model.process.states
        ),
        draws=laws(model.process.draws),
        until=model.process.until and change(model.process.until),
    )
    outputs = {
        name: Output(tuple(map(change, output.quantities)), change(output.formula))
        for name, output in model.outputs.items()
    }
    return replace(model, inputs=laws(model.inputs), process=process, outputs=outputs)
