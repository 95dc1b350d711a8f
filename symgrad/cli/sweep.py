"""`symgrad sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from symgrad.applications.sweep import read_grid, run_sweep
from symgrad.cli import running as run
from symgrad.cli.options import AsJson, Csv, Outputs, Samples, Seed, Settings, Wrt, assignments
from symgrad.models.estimators import Options
from symgrad.report.plots import plot_sweep, require_plotting
from symgrad.run.planning import request_for


def sweep(
    spec: run.ModelName,
    over: Annotated[
        str, typer.Option(metavar="NAME=FIRST:LAST:COUNT", help="The grid, or NAME=A,B,C.")
    ],
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw a PNG, SVG or PDF.")
    ] = None,
    csv: Csv = None,
    method: run.Method = "auto",
    output: Outputs = None,
    wrt: Wrt = None,
    settings: Settings = None,
    samples: Samples = 100_000,
    seed: Seed = 0,
    reference: run.References = None,
    confidence: run.Confidence = 0.95,
    workers: run.Workers = 1,
    scheduler: run.Scheduler = None,
    sampler: run.Sampler = "random",
    branches: run.Branches = None,
    max_steps: run.MaxSteps = Options.max_steps,
    as_json: AsJson = False,
) -> None:
    """Estimate outputs and gradients along a grid, from one set of samples."""
    request = request_for(
        method, output=output, wrt=wrt, sampler=sampler, branches=branches, max_steps=max_steps
    )
    name, text = assignments([over], "--over").popitem()
    study, grid = run.load_study(spec, settings), read_grid(text)
    run.check_csv(csv, study)
    if plot:
        require_plotting(plot)
    with run.executing(workers, scheduler, confidence) as execution:
        document = run_sweep(
            study, name, grid, request, run.reference_from(reference), samples, seed, execution
        )
    run.write_csv(csv, document, as_json)
    if plot:
        plot_sweep(document, plot, confidence)
        if not as_json:
            print(f"{plot}: written")
    run.show(document, as_json, confidence, table=not (csv or plot))
