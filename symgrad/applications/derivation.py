"""A model's estimators, to read or as a module."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

from symgrad.applications.compare import entries_of
from symgrad.emit.model_module import model_source
from symgrad.errors import InputError, NotApplicableError
from symgrad.run.hessians import second_derivative
from symgrad.run.planning import Request, for_second_order, plan, targets
from symgrad.run.study import Study
from symgrad.sheets.model_sheet import model_sheet, refused_second_section, second_section
from symgrad.sheets.sheet import Section, Sheet


def derivation_sheet(study: Study, request: Request) -> Sheet:
    with study.locating():
        outputs, parameters = targets(study.model, request)
        derived = [
            (o, wrt, entries_of(study, o, wrt, request)) for o in outputs for wrt in parameters
        ]
        sheet = model_sheet(study.analysis.knowledge(study.model), derived)
        if request.order == 1:
            return sheet
        return replace(sheet, sections=(*sheet.sections, *_second_sections(study, request)))


def _second_sections(study: Study, request: Request) -> Iterator[Section]:
    """Of the many ways to each second derivative, the one that `auto` takes."""
    analysis, parameters = for_second_order(study.analysis, request)
    for output in targets(study.model, request)[0]:
        for pair in combinations_with_replacement(parameters, 2):
            try:
                found = second_derivative(analysis, output, pair, "auto", request.options, {})
            except NotApplicableError as error:
                yield refused_second_section(output, pair, " ".join(str(error).split()))
            else:
                yield second_section(output, pair, found.entry)


def module_source(study: Study, request: Request, label: str, shared_runtime: str = "") -> str:
    with study.locating():
        study, program = study.in_some_form(lambda form: (form, plan(form.analysis, request)))
        derived = [(entry.output, entry.wrt, [(entry.method, entry)]) for entry in program.entries]
        sheet = model_sheet(study.analysis.knowledge(study.model), derived)
        source = model_source(
            program, label, sheet.sections, alone=True, shared_runtime=shared_runtime
        )
        if source.functions:
            raise InputError(
                "an output is a Python function, which a module cannot hold. Write it as a formula."
            )
    return source.text
