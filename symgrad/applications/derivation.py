"""A model's estimators, to read or as a module."""

from symgrad.applications.compare import entries_of
from symgrad.emit.model_module import model_source
from symgrad.errors import InputError
from symgrad.run.planning import Request, plan, targets
from symgrad.run.study import Study
from symgrad.sheets.model_sheet import model_sheet
from symgrad.sheets.sheet import Sheet


def derivation_sheet(study: Study, request: Request) -> Sheet:
    with study.locating():
        outputs, parameters = targets(study.model, request)
        derived = [
            (o, wrt, entries_of(study, o, wrt, request)) for o in outputs for wrt in parameters
        ]
        return model_sheet(study.analysis.knowledge(study.model), derived)


def module_source(study: Study, request: Request, label: str) -> str:
    if request.options.backend == "numba":
        study = study.written_out or study
    with study.locating():
        study, program = study.in_some_form(lambda form: (form, plan(form.analysis, request)))
        derived = [(entry.output, entry.wrt, [(entry.method, entry)]) for entry in program.entries]
        sheet = model_sheet(study.analysis.knowledge(study.model), derived)
        source = model_source(program, label, sheet.sections, alone=True)
        if source.functions:
            raise InputError(
                "an output is a Python function, which a module cannot hold. Write it as a formula."
            )
    return source.text
