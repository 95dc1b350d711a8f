"""The estimates in a result, with their labels and figures as they are printed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

Document = Mapping[str, Any]
Table = tuple[Sequence[str], list[Sequence[str]]]


def rounded(value: float, stderr: float) -> str:
    """To the second digit of the standard error."""
    if not (math.isfinite(value) and value and 0 < stderr < math.inf):
        return f"{value:.7g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2
    return f"{value:#.{min(max(digits, 2), 9)}g}".rstrip(".")


def cells_of(entry: Document) -> list[str]:
    """The estimate, its standard error and its interval."""
    if "span" in entry:
        least, most = (rounded(end, entry["stderr"]) for end in entry["span"])
        return [f"{least} to {most}", f"up to {entry['stderr']:.2g}", ""]
    low, high = (rounded(end, entry["stderr"]) for end in entry["interval"])
    return [rounded(entry["value"], entry["stderr"]), f"{entry['stderr']:.2g}", f"{low} to {high}"]


def entries(outputs: Document) -> Iterator[tuple[str, str, Document]]:
    """Each output, parameter (or none, or two with a space between) and estimate."""
    for name, output in outputs.items():
        yield name, "", output
        yield from ((name, parameter, entry) for parameter, entry in output["gradient"].items())
        hessian = output.get("hessian", {})
        for p, q in combinations_with_replacement(hessian, 2):
            yield name, f"{p} {q}", hessian[p][q]


def label(output: str, parameter: str) -> str:
    names = [parameter] if parameter.endswith(")") else parameter.split()  # Or an array's summary.
    if len(names) == 2:
        return f"d2 {output}/d {names[0]} d {names[1]}"
    return f"d {output}/d {parameter}" if parameter else output
