"""`symgrad verify`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from symgrad.applications.derivation import derivation_sheet
from symgrad.checking.verify.checks import FAMILY_SAMPLES, Check, Verification
from symgrad.checking.verify.failures import recording_failures
from symgrad.checking.verify.family import verify_family
from symgrad.checking.verify.model import verify_model
from symgrad.cli.options import (
    AsJson,
    Framework,
    OptionalSamples,
    Order,
    Report,
    Seed,
    Settings,
    Target,
    assignments,
    check_report,
    require_families_only,
)
from symgrad.cli.output import print_json, print_table, working_on
from symgrad.cli.typed_family import with_typed_family
from symgrad.emit.frameworks.modules import require_extra
from symgrad.errors import NotApplicableError
from symgrad.families.declare.declaration import Declaration
from symgrad.families.declare.parameters import point_from
from symgrad.families.derive.family import derive_family
from symgrad.files.writing import write_atomically
from symgrad.models.reading.spec import Spec, read_spec
from symgrad.report.check_cells import HEADINGS, check_cells
from symgrad.report.law_figures import input_galleries, law_gallery
from symgrad.report.pages import Subject, verify_page
from symgrad.run.planning import Request
from symgrad.run.study import study_of
from symgrad.sheets.family_sheet import family_sheet
from symgrad.sheets.sheet import Sheet


@with_typed_family
def verify(
    specs: list[str | Spec],
    settings: Settings = None,
    order: Order = 1,
    wrt: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="With --order 2: only this parameter's. Repeatable."),
    ] = None,
    samples: OptionalSamples = None,
    seed: Seed = 0,
    target: Target = Framework.numpy,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Check each formula and estimator against an independent numerical reference."""
    check_report(report)
    if target != Framework.numpy:
        require_extra(target.value)
    verifier = _Verifier(assignments(settings), samples, seed, bool(report), target, order, wrt)
    groups: dict[str, dict[str, Any]] = {"distributions": {}}
    subjects, checks = [], list[Check]()
    for name in specs:
        for group, result, subject in verifier.of_spec(name):
            groups.setdefault(group, {})[result.name] = result.to_dict()
            subjects.append(replace(subject, verification=result))
            checks += result.checks
            if not as_json:
                _show(result)
    if report:
        write_atomically(report, verify_page(subjects, samples or FAMILY_SAMPLES, seed))
    passed = all(check.passed for check in checks)
    if as_json:
        print_json({"passed": passed, **groups})
    if not passed:
        raise typer.Exit(1 if any(c.wrong for c in checks) else NotApplicableError.exit_status)


_Work = tuple[Verification, Callable[[], Subject]]  # The result, and how to draw it on a page.


@dataclass(frozen=True)
class _Verifier:
    values: Mapping[str, Any]
    samples: int | None
    seed: int
    for_page: bool
    target: Framework
    order: int
    wrt: list[str] | None

    def of_spec(self, source: str | Spec) -> Iterator[tuple[str, Verification, Subject]]:
        """Each result, with its key in the JSON and what a page shows of it."""
        stem = Path(source.source if isinstance(source, Spec) else source).stem
        failures: list[Check] = []
        with recording_failures("reading the spec", failures.append):
            spec = read_spec(source)
        if failures:
            yield "distributions", Verification(stem, tuple(failures), ()), _bare(stem)
            return
        require_families_only(spec.model is not None, spec.source, self.target)
        values = self.values if spec.model is None else {}
        for name, declaration in spec.distributions.items():
            with spec.locating(name):
                found = self.guarded(name, partial(self.family, declaration, values))
            yield "distributions", *found
        if spec.model is not None:
            yield "models", *self.guarded(stem, partial(self.model, spec))

    def guarded(self, name: str, work: Callable[[], _Work]) -> tuple[Verification, Subject]:
        result, subject, failures = Verification(name, (), ()), _bare(name), list[Check]()
        with working_on(f"Verifying {name}"), recording_failures("the derivation", failures.append):
            result, draw = work()
            subject = draw() if self.for_page else subject
        return replace(result, checks=(*result.checks, *failures)), subject

    def family(self, declaration: Declaration, values: Mapping[str, Any]) -> _Work:
        derivation = derive_family(declaration)
        domain = derivation.family.shape.domain
        point = point_from(values, declaration.parameters, domain) if values else None
        points = [point] if point else None
        result = verify_family(
            derivation,
            points,
            self.samples or FAMILY_SAMPLES,
            self.seed,
            declaration,
            self.target.value,
            self.order,
        )
        return result, lambda: Subject(
            family_sheet(derivation, order=self.order), [law_gallery(derivation, point)]
        )

    def model(self, spec: Spec) -> _Work:
        study = study_of(spec, self.values)
        result = verify_model(study, self.samples, self.seed, self.order, self.wrt)
        return result, lambda: Subject(
            derivation_sheet(study, Request()), list(input_galleries(study.model))
        )


def _bare(name: str) -> Subject:
    return Subject(Sheet(name, ()), [])


def _show(result: Verification) -> None:
    where = "; ".join(result.points) or "no parameters"
    print(f"{result.name}, at {where}\n" if result.points else f"{result.name}\n")
    print_table(HEADINGS, map(check_cells, result.checks))
    failed = [check for check in result.checks if not check.passed]
    for check in failed:
        subject = " ".join(
            filter(None, (check.name, check.parameter, check.at and f"at {check.at}"))
        )
        print(f"{check.verdict.upper()}: {subject}. {check.note}".rstrip())
    made = sum(check.error is not None or not check.decided for check in result.checks)
    print(f"\n{result.name}: {made - len(failed)} of {made} checks passed.\n")
