"""Every method side by side."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symgrad.emit.model_module import Program
from symgrad.errors import NotApplicableError
from symgrad.families.derive.records import Refusal
from symgrad.formula.algebra.exclusive import letting_others_in
from symgrad.models.entries import Entry
from symgrad.models.methods.assembly import METHODS
from symgrad.run.compiled import Compiled, Execution, own_errors
from symgrad.run.planning import Request, components_of, selected, targets
from symgrad.run.projections import Projections
from symgrad.run.study import Study
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.cautions import Caution

Directions = Mapping[sp.Symbol, Mapping[str, Array]]  # In some arrays, each with a name.
Rows = dict[str, dict[str, Any]]  # By the name of the parameter or component.


def compare_methods(
    study: Study,
    request: Request,
    samples: int,
    seed: int,
    execution: Execution,
    directions: Directions | None = None,
) -> dict[str, Any]:
    """A report with a row for each method under each gradient.

    The slopes along an array's `directions` stand in place of its components.
    """
    quiet = execution.for_part
    trial = _Trial(request, samples, seed, quiet, directions or {})
    with study.locating():
        outputs, parameters = targets(study.model, request)
        study.analysis.knowledge(study.model)
        report = Compiled(Program(study.model, tuple(outputs), (), request.options)).run(
            None, samples, seed, quiet
        )
        pairs = [(output, wrt) for output in outputs for wrt in parameters]
        unwanted = study.values.keys() - selected("parameter", request.wrt, study.values)
        try:
            for number, (output, wrt) in enumerate(pairs):
                gradient = report["outputs"][output]["gradient"]
                for place, (method, entry) in enumerate(entries_of(study, output, wrt, request), 1):
                    for name, row in trial.in_some_form(study, output, wrt, method, entry).items():
                        if name not in unwanted:
                            gradient.setdefault(name, {})[method] = row
                    if execution.progress:
                        execution.progress((number + place / len(METHODS)) / len(pairs))
        except KeyboardInterrupt:
            if not execution.interruptible:
                raise
            report |= {"interrupted": True, "warnings": ["interrupted", *report["warnings"]]}
    return report


def entries_of(
    study: Study, output: str, wrt: sp.Symbol, request: Request
) -> Iterator[tuple[str, Entry | Refusal]]:
    """Each method's entry or refusal. A hybrid is listed only if it differs from both its parts."""
    seen: dict[str, Entry] = {}
    for method in METHODS:
        entry = study.analysis.entry(output, wrt, method, request.options)
        if isinstance(entry, Entry):
            parts = [seen[part].content for part in method.split("+") if part in seen]
            seen[method] = entry
            differs = entry.content not in parts
        else:
            differs = entry.failed
        if "+" not in method or differs:
            yield method, entry


@dataclass(frozen=True)
class _Trial:
    request: Request
    samples: int
    seed: int
    execution: Execution
    directions: Directions

    def in_some_form(
        self, study: Study, output: str, wrt: sp.Symbol, method: str, entry: Entry | Refusal
    ) -> Rows:
        """What a small model's arrays refuse is tried on them written out, as an estimate does."""
        rows = self.rows(study, wrt, entry)
        settled = all(row["applies"] or row.get("failed") for row in rows.values())
        if (
            settled
            or wrt in self.directions
            or not (study.fits_first_release and study.written_out)
        ):
            return rows
        scalars = study.written_out
        for symbol in [symbol for symbol in scalars.model.parameters if symbol.name in rows]:
            entry = scalars.analysis.entry(output, symbol, method, self.request.options)
            rows |= self.rows(scalars, symbol, entry)
        return rows

    def rows(self, study: Study, wrt: sp.Symbol, entry: Entry | Refusal) -> Rows:
        """Run one entry. Each component's row has the seconds of the whole array."""
        names = self.directions.get(wrt) or components_of(wrt)
        if isinstance(entry, Refusal):
            row = {"applies": False, "reason": entry.reason}
            return dict.fromkeys(names, row | {"failed": True} if entry.failed else row)
        compiled = Compiled(Program(study.model, (), (entry,), self.request.options))
        began = time.perf_counter()
        try:
            estimates, cautions, samples = self.measured(compiled, entry)
        except NotApplicableError as error:
            row = {"applies": False, "reason": str(error).rstrip(".")}
            return dict.fromkeys(names, row)
        seconds, rows = time.perf_counter() - began, {}
        for name, found in estimates.items():
            spread = found["stderr"] ** 2
            own = [c for c in cautions if not c.components or name in c.components]
            rows[name] = found | {
                "applies": True,
                "biased": entry.method == "fd",
                "variance": spread * samples,
                "seconds": seconds,
                "efficiency": 1 / (spread * seconds) if spread else float("inf"),
                "warnings": [caution.text for caution in own],
                "warning_kinds": [caution.kind for caution in own],
            }
        return rows

    def measured(self, compiled: Compiled, entry: Entry) -> tuple[Rows, list[Caution], int]:
        named = self.directions.get(entry.wrt)
        if not named:
            report, cautions = compiled.findings(None, self.samples, self.seed, self.execution)
            return report["outputs"][entry.output]["gradient"], cautions, report["samples"]
        with own_errors(), letting_others_in():
            jobs = compiled.simulation.prepare(None, self.samples, self.seed)
            projections = Projections(compiled, jobs, {entry: list(named.values())})
            totals, _ = compiled.totals(jobs, self.execution)
        slopes = dict(zip(named, projections.slopes(entry, totals), strict=True))
        cautions = [c for c in compiled.simulation.findings(jobs, totals)[1] if not c.components]
        cautions += [c._replace(components=(k,)) for k, s in slopes.items() for c in s.doubts]
        estimates = {name: {"value": s.value, "stderr": s.stderr} for name, s in slopes.items()}
        return estimates, cautions, self.samples
