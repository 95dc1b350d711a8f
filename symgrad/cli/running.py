"""What the commands that run a model share: their options, the progress bar and their output."""

import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from symgrad.applications.estimation import Reference
from symgrad.cli.options import assignments, check_csv_path
from symgrad.cli.output import print_json, print_table
from symgrad.errors import InputError
from symgrad.files.writing import write_atomically
from symgrad.models.reading.data_table import Loaded
from symgrad.models.reading.spec import read_spec
from symgrad.report.comparison import comparison_notes
from symgrad.report.results import remarks, result_csv, result_table, sweep_csv
from symgrad.run.compiled import Execution, checked_execution
from symgrad.run.study import Study, study_of

INTERRUPTED = 130
_TUNING = "Tuning"

ModelName = Annotated[str, typer.Argument(metavar="SPEC", help="A spec file that holds a model.")]
Method = Annotated[
    str,
    typer.Option(metavar="NAME", help="auto, ipa, score, mvd, glr, spa, ipa+score, ipa+mvd or fd."),
]
Workers = Annotated[
    int, typer.Option(min=1, max=1024, help="Cores to use. The digits do not depend on it.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Confidence = Annotated[float, typer.Option(help="The level of the intervals.")]
References = Annotated[
    list[str] | None,
    typer.Option(
        "--reference",
        metavar="NAME=VALUE",
        help=(
            "Draw at this value, and reweight. NAME alone, or auto, finds the value of least "
            "variance."
        ),
    ),
]
Branches = Annotated[
    int | None,
    typer.Option(
        min=1, metavar="K", help="Follow K branches at random, not all.", rich_help_panel=_TUNING
    ),
]
Step = Annotated[
    float, typer.Option(help="The step of fd, relative to the parameter.", rich_help_panel=_TUNING)
]
MaxSteps = Annotated[
    int, typer.Option(min=1, help="The most steps that a path may take.", rich_help_panel=_TUNING)
]
Sampler = Annotated[
    str, typer.Option(metavar="NAME", help="random or sobol.", rich_help_panel=_TUNING)
]
Backend = Annotated[
    str, typer.Option(metavar="NAME", help="numpy or numba.", rich_help_panel=_TUNING)
]


def load_study(spec: str, settings: list[str] | None) -> Study:
    return study_of(read_spec(spec), assignments(settings))


def check_csv(path: Path | None, study: Study) -> None:
    if path is not None:
        spec, tables = Path(study.source), study.tables.get("data", {}).values()
        data = [spec.parent / table.source.file for table in tables if isinstance(table, Loaded)]
        check_csv_path(path, [spec, *data], "the model reads that file")


def write_csv(path: Path | None, document: Mapping[str, Any], as_json: bool) -> None:
    if path is not None:
        write_atomically(path, (sweep_csv if "points" in document else result_csv)(document))
        if not as_json:
            print(f"{path}: written")


def reference_from(references: list[str] | None) -> Reference:
    """The values to draw at, or else the names whose best values are to be found."""
    if any("=" in reference for reference in references or ()):
        return assignments(references, "--reference")
    return references


@contextmanager
def executing(workers: int, scheduler: str | None, confidence: float) -> Iterator[Execution]:
    with ExitStack() as stack:
        executor = stack.enter_context(_cluster(scheduler)) if scheduler else None
        execution = replace(checked_execution(workers, executor, confidence), interruptible=True)
        if not sys.stderr.isatty():
            yield execution
            return
        # Refreshed by hand: a thread of its own would be forked with the workers.
        bar = stack.enter_context(
            Progress(console=Console(stderr=True), transient=True, auto_refresh=False)
        )
        task, shown = bar.add_task("Deriving", total=None), -1.0
        bar.refresh()

        def show_progress(share: float) -> None:
            nonlocal shown
            if abs(share - shown) >= 0.005:
                shown = share
                bar.update(task, description="Sampling", total=1, completed=share, refresh=True)

        yield replace(execution, progress=show_progress)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the clone, run: pip install ".[dask]".'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}). Check the address."
        ) from None
    with client:
        yield client.get_executor(pure=False)


def show(
    document: Mapping[str, Any], as_json: bool, confidence: float = 0.95, *, table: bool = True
) -> None:
    if as_json:
        print_json(document)
    else:
        if table:
            print_table(*result_table(document, confidence))
            print()
        print(*comparison_notes(document), *remarks(document), sep="\n", flush=True)
        for warning in document["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)
    if document.get("interrupted"):
        raise typer.Exit(INTERRUPTED)
