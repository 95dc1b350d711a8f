"""The gradient of one output in one parameter by one method, or why there is none."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar, get_args

import sympy as sp

from symgrad.errors import (
    BeyondArraysError,
    InputError,
    NotApplicableError,
    SymgradError,
    is_from_output,
)
from symgrad.families.derive.records import Refusal
from symgrad.formula.algebra.budget import OutOfTime, budget
from symgrad.formula.algebra.dag import nodes, symbols_of_all
from symgrad.formula.arrays.shapes import NoRule, shape_of, width_of
from symgrad.models.analysis.convexity import consistency_objection
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import Knowledge
from symgrad.models.analysis.tails import require_integrable
from symgrad.models.directions import shifted
from symgrad.models.estimators import BeyondArrays, GradientFormula, Options, Refused, Validity
from symgrad.models.methods.assembly import METHODS, Quantity
from symgrad.models.methods.cycles import by_cycles
from symgrad.models.methods.fd import carrying_parameters
from symgrad.models.methods.spa.survival import with_survival
from symgrad.models.records import ModelDeclaration
from symgrad.models.second_order.components import with_scalar_components
from symgrad.runtime.simulation.cautions import Caution

T = TypeVar("T")
DERIVATION_SECONDS = 120
UNBIASED = tuple(name for name in METHODS if name != "fd")


@dataclass(frozen=True, eq=False)
class Entry:
    """`model` is the form that is run: that of one cycle, say, or of paths that survive."""

    output: str
    wrt: sp.Symbol
    method: str
    model: ModelDeclaration
    estimators: tuple[GradientFormula, ...]  # One for each of the output's quantities.
    cautions: tuple[Caution, ...] = ()
    details: Mapping[str, str] = field(default_factory=dict)
    in_doubt: bool = False  # Beyond what its estimators say.

    @property
    def validity(self) -> Validity:
        found = [estimator.validity for estimator in self.estimators]
        return "undecided" if self.in_doubt else max(found, key=get_args(Validity).index)

    @property
    def is_zero(self) -> bool:
        """Whether nothing at all moves."""
        branches = (b for e in self.estimators for change in e.changes for b in change.branches)
        still = all(e.term == 0 and e.trace is None for e in self.estimators)
        return still and all(branch.plus == branch.minus for branch in branches)

    def doubted(self, caution: Caution) -> "Entry":
        return replace(self, cautions=(*self.cautions, caution), in_doubt=True)

    @property
    def content(self) -> object:
        """Equal for two methods that come to the same estimator."""
        return [
            (self.model, e.term, e.carried, e.trace, [c.branches for c in e.changes])
            for e in self.estimators
        ]


def refusing(derive: Callable[[], T]) -> T | Refusal:
    """What is derived within the budget, or why nothing is."""
    try:
        with budget(DERIVATION_SECONDS):
            return derive()
    except BeyondArrays as refusal:
        return Refusal(str(refusal), "beyond arrays")
    except NoRule as lack:
        return Refusal(f"it needs a derivative of {lack}", "beyond arrays")
    except Refused as refusal:
        return Refusal(str(refusal))
    except (OutOfTime, RecursionError):
        return Refusal("the model is too large or too deeply nested to derive it", "failed")
    except Exception as error:
        if isinstance(error, SymgradError) or is_from_output(error):
            raise
        return Refusal(f"symgrad failed to derive it ({type(error).__name__}: {error})", "failed")


class Analysis:
    """Derives each entry once. Unless it `conditions`, all outputs keep to the same paths."""

    def __init__(self, model: ModelDeclaration, *, conditions: bool = True) -> None:
        self.model, self.conditions = model, conditions
        self._survivals: dict[str, ModelDeclaration | None] = {}
        self._knowledge: dict[ModelDeclaration, Knowledge] = {}
        self._quantities: dict[tuple[ModelDeclaration, sp.Expr], Quantity] = {}
        self._shifted: dict[sp.Symbol, Analysis] = {}
        self._in_scalars: dict[frozenset[str], Analysis] = {}
        self._forms: dict[tuple[sp.Symbol, ...], ModelDeclaration] = {}
        self._entries: dict[tuple[object, ...], Entry | Refusal] = {}

    def knowledge(self, model: ModelDeclaration) -> Knowledge:
        if model not in self._knowledge:
            knowledge = Knowledge(model)
            try:
                knowledge.probes.values  # noqa: B018
            except ValueError as error:
                raise InputError(str(error)) from error.__cause__
            self._knowledge[model] = knowledge
        return self._knowledge[model]

    def along(self, parameter: sp.Symbol) -> "Analysis":
        """The analysis of the model with this array moved along one direction."""
        if parameter not in self._shifted:
            self._shifted[parameter] = Analysis(shifted(self.model, parameter))
        return self._shifted[parameter]

    def with_scalars(self, names: Collection[str]) -> "Analysis":
        """The analysis in which these components of arrays are parameters of their own."""
        key = frozenset(names)
        if key not in self._in_scalars:
            model = with_scalar_components(self.model, key)
            self._in_scalars[key] = self if model is self.model else Analysis(model)
        return self._in_scalars[key]

    def entry(self, output: str, wrt: sp.Symbol, method: str, options: Options) -> Entry | Refusal:
        key = (output, wrt, method, options.branches, options.step, options.nested)
        if key not in self._entries:
            self._entries[key] = refusing(lambda: self._derive(output, wrt, method, options))
        return self._entries[key]

    def required(self, output: str, wrt: sp.Symbol, method: str, options: Options) -> Entry:
        entry = self.entry(output, wrt, method, options)
        if isinstance(entry, Refusal):
            verb = "could not be derived for" if entry.failed else "does not apply to"
            raise (BeyondArraysError if entry.kind == "beyond arrays" else NotApplicableError)(
                f"{method} {verb} {output} in {wrt}: {entry.reason}. "
                + self.advice(output, wrt, method, options)
            )
        return entry

    def advice(self, output: str, wrt: sp.Symbol, failed: str, options: Options) -> str:
        others = (self.entry(output, wrt, m, options) for m in UNBIASED if m != failed)
        found = next((entry for entry in others if isinstance(entry, Entry)), None)
        if found:
            return f"Use {found.method}, or auto."
        return "No unbiased method applies. fd gives a biased estimate."

    def _derive(self, output: str, wrt: sp.Symbol, method: str, options: Options) -> Entry:
        if method == "fd":
            return self._on(self._carrying(wrt), output, wrt, method, options)
        if method == "spa" and self.conditions and (entry := self._surviving(output, wrt, options)):
            return entry
        if not self.model.steady:
            return self._on(self.model, output, wrt, method, options)
        if shape_of(wrt):
            raise BeyondArrays("a steady state takes an array of parameters only written out")
        entry = self._on(self.model, output, wrt, method, options) if method != "score" else None
        # Weights add up along a chain without bound, so they need its regenerations.
        if entry is None or any(c.weight != 0 for e in entry.estimators for c in e.changes):
            entry = self._on(self._cycles, output, wrt, method, options)
            return replace(entry, details={"steady_state": "regenerative cycles"})
        details = {"steady_state": "time average"}
        if not any(estimator.carried for estimator in entry.estimators):
            return replace(entry, details=details)
        facts = Facts(self.knowledge(self.model))
        objection = consistency_objection(self.model, output, wrt, facts)
        details["consistency"] = "assumed" if objection else "established"
        entry = replace(entry, details=details)
        doubt = f"consistency of the time average is assumed, not established: {objection}"
        return entry.doubted(Caution("assumed", doubt)) if objection else entry

    def _surviving(self, output: str, wrt: sp.Symbol, options: Options) -> Entry | None:
        """SPA by one-step survival, if the output has a barrier that allows it."""
        if output not in self._survivals:
            facts = Facts(self.knowledge(self.model))
            self._survivals[output] = form = with_survival(self.model, output, facts)
            if form:
                self._quantity(form, form.outputs[output].quantities[0]).facts.absorb(facts)
        form = self._survivals[output]
        with suppress(Refused):
            entry = form and self._on(form, output, wrt, "spa", options)
            if entry and entry.validity != "undecided":
                return replace(entry, details={"conditioning": "one-step survival"})
        return None

    def _quantity(self, model: ModelDeclaration, expr: sp.Expr) -> Quantity:
        if (model, expr) not in self._quantities:
            self._quantities[model, expr] = Quantity(self.knowledge(model), expr)
        return self._quantities[model, expr]

    def _carrying(self, wrt: sp.Symbol) -> ModelDeclaration:
        """The form of the model for finite differences, with `wrt` in its state.

        The scalar parameters share one form. An array is too costly to carry unless it moves, and
        so is a scalar that would give each path a matrix of its own.
        """
        matrices = (node for node in nodes(self.model.formulas) if len(shape_of(node)) == 2)
        costly = symbols_of_all(matrices)
        cheap = tuple(p for p in self.model.parameters if not (shape_of(p) or p in costly))
        carried = cheap if wrt in cheap else (wrt,)
        if carried not in self._forms:
            self._forms[carried] = carrying_parameters(self.model, carried)
        return self._forms[carried]

    @cached_property
    def _cycles(self) -> ModelDeclaration:
        return by_cycles(self.model, self.knowledge(self.model))

    def _on(
        self, model: ModelDeclaration, output: str, wrt: sp.Symbol, method: str, options: Options
    ) -> Entry:
        quantities = (self._quantity(model, expr) for expr in model.outputs[output].quantities)
        estimators = [quantity.estimator(wrt, method, options) for quantity in quantities]
        cautions = tuple(dict.fromkeys(c for estimator in estimators for c in estimator.cautions))
        return Entry(output, wrt, method, model, tuple(estimators), cautions)

    def compares_pairs(self, output: str) -> bool:
        """Whether an array of thresholds has more components than any input, as ranks do."""
        quantities = (self._quantity(self.model, e) for e in self.model.outputs[output].quantities)
        widths = (width_of(t.g) for q in quantities for stage in q.stages for t in stage.thresholds)
        return max(widths, default=1) > max(width_of(v.symbol) for v in self.model.variables)

    def doubts_about(self, output: str) -> Iterator[Caution]:
        """Cautions that the output's own mean or variance may not exist."""
        facts = Facts(self.knowledge(self.model))
        for expr in () if self.model.process else self.model.outputs[output].quantities:
            try:
                require_integrable(expr, "it", self.model.inputs, facts)
            except Refused as refusal:
                text = f"its mean may not exist: {str(refusal).removeprefix('it ')}"
                yield Caution("heavy tails", text, output)
        yield from (caution._replace(output=output) for caution in facts.cautions)
