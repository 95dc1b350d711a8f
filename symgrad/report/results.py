"""The results of a model's runs as tables."""

import math
from collections.abc import Sequence

import sympy as sp

from symgrad.formula.syntax.text import as_latex
from symgrad.report.comparison import comparison_notes, comparison_table, is_comparison
from symgrad.report.entries import Document, Table, cells_of, entries, label, rounded
from symgrad.report.family_latex import aligned
from symgrad.report.formats import csv_text, escape_latex, text_columns
from symgrad.report.long_arrays import long_arrays, summarised

_SHOWN_POINTS = 40


def result_table(document: Document, confidence: float = 0.95) -> Table:
    if "points" in document:
        return _sweep_table(document)
    if is_comparison(document):
        return comparison_table(document)
    rows: list[Sequence[str]] = [
        [
            label(name, parameter),
            *cells_of(entry),
            entry.get("method", ""),
            entry.get("validity", ""),
        ]
        for name, parameter, entry in entries(summarised(document["outputs"]))
    ]
    interval = f"{100 * confidence:g}% interval"
    return ("Quantity", "Estimate", "Std. error", interval, "Method", "Validity"), rows


def _sweep_table(document: Document) -> Table:
    points, rows = document["points"], list[Sequence[str]]()
    for point in points:
        cells = [" ± ".join(cells_of(e)[:2]) for *_, e in entries(summarised(point["outputs"]))]
        if "effective_sample_size" in point:
            cells.append(f"{point['effective_sample_size']:.0f}")
        rows.append([f"{point['parameters'][document['over']]:.6g}", *cells])
    headings = [
        document["over"],
        *(label(n, p) for n, p, _ in entries(summarised(points[0]["outputs"]))),
    ]
    return headings + (["Effective samples"] if "reference" in document else []), rows


def remarks(document: Document) -> list[str]:
    """The lines below a table, but for the warnings."""
    lines = []
    if "parameters" in document:
        errors = document.get("parameter_stderr", {})
        for name, value in document["parameters"].items():
            bound = name in document.get("at_bound", ())
            detail = " (at its bound)" if bound else f" ± {errors[name]:.2g}" if errors else ""
            lines.append(f"{name} = {rounded(value, errors.get(name, 0))}{detail}")
        lines.append("Converged." if document["converged"] else "Not converged.")
    if "reference" in document:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in document["reference"].items())
        size = document.get("effective_sample_size")
        lines.append(
            f"Reweighted from {values}"
            + ("." if size is None else f"; effective sample size {size:,.0f}.")
        )
    outputs = (document.get("points") or [document])[0].get("outputs", {})
    if _has_long_arrays(outputs):
        lines.append(
            "An array is shown by its size and range. --json, or --csv, has each component."
        )
    for name, parameter, entry in entries(summarised(document.get("outputs", {}))):
        if "conditioning" in entry:
            lines.append(f"{label(name, parameter)}: by {entry['conditioning']}.")
        if "steady_state" in entry:
            consistency = f", consistency {entry['consistency']}" if "consistency" in entry else ""
            lines.append(f"{label(name, parameter)}: {entry['steady_state']}{consistency}.")
    level = f"Level {document['level']:g}; " if "level" in document else ""
    return [*lines, f"{level}{document['samples']:,} samples, seed {document['seed']}."]


def _has_long_arrays(outputs: Document) -> bool:
    return any(long_arrays(output["gradient"]) for output in outputs.values())


def result_text(document: Document) -> str:
    headings, rows = result_table(document)
    if len(rows) > _SHOWN_POINTS and "points" in document:
        rows = [*rows[:5], ["..."] * len(headings), *rows[-5:]]
    # The level is not known here. Its column keeps its width.
    lines = text_columns([[h.removeprefix("95% ").ljust(len(h)) for h in headings], *rows])
    warnings = (f"warning: {warning}" for warning in document["warnings"])
    return "\n".join([*lines, *comparison_notes(document), *remarks(document), *warnings])


def result_latex(document: Document) -> str | None:
    """For a notebook. A sweep, a comparison or a long gradient reads better as text."""
    outputs = document.get("outputs", {})
    found = list(entries(outputs))
    if _has_long_arrays(outputs) or not found or any("value" not in entry for *_, entry in found):
        return None
    lines = []
    for name, parameter, entry in found:
        symbols = (as_latex(sp.Symbol(part)) for part in parameter.split())
        slope = "".join(rf"\frac{{\partial}}{{\partial {symbol}}}" for symbol in symbols)
        text = rf"\text{{{escape_latex(name)}}}"
        subject = text if "level" in document else rf"\mathbb{{E}}\left[{text}\right]"
        figures = [
            as_latex(sp.Float(c)) if math.isfinite(float(c)) else rf"\text{{{c}}}"
            for c in cells_of(entry)[:2]
        ]
        method = rf"&& \text{{{entry['method']}}}" if parameter else ""
        lines.append(rf"{slope}{subject} &= {figures[0]} \pm {figures[1]} {method}")
    notes = [*remarks(document), *(f"warning: {warning}" for warning in document["warnings"])]
    lines += [rf"&\text{{{escape_latex(note)}}}" for note in notes]
    return aligned(lines)


def result_csv(document: Document) -> str:
    """A row for each output, and for each component of its gradient."""
    headings = ["output", "parameter", "value", "stderr", "low", "high", "method", "validity"]
    rows = (
        [name, parameter, *_figures(entry), entry.get("method"), entry.get("validity")]
        for name, parameter, entry in entries(document["outputs"])
    )
    return csv_text([headings, *rows])


def sweep_csv(document: Document) -> str:
    """A row for each point of the grid."""
    points = document["points"]
    names = [f"d_{n}_d_{p}" if p else n for n, p, _ in entries(points[0]["outputs"])]
    extras = ["effective_sample_size"] if "reference" in document else []
    suffixes = ("", "_stderr", "_low", "_high")
    rows = [[document["over"], *(name + suffix for name in names for suffix in suffixes), *extras]]
    for point in points:
        figures = [x for *_, entry in entries(point["outputs"]) for x in _figures(entry)]
        rows.append([*point["parameters"].values(), *figures, *(point[key] for key in extras)])
    return csv_text(rows)


def _figures(entry: Document) -> list[float]:
    return [entry["value"], entry["stderr"], *entry["interval"]]
