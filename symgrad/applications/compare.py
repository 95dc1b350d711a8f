"""Every method side by side."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import sympy as sp

from symgrad.emit.model_module import Program
from symgrad.errors import NotApplicableError
from symgrad.families.derive.records import Refusal
from symgrad.models.entries import Entry
from symgrad.models.methods.assembly import METHODS
from symgrad.run.compiled import Compiled, Execution
from symgrad.run.planning import Request, components_of, selected, targets
from symgrad.run.study import Study

Rows = dict[str, dict[str, Any]]  # By the name of the parameter or component.


def compare_methods(
    study: Study, request: Request, samples: int, seed: int, execution: Execution
) -> dict[str, Any]:
    quiet = replace(execution, progress=None, interruptible=False)
    with study.locating():
        outputs, parameters = targets(study.model, request)
        study.analysis.knowledge(study.model)
        report = Compiled(Program(study.model, tuple(outputs), (), request.options)).run(
            None, samples, seed, quiet
        )
        pairs = [(output, wrt) for output in outputs for wrt in parameters]
        wanted = set(selected("parameter", request.wrt, study.model.values))
        try:
            for number, (output, wrt) in enumerate(pairs):
                gradient = report["outputs"][output]["gradient"]
                for place, (method, entry) in enumerate(entries_of(study, output, wrt, request), 1):
                    rows = _rows(study, wrt, entry, request, samples, seed, quiet)
                    if study.is_small and study.written_out and not _applies(rows):
                        rows = _written_out(
                            study.written_out, output, rows, method, request, samples, seed, quiet
                        )
                    for name in filter(wanted.__contains__, rows):
                        gradient.setdefault(name, {})[method] = rows[name]
                    if execution.progress:
                        execution.progress((number + place / len(METHODS)) / len(pairs))
        except KeyboardInterrupt:
            if not execution.interruptible:
                raise
            report |= {"interrupted": True, "warnings": ["interrupted", *report["warnings"]]}
    return report


def entries_of(
    study: Study, output: str, wrt: sp.Symbol, request: Request
) -> Iterator[tuple[str, Entry | Refusal]]:
    """A hybrid is listed only where it differs from both of its parts."""
    seen: dict[str, Entry] = {}
    for method in METHODS:
        entry = study.analysis.entry(output, wrt, method, request.options)
        if isinstance(entry, Entry):
            parts = [seen[part].content for part in method.split("+") if part in seen]
            seen[method] = entry
        news = entry.content not in parts if isinstance(entry, Entry) else entry.failed
        if "+" not in method or news:
            yield method, entry


def _applies(rows: Rows) -> bool:
    return all(row["applies"] for row in rows.values())


def _written_out(
    study: Study, output: str, names: Iterable[str], method: str, request: Request, *run: Any
) -> Rows:
    rows: Rows = {}
    for wrt in (symbol for symbol in study.model.parameters if symbol.name in names):
        entry = study.analysis.entry(output, wrt, method, request.options)
        rows |= _rows(study, wrt, entry, request, *run)
    return rows


def _rows(
    study: Study,
    wrt: sp.Symbol,
    entry: Entry | Refusal,
    request: Request,
    samples: int,
    seed: int,
    execution: Execution,
) -> Rows:
    """One for each component. The seconds are those of the whole array."""
    if isinstance(entry, Refusal):
        row = {"applies": False, "reason": entry.reason} | (
            {"failed": True} if entry.failed else {}
        )
        return dict.fromkeys(components_of(wrt), row)
    compiled = Compiled(Program(study.model, (), (entry,), request.options))
    began = time.perf_counter()
    try:
        report, cautions = compiled.findings(None, samples, seed, execution)
    except NotApplicableError as error:
        row = {"applies": False, "reason": str(error).rstrip(".")}
        return dict.fromkeys(components_of(wrt), row)
    seconds, rows = time.perf_counter() - began, {}
    for name, found in report["outputs"][entry.output]["gradient"].items():
        spread = found["stderr"] ** 2
        own = [c for c in cautions if not c.components or name in c.components]
        rows[name] = found | {
            "applies": True,
            "biased": entry.method == "fd",
            "variance": spread * report["samples"],
            "seconds": seconds,
            "efficiency": 1 / (spread * seconds) if spread else float("inf"),
            "warnings": [caution.text for caution in own],
            "warning_kinds": [caution.kind for caution in own],
        }
    return rows
