"""What a method is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import sympy as sp

from symgrad.formula.algebra.dag import Rewrite, Substitution
from symgrad.formula.arrays.shapes import Shape
from symgrad.formula.evaluate.intervals import Interval
from symgrad.models.records import Guard, State, Variable
from symgrad.runtime.simulation.cautions import Caution

Validity = Literal["proved", "checked", "undecided"]  # From the best to the worst.


class Refused(Exception):
    """The method would be biased, or cannot be derived. The text names the term at fault."""


class BeyondArrays(Refused):
    """There is no rule for this in arrays, though there may be with them written out in scalars."""


class Unsolved(Refused):
    """No input of a stage can be set so as to reach a threshold."""


class UnreachedThreshold(Refused):
    """A step's draws do not always reach `g`, so an earlier step may have put the state on it.

    `when` is a condition on the state, which holds wherever the draws have no effect on g.
    """

    def __init__(self, g: sp.Expr, when: sp.Expr, text: str) -> None:
        super().__init__(f"{text} cannot be solved for any input")
        self.g, self.when, self.text = g, when, text


@dataclass(frozen=True)
class Threshold:
    """A formula jumps or has a pole where `g` is zero, or for a lattice where it is whole."""

    g: sp.Expr
    kind: Literal["jump", "lattice", "pole"]
    text: str
    when: sp.Expr = sp.S.One  # A condition, outside which it has no effect.
    doubtful: bool = False  # A pole that was neither found nor ruled out.
    # The nodes that switch there, each with its values where g is positive and negative.
    switches: tuple[tuple[sp.Expr, int, int], ...] = ()
    # If no jump was seen there, and none ruled out: the condition that shows one in a run.
    guard: sp.Expr | None = None
    on_next_state: bool = False  # It switches in a later stage, on the state that this one leaves.
    relayed: bool = False  # It stands for a threshold that later steps may leave untouched.
    has_slack: bool = False  # Its switches allow for rounding.


@dataclass(frozen=True)
class Stage:
    """Inputs drawn once, and what is computed from them: a static model, a start, or one step."""

    variables: tuple[Variable, ...]
    relevant: tuple[Variable, ...]  # Those that `tracked` depends on.
    results: tuple[sp.Expr, ...]
    tracked: tuple[sp.Expr, ...]  # The results whose derivatives are wanted.
    following: Mapping[sp.Symbol, sp.Expr] | None = None  # In a step, each state's next value.
    thresholds: tuple[Threshold, ...] = ()
    # Thresholds on the old state, each with its condition, whose terms the step before has taken.
    earlier: frozenset[tuple[sp.Expr, sp.Expr]] = frozenset()
    kinks: tuple[sp.Expr, ...] = ()
    wrt: sp.Symbol = sp.S.Zero
    # The derivatives of the parameter and of the old state.
    seeds: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    is_static: bool = False  # Whether its one result is the output itself.
    nested: bool = False  # As in `Options`.
    has_only_jumps: bool = False  # Whether the gradient has no terms but those of its thresholds.

    @property
    def draws(self) -> frozenset[sp.Symbol]:
        return frozenset(variable.symbol for variable in self.variables)


@dataclass(frozen=True)
class Flux:
    """An SPA weight as it is shown: the density of `variable` times `speed`/`slope`, at the `root`.

    Those are a threshold's derivatives in the parameter and in the input. A run's own weight has
    tests against rounding and coinciding thresholds too. A root that is searched for is None.
    """

    variable: Variable
    speed: sp.Expr
    slope: sp.Expr
    root: sp.Expr | None


@dataclass(frozen=True)
class Branch:
    """Adds weight * (the output from `plus` - the output from `minus`), each a stage's results."""

    weight: sp.Expr
    plus: tuple[sp.Expr, ...]
    minus: tuple[sp.Expr, ...]
    text: str = field(default="", compare=False)
    shape: Shape = ()  # If it stands for a branch in each component, whose terms are summed.
    # If the sides are exact limits: how each writes any other formula of the stage.
    sides: tuple[Rewrite, ...] = field(default=(), compare=False)
    flux: Flux | None = field(default=None, compare=False)


@dataclass(frozen=True)
class GlrInversion:
    """How GLR holds `g` still: by pushing the inputs `over` at the speeds `-rho`."""

    over: tuple[Variable, ...]
    g: tuple[sp.Expr, ...]
    jacobian: tuple[tuple[sp.Expr, ...], ...]
    rho: tuple[sp.Expr, ...]
    d: sp.Expr


@dataclass(frozen=True)
class Change:
    """A stage's part of a derivative: tangent + output * weight + branches. `weight` has mean 0."""

    tangents: tuple[sp.Expr, ...]
    weight: sp.Expr = sp.S.Zero
    branches: tuple[Branch, ...] = ()
    inversion: GlrInversion | None = None


@dataclass(frozen=True)
class TracedStage:
    """A stage with each of its switches in order: the `marks` are their values, `gaps` what they
    compare, and `speeds` the derivatives of that. `tangents` are those of the `results`."""

    variables: tuple[Variable, ...]
    results: tuple[sp.Expr, ...]
    tangents: tuple[sp.Expr, ...]
    marks: tuple[sp.Expr, ...]
    gaps: tuple[sp.Expr, ...]
    speeds: tuple[sp.Expr, ...]
    stop: sp.Expr = sp.S.Zero


@dataclass(frozen=True)
class Trace:
    """A static model's one stage, or a process's start, step and output."""

    stages: tuple[TracedStage, ...]
    states: tuple[sp.Symbol, ...] = ()


@dataclass(frozen=True)
class Options:
    branches: int | None = None  # Follow this many at random, and not all.
    step: float = 0.01  # Of finite differences, relative to the parameter.
    max_steps: int = 100_000
    sampler: str = "random"
    backend: str = "numpy"
    # The estimator is to be differentiated again, so it must hold exactly, at nearby values too.
    nested: bool = False

    def for_plain_run(self) -> "Options":
        """With independent samples on NumPy, whatever sampler and back end were asked for."""
        return replace(self, sampler="random", backend="numpy")


@dataclass(frozen=True)
class GradientFormula:
    """The derivative of one quantity's mean in one parameter is the mean of `term`.

    For a process, `term` is a formula in the final states and `carried` values, to which the run
    adds the branches of the start and of each step. Any multiple of a control may be taken off.
    """

    method: str
    term: sp.Expr
    controls: tuple[sp.Expr, ...]
    changes: tuple[Change, ...]  # Of the start and the step, or of a static model's variants.
    carried: tuple[State, ...] = ()
    checks: tuple[Guard, ...] = ()
    step_checks: tuple[Guard, ...] = ()
    cautions: tuple[Caution, ...] = ()
    may_part_later: bool = False  # Two paths that are all but equal may part at any later step.
    trace: Trace | None = None  # If the run finds the jumps, by replaying whole paths.
    validity: Validity = "checked"
    # In reverse mode, the symbol for the parameter's speed. All of the above is linear in it.
    direction: sp.Symbol | None = None
    advice: str = ""  # What to say if the run finds heavy tails.
    # The parameter values for which the analysis holds.
    box: Mapping[sp.Symbol, Interval] = field(default_factory=dict)
    tangencies: tuple[sp.Expr, ...] = ()  # If it is nested: as in `ModelDeclaration`.

    def substituted(self, put: Substitution) -> "GradientFormula":
        """With other values or names for its direction, or for what it carries."""

        def checks(listed: tuple[Guard, ...]) -> tuple[Guard, ...]:
            return tuple(replace(check, condition=put(check.condition)) for check in listed)

        def changed(change: Change) -> Change:
            branches = tuple(replace(b, weight=put(b.weight)) for b in change.branches)
            return Change(put.of_all(change.tangents), put(change.weight), branches)

        return replace(
            self,
            term=put(self.term),
            controls=put.of_all(self.controls),
            changes=tuple(map(changed, self.changes)),
            carried=tuple(State(*put.of_all([s.symbol, s.start, s.next])) for s in self.carried),
            checks=checks(self.checks),
            step_checks=checks(self.step_checks),
            tangencies=put.of_all(self.tangencies),
        )
