"""Arguments that several commands share."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from symgrad.errors import InputError
from symgrad.files.writing import require_writable


class Style(StrEnum):
    text = "text"
    latex = "latex"
    markdown = "markdown"
    json = "json"


class Framework(StrEnum):
    numpy = "numpy"
    torch = "torch"
    jax = "jax"


Target = Annotated[
    Framework, typer.Option(case_sensitive=False, help="The library that a family's code is for.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Format = Annotated[Style, typer.Option("--format", case_sensitive=False, help="The output format.")]
Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE.html", help="Also write a page with formulas, verdicts and plots."),
]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table as CSV.")]
Order = Annotated[int, typer.Option(min=1, max=2, help="2 adds second derivatives.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of the random numbers.")]
Outputs = Annotated[
    list[str] | None, typer.Option("--output", metavar="NAME", help="Only this output. Repeatable.")
]
Wrt = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this parameter. Repeatable.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Give a parameter this value. Repeatable."),
]


def _sample_count(text: str) -> int:
    try:
        count = float(str(text).replace("10^", "1e"))
    except ValueError:
        count = 0.0
    if not 2 <= count <= 1e15 or count % 1:
        raise typer.BadParameter(f"{text!r} is not a whole number of at least 2, such as 1e6.")
    return int(count)


_SAMPLES = typer.Option(
    "--samples", "-n", parser=_sample_count, metavar="N", help="How many samples."
)
Samples = Annotated[int, _SAMPLES]
OptionalSamples = Annotated[int | None, _SAMPLES]


def check_report(path: Path | None) -> None:
    """Called before the work, so that none is wasted. The suffix keeps a spec from being lost."""
    if path is not None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report {path}: end the name with .html.")
        require_writable(path)


def check_csv_path(path: Path, inputs: Iterable[Path], complaint: str) -> None:
    """Called before the work, so that none is wasted. No file among `inputs` may be replaced."""
    require_writable(path)
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"--csv {path}: {complaint}. Choose another name.")


def require_families_only(has_model: bool, source: str, target: Framework) -> None:
    if has_model and target != Framework.numpy:
        raise InputError(
            f"{source}: --target {target} is for distributions, and this file holds a model. Put "
            f"them in a file of their own, and call the model's to_{target}() from Python."
        )


def assignments(settings: list[str] | None, flag: str = "--set") -> dict[str, str]:
    pairs = [setting.partition("=") for setting in settings or ()]
    for name, _, value in pairs:
        if not (name.strip() and value.strip()):
            raise InputError(f"{flag} {name}: expected NAME=VALUE.")
    return {name.strip(): value for name, _, value in pairs}
