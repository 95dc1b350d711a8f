"""`symgrad derive`. What only models or pages need is imported late, as it is slow."""

from symgrad.cli.options import (
    AsJson,
    Format,
    Order,
    Outputs,
    Report,
    Settings,
    Style,
    Wrt,
    assignments,
    check_report,
)
from symgrad.cli.output import print_json, working_on
from symgrad.cli.typed_family import with_typed_family
from symgrad.families.derive.family import derive_family
from symgrad.files.writing import write_atomically
from symgrad.models.reading.spec import Spec, read_spec
from symgrad.report.family_table import family_grids
from symgrad.report.formats import format_sheets, render
from symgrad.sheets.family_sheet import family_sheet


@with_typed_family
def derive(
    specs: list[str | Spec],
    style: Format = Style.text,
    output: Outputs = None,
    wrt: Wrt = None,
    settings: Settings = None,
    order: Order = 1,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Show the formulas, the route to each and its conditions.

    In Markdown or LaTeX, several families share one set of tables.
    """
    check_report(report)
    if report:
        from symgrad.report.law_figures import input_galleries, law_gallery
        from symgrad.report.pages import Subject, derive_page

    derivations, sheets, models, subjects = [], [], [], []
    for spec in map(read_spec, specs):
        for name, declaration in spec.distributions.items():
            with spec.locating(name), working_on(f"Deriving {name}"):
                derivations.append(derive_family(declaration))
                sheets.append(family_sheet(derivations[-1], order=order))
            if report:
                subjects.append(Subject(sheets[-1], [law_gallery(derivations[-1])]))
        if spec.model is not None or output or wrt or settings:
            from symgrad.applications.derivation import derivation_sheet
            from symgrad.run.planning import request_with_order
            from symgrad.run.study import study_of

            study = study_of(spec, assignments(settings))
            request = request_with_order("auto", output=output, wrt=wrt, order=order)
            with working_on(f"Deriving {study.name}"):
                models.append(derivation_sheet(study, request))
            if report:
                subjects.append(Subject(models[-1], list(input_galleries(study.model))))
    if report:
        write_atomically(report, derive_page(subjects))
    if as_json or style == Style.json:
        groups = {"distributions": sheets} | ({"models": models} if models else {})
        print_json({key: {s.name: s.to_dict() for s in group} for key, group in groups.items()})
    elif style != Style.text and len(derivations) > 1 and not models and order == 1:
        print(render("grids", style, grids=family_grids(derivations)), end="")
    else:
        print(format_sheets([*sheets, *models], style), end="")
