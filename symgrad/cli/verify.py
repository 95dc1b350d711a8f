"""`symgrad verify`."""

import typer

from symgrad.cli.options import AsJson, Samples, Seed, Settings, SpecNames, assignments
from symgrad.cli.output import print_json, print_table
from symgrad.derive.family import derive_family
from symgrad.distributions.parameters import point_from
from symgrad.run.study import study_of
from symgrad.spec.spec import read_spec
from symgrad.verify.checks import Check, Verification
from symgrad.verify.family import SAMPLES, verify_family
from symgrad.verify.model import verify_model


def verify(
    specs: SpecNames,
    settings: Settings = None,
    samples: Samples = SAMPLES,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Check each formula and estimator against an independent numerical reference."""
    values, results = assignments(settings), []
    models = []
    for spec in map(read_spec, specs):
        for name, declaration in spec.distributions.items():
            with spec.locating(name):
                derivation = derive_family(declaration)
                domain = derivation.family.shape.domain
                own = values if spec.model is None else {}
                points = [point_from(own, declaration.parameters, domain)] if own else None
                results.append(verify_family(derivation, points, samples, seed))
            if not as_json:
                _show(results[-1])
        if spec.model is not None:
            models.append(verify_model(study_of(spec, values), samples, seed))
            if not as_json:
                _show(models[-1])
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
    print_table(("Check", "In", "Worst error", "Limit", "Verdict"), map(_cells, result.checks))
    wrong = [check for check in result.checks if not check.passed]
    for check in wrong:
        print(f"WRONG: {check.name} {check.parameter} at {check.at}. {check.note}".rstrip())
    made = sum(check.error is not None for check in result.checks)
    print(f"\n{result.name}: {made - len(wrong)} of {made} checks passed.\n")


def _cells(check: Check) -> tuple[str, ...]:
    if check.error is None:
        return check.name, check.parameter, "", "", check.verdict
    form = "{:.0e}" if check.unit == "relative" else "{:.1f} s.e."
    return (
        check.name,
        check.parameter,
        form.format(check.error),
        form.format(check.tolerance),
        check.verdict,
    )
