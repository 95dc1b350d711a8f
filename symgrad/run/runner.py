"""Estimators that follow a model's parameters, and give way to others where a run refuses them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeVar

from symgrad.emit.model_module import Program
from symgrad.errors import NotApplicableError, SymgradError
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.models.entries import Analysis, Entry
from symgrad.models.records import ModelDeclaration
from symgrad.run.auto import RefusedMethods
from symgrad.run.compiled import Compiled, Execution
from symgrad.run.planning import Request, method_named, plan
from symgrad.run.study import Values
from symgrad.runtime.arrays.components import gathered

T = TypeVar("T")
_MOST_KEPT = 16
_FIRST_LOOK = 1 << 17  # Samples of the short run that looks for the entries at fault.


@dataclass
class _Derived:
    """The programs of one analysis, by the methods that they pass over."""

    analysis: Analysis
    programs: dict[frozenset[object], Compiled] = field(default_factory=dict)


class Runner:
    """Derives once, and again only for parameter values at which no analysis so far holds."""

    def __init__(
        self,
        analysis: Analysis,
        request: Request,
        adapt: Callable[[Program], Program] | None = None,
    ) -> None:
        self.model, self.request, self.adapt = analysis.model, request, adapt
        self.defaults = self.model.values
        self.derived = [_Derived(analysis)]
        self._compiled(self.derived[0], {})

    def _compiled(self, derived: _Derived, refused: RefusedMethods) -> Compiled:
        key: frozenset[object] = frozenset(refused.items())
        if key not in derived.programs:
            with exclusive():
                program = plan(derived.analysis, self.request, refused)
                derived.programs[key] = Compiled(self.adapt(program) if self.adapt else program)
        return derived.programs[key]

    def covering(
        self, params: Values, refused: RefusedMethods | None = None
    ) -> tuple[Compiled, dict[str, float]]:
        """A program whose analysis holds at these parameters, and the values of all of them."""
        values, refused = {**self.defaults, **params}, refused or {}
        for derived in tuple(self.derived):  # Another thread may add to it.
            compiled = self._compiled(derived, refused)
            if not compiled.simulation.outside(values):
                return compiled, values
        conditions = self.derived[0].analysis.conditions
        with exclusive():
            derived = _Derived(Analysis(moved_to(self.model, values), conditions=conditions))
            compiled = self._compiled(derived, refused)
            self.derived[1:] = [derived, *self.derived[1:_MOST_KEPT]]
        return compiled, values

    def run(self, params: Values, samples: int, seed: int, execution: Execution) -> dict[str, Any]:
        return self.falling_back(
            params,
            samples,
            seed,
            lambda compiled, values: compiled.run(values, samples, seed, execution),
        )

    def falling_back(
        self, params: Values, samples: int, seed: int, work: Callable[[Compiled, Values], T]
    ) -> T:
        """Do the `work`, with the next method for each gradient of `auto` that the run refuses."""
        refused: dict[tuple[str, str], frozenset[str]] = {}
        first: SymgradError | None = None
        while True:
            compiled, values = self.covering(params, refused)
            try:
                return work(compiled, values)
            except SymgradError as error:
                program, refusal = compiled.program, isinstance(error, NotApplicableError)
                if refusal and not any(map(self._is_open, program.entries)):
                    raise
                culprits = _culprits(program, values, samples, seed)
                if not culprits or (compiled.source.functions and not refusal):
                    raise  # The model itself is at fault, or a user's function.
                first = first or NotApplicableError(str(error))
            known = dict(refused)
            for entry in filter(self._is_open, culprits):
                key = (entry.output, entry.wrt.name)
                refused[key] = refused.get(key, frozenset()) | {entry.method}
            if refused == known:
                raise first from None

    def _is_open(self, entry: Entry) -> bool:
        return method_named(self.request.methods.get(entry.wrt.name, self.request.method)) == "auto"


def _culprits(program: Program, values: Values, samples: int, seed: int) -> list[Entry]:
    """The entries that fail on their own, if the outputs alone do not. Most fail soon."""
    long = isinstance(samples, Real) and samples > _FIRST_LOOK  # It may be no number at all.
    for size in (_FIRST_LOOK, samples) if long else (samples,):
        if not _runs(replace(program, entries=()), values, size, seed):
            break
        alone = {entry: replace(program, outputs=(), entries=(entry,)) for entry in program.entries}
        if found := [entry for entry in alone if not _runs(alone[entry], values, size, seed)]:
            return found
    return []


def _runs(program: Program, values: Values, samples: int, seed: int) -> bool:
    try:
        Compiled(program).run(values, samples, seed, Execution())
    except SymgradError:
        return False
    return True


def moved_to(model: ModelDeclaration, values: Values) -> ModelDeclaration:
    values = {**model.values, **values}
    moved = {p: gathered(p.name, like, values) for p, like in model.parameters.items()}
    return replace(model, parameters=moved)
