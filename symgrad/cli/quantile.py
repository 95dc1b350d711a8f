"""`symgrad quantile`."""

from typing import Annotated

import typer

from symgrad.applications.quantile import Quantiles
from symgrad.cli import running as run
from symgrad.cli.options import AsJson, Samples, Seed, Settings, Wrt
from symgrad.models.estimators import Options
from symgrad.run.planning import request_for


def quantile(
    spec: run.ModelName,
    of: Annotated[str, typer.Option(metavar="NAME", help="An input, definition, state or output.")],
    level: Annotated[float, typer.Option(help="The probability below the quantile.")],
    cvar: Annotated[
        bool, typer.Option("--cvar", help="Also the mean above it, as NAME_cvar.")
    ] = False,
    method: run.Method = "auto",
    wrt: Wrt = None,
    settings: Settings = None,
    samples: Samples = 1_000_000,
    seed: Seed = 0,
    confidence: run.Confidence = 0.95,
    workers: run.Workers = 1,
    max_steps: run.MaxSteps = Options.max_steps,
    as_json: AsJson = False,
) -> None:
    """Estimate a quantile (VaR), the mean above it (CVaR), and their gradients."""
    request = request_for(method, wrt=wrt, max_steps=max_steps)
    quantiles = Quantiles(run.load_study(spec, settings), of, request, cvar=cvar)
    with run.executing(workers, None, confidence) as execution:
        document = quantiles.run(level, {}, samples, seed, execution)
    run.show(document, as_json, confidence)
