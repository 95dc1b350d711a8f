"""An estimator as users hold it: plain, or reweighted from a reference."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from symgrad.applications.reference import best_reference
from symgrad.applications.reweighting import at_reference, with_effective_sizes
from symgrad.emit.model_module import Program
from symgrad.errors import InputError, located
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.run.compiled import Execution
from symgrad.run.planning import Request, selected, targets
from symgrad.run.runner import Runner
from symgrad.run.study import Study, Values, checked_values

Reference = Mapping[str, Any] | Sequence[str] | str | None
SEARCH_SAMPLES = 200_000


class Estimation:
    """`reference` gives values, or names the parameters to find them for, or is "auto" for all."""

    def __init__(
        self,
        study: Study,
        request: Request,
        reference: Reference = None,
        adapt: Callable[[Program], Program] | None = None,
    ) -> None:
        if reference and request.order == 2:
            raise InputError("second derivatives cannot be reweighted. Leave the reference out.")
        if reference:  # Reweighting takes scalars.
            study = study.written_out or study
        self.study, self.request, self.adapt = study, request, adapt
        self.runners: dict[Study, Runner] = {}
        with study.locating():
            self.reference = _resolved(study, request, reference)
            self.study, self.runner = study.in_some_form(lambda form: (form, self.runner_for(form)))

    def runner_for(self, study: Study) -> Runner:
        if study not in self.runners:
            with exclusive():
                analysis, request = study.analysis, self.request
                if self.reference:
                    analysis, request = at_reference(analysis, request, self.reference)
                self.runners[study] = Runner(analysis, request, self.adapt)
        return self.runners[study]

    def run(self, params: Values, samples: int, seed: int, execution: Execution) -> dict[str, Any]:
        with self.study.locating():
            report = self.study.in_some_form(
                lambda form: self.runner_for(form).run(params, samples, seed, execution),
                in_run=True,
            )
        return self.finished(report)

    def finished(self, report: dict[str, Any]) -> dict[str, Any]:
        return (
            with_effective_sizes(report, report["samples"], self.reference)
            if self.reference
            else report
        )


def _resolved(study: Study, request: Request, reference: Reference) -> dict[str, float]:
    if not reference:
        return {}
    with located("reference"):
        if isinstance(reference, Mapping):
            return checked_values(reference, study.values)
        names = (
            None
            if reference in ("auto", ["auto"])
            else selected("parameter", reference, study.values)
        )
        outputs = targets(study.model, request)[0]
        if len(outputs) > 1:
            raise InputError("the best one depends on the output. Choose one with --output.")
    return best_reference(study.analysis, outputs[0], names, SEARCH_SAMPLES, 0, request.options)[
        "reference"
    ]
