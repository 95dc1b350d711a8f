"""`symgrad compare`."""

from symgrad.applications.compare import compare_methods
from symgrad.cli import running as run
from symgrad.cli.options import AsJson, Outputs, Report, Samples, Seed, Settings, Wrt, check_report
from symgrad.files.writing import write_atomically
from symgrad.models.estimators import Options
from symgrad.report.pages import compare_page
from symgrad.run.planning import request_for


def compare(
    spec: run.ModelName,
    output: Outputs = None,
    wrt: Wrt = None,
    settings: Settings = None,
    samples: Samples = 200_000,
    seed: Seed = 0,
    workers: run.Workers = 1,
    sampler: run.Sampler = "random",
    branches: run.Branches = None,
    step: run.Step = Options.step,
    max_steps: run.MaxSteps = Options.max_steps,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Run every method side by side, or say why it does not apply."""
    check_report(report)
    request = request_for(
        "auto",
        output=output,
        wrt=wrt,
        sampler=sampler,
        branches=branches,
        step=step,
        max_steps=max_steps,
    )
    study = run.load_study(spec, settings)
    with run.executing(workers, None, 0.95) as execution:
        document = compare_methods(study, request, samples, seed, execution)
    if report:
        write_atomically(report, compare_page(study.name, document))
    run.show(document, as_json)
