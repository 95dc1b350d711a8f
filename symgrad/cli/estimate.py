"""`symgrad estimate`."""

from symgrad.applications.estimation import Estimation
from symgrad.cli import running as run
from symgrad.cli.options import AsJson, Csv, Order, Outputs, Samples, Seed, Settings, Wrt
from symgrad.models.estimators import Options
from symgrad.run.planning import request_with_order


def estimate(
    spec: run.ModelName,
    method: run.Method = "auto",
    output: Outputs = None,
    wrt: Wrt = None,
    settings: Settings = None,
    order: Order = 1,
    samples: Samples = 1_000_000,
    seed: Seed = 0,
    reference: run.References = None,
    confidence: run.Confidence = 0.95,
    workers: run.Workers = 1,
    scheduler: run.Scheduler = None,
    sampler: run.Sampler = "random",
    backend: run.Backend = "numpy",
    branches: run.Branches = None,
    step: run.Step = Options.step,
    max_steps: run.MaxSteps = Options.max_steps,
    csv: Csv = None,
    as_json: AsJson = False,
) -> None:
    """Estimate a model's outputs and their gradients."""
    request = request_with_order(
        method,
        output=output,
        wrt=wrt,
        order=order,
        sampler=sampler,
        backend=backend,
        branches=branches,
        step=step,
        max_steps=max_steps,
    )
    study = run.load_study(spec, settings)
    run.check_csv(csv, study)
    with run.executing(workers, scheduler, confidence) as execution:
        estimation = Estimation(study, request, run.reference_from(reference))
        document = estimation.run({}, samples, seed, execution)
    run.write_csv(csv, document, as_json)
    run.show(document, as_json, confidence)
