"""`symgrad compare`."""

from symgrad.applications.compare import compare_methods
from symgrad.cli import running as run
from symgrad.cli.options import AsJson, Samples, Seed, Settings
from symgrad.estimators.records import Options
from symgrad.run.planning import request_for


def compare(
    spec: run.ModelName,
    output: run.Outputs = None,
    wrt: run.Wrt = None,
    settings: Settings = None,
    samples: Samples = 200_000,
    seed: Seed = 0,
    workers: run.Workers = 1,
    sampler: run.Sampler = "random",
    branches: run.Branches = None,
    step: run.Step = Options.step,
    max_steps: run.MaxSteps = Options.max_steps,
    as_json: AsJson = False,
) -> None:
    """Run every method side by side, or say why it does not apply."""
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
    run.show(document, as_json)
