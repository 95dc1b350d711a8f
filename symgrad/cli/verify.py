"""`symgrad verify`."""

import typer

from symgrad.applications.derivation import derivation_sheet
from symgrad.cli.options import (
    AsJson,
    Report,
    Samples,
    Seed,
    Settings,
    SpecNames,
    assignments,
    check_report,
)
from symgrad.cli.output import print_json, print_table
from symgrad.derive.family import derive_family
from symgrad.distributions.parameters import point_from
from symgrad.report.check_cells import HEADINGS, check_cells
from symgrad.report.family_sheet import family_sheet
from symgrad.report.law_figures import input_galleries, law_gallery
from symgrad.report.pages import Subject, verify_page
from symgrad.run.planning import Request
from symgrad.run.study import study_of
from symgrad.spec.files import write_atomically
from symgrad.spec.spec import read_spec
from symgrad.verify.checks import Verification
from symgrad.verify.family import SAMPLES, verify_family
from symgrad.verify.model import verify_model


def verify(
    specs: SpecNames,
    settings: Settings = None,
    samples: Samples = SAMPLES,
    seed: Seed = 0,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Check each formula and estimator against an independent numerical reference."""
    check_report(report)
    values, results = assignments(settings), []
    models, subjects = [], []
    for spec in map(read_spec, specs):
        for name, declaration in spec.distributions.items():
            with spec.locating(name):
                derivation = derive_family(declaration)
                domain = derivation.family.shape.domain
                own = values if spec.model is None else {}
                points = [point_from(own, declaration.parameters, domain)] if own else None
                results.append(verify_family(derivation, points, samples, seed))
                if report:
                    gallery = law_gallery(derivation, points[0] if points else None)
                    subjects.append(Subject(family_sheet(derivation), [gallery], results[-1]))
            if not as_json:
                _show(results[-1])
        if spec.model is not None:
            study = study_of(spec, values)
            models.append(verify_model(study, samples, seed))
            if report:
                sheet, galleries = derivation_sheet(study, Request()), input_galleries(study.model)
                subjects.append(Subject(sheet, list(galleries), models[-1]))
            if not as_json:
                _show(models[-1])
    if report:
        write_atomically(report, verify_page(subjects, samples, seed))
    passed = all(result.passed for result in (*results, *models))
    if as_json:
        groups = {"distributions": results} | ({"models": models} if models else {})
        print_json(
            {"passed": passed} | {k: {r.name: r.to_dict() for r in g} for k, g in groups.items()}
        )
    if not passed:
        raise typer.Exit(1)


def _show(result: Verification) -> None:
    print(f"{result.name}, at {'; '.join(result.points) or 'no parameters'}\n")
    print_table(HEADINGS, map(check_cells, result.checks))
    wrong = [check for check in result.checks if not check.passed]
    for check in wrong:
        print(f"WRONG: {check.name} {check.parameter} at {check.at}. {check.note}".rstrip())
    made = sum(check.error is not None for check in result.checks)
    print(f"\n{result.name}: {made - len(wrong)} of {made} checks passed.\n")
