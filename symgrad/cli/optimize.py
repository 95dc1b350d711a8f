"""`symgrad optimize`."""

from pathlib import Path
from typing import Annotated

import typer

from symgrad.applications.optimize import run_optimization
from symgrad.cli import running as run
from symgrad.cli.options import AsJson, Samples, Seed, Settings, assignments
from symgrad.models.estimators import Options
from symgrad.report.plots import plot_path, require_plotting
from symgrad.run.planning import request_for


def optimize(
    spec: run.ModelName,
    bounds: Annotated[
        list[str], typer.Option(metavar="NAME=LOW:HIGH", help="A parameter to vary. Repeatable.")
    ],
    output: Annotated[
        str | None, typer.Option(metavar="NAME", help="The output to optimise.")
    ] = None,
    maximize: Annotated[bool, typer.Option("--maximize", help="Find the greatest mean.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the path taken.")] = None,
    method: run.Method = "auto",
    settings: Settings = None,
    samples: Samples = 4_000_000,
    seed: Seed = 0,
    confidence: run.Confidence = 0.95,
    workers: run.Workers = 1,
    max_steps: run.MaxSteps = Options.max_steps,
    as_json: AsJson = False,
) -> None:
    """Find the parameters at which an output's mean is least. --samples is the whole budget."""
    request = request_for(method, output=output, max_steps=max_steps)
    limits = assignments([part for text in bounds for part in text.split(",")], "--bounds")
    study = run.load_study(spec, settings)
    if plot:
        require_plotting(plot)
    with run.executing(workers, None, confidence) as execution:
        document = run_optimization(study, request, limits, maximize, samples, seed, execution)
    if plot:
        plot_path(document, plot)
    run.show(document, as_json, confidence)
