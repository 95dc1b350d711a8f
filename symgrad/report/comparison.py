"""The result of `compare` as rows, in which methods that come out identical stand once."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

from symgrad.report.entries import Document, Table, cells_of, entries, label
from symgrad.report.long_arrays import summarised

FIGURES = ("Estimate", "Std. error", "Variance", "Seconds", "Efficiency")
_ROUNDING = 1e-14
_WIDTH = 100


@dataclass(frozen=True)
class MethodOutcome:
    """`figures` follow `FIGURES`, and a refusal has none.

    `share` is the efficiency over the best unbiased one. A term with no variance has none.
    """

    methods: tuple[str, ...]
    note: str
    figures: tuple[str, ...] = ()
    share: float | None = None

    @property
    def name(self) -> str:
        return ", ".join(self.methods)


def is_comparison(document: Document) -> bool:
    found = entries(document.get("outputs", {}))
    return any(parameter and "value" not in entry for _, parameter, entry in found)


def gradients(document: Document) -> Iterator[tuple[str, list[MethodOutcome]]]:
    for name, parameter, methods in entries(summarised(document["outputs"])):
        if parameter:
            yield label(name, parameter), list(_outcomes(methods))


def comparison_table(document: Document) -> Table:
    rows = [[name, *cells_of(output)[:2]] for name, output in document["outputs"].items()]
    for quantity, outcomes in gradients(document):
        rows.append([quantity])
        rows += [[f"  {o.name}", *(o.figures or ["refused"])] for o in outcomes]
    headings = ("Quantity and methods", *FIGURES)
    return headings, [[*row, *[""] * (len(headings) - len(row))] for row in rows]


def comparison_notes(document: Document) -> Iterator[str]:
    """The reasons and warnings, which are too long for a column."""
    for quantity, outcomes in gradients(document) if is_comparison(document) else ():
        for outcome in (outcome for outcome in outcomes if outcome.note):
            text = f"{quantity} by {outcome.name}: {outcome.note}"
            yield textwrap.fill(text, _WIDTH, subsequent_indent="  ")


def _outcomes(methods: Document) -> Iterator[MethodOutcome]:
    alike: dict[str, list[str]] = {}
    for method, row in methods.items():
        told = [row.get(key) for key in ("reason", "value", "span", "variance", "warnings")]
        alike.setdefault(repr(told), []).append(method)
    noisy = [row for row in methods.values() if row["applies"] and not _is_constant(row)]
    best = max((row["efficiency"] for row in noisy if not row["biased"]), default=None)
    for names in map(tuple, alike.values()):
        row = max((methods[name] for name in names), key=lambda row: row.get("efficiency", 0))
        if not row["applies"]:
            yield MethodOutcome(names, f"does not apply: {row['reason']}")
            continue
        note, seconds = "; ".join(row["warnings"]), f"{row['seconds']:.3f}"
        if _is_constant(row):
            yield MethodOutcome(names, note, (cells_of(row)[0], "0", "0", seconds, "no variance"))
            continue
        share = row["efficiency"] / best if best else 1.0
        figures = (*cells_of(row)[:2], f"{row['variance']:.3g}", seconds, f"{share:.2g}")
        yield MethodOutcome(names, note, figures, share)


def _is_constant(row: Document) -> bool:
    """Whether a method's terms differ by rounding alone, so that efficiency means nothing."""
    size = max(map(abs, row.get("span", [row["value"]])))
    return bool(row["variance"] ** 0.5 <= _ROUNDING * size < float("inf"))
