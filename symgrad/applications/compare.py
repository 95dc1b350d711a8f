"""Every method side by side."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy as sp

from symgrad.emit.model_module import Program
from symgrad.errors import NotApplicableError
from symgrad.families.derive.records import Refusal
from symgrad.models.entries import Entry
from symgrad.models.methods.assembly import METHODS
from symgrad.run.compiled import Compiled, Execution
from symgrad.run.planning import Request, targets
from symgrad.run.study import Study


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
        try:
            for number, (output, wrt) in enumerate(pairs):
                rows = report["outputs"][output]["gradient"].setdefault(wrt.name, {})
                for place, (method, entry) in enumerate(entries_of(study, output, wrt, request), 1):
                    rows[method] = _row(study, entry, request, samples, seed, quiet)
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


def _row(
    study: Study,
    entry: Entry | Refusal,
    request: Request,
    samples: int,
    seed: int,
    execution: Execution,
) -> dict[str, Any]:
    if isinstance(entry, Refusal):
        row = {"applies": False, "reason": entry.reason}
        return row | {"failed": True} if entry.failed else row
    compiled = Compiled(Program(study.model, (), (entry,), request.options))
    began = time.perf_counter()
    try:
        report = compiled.run(None, samples, seed, execution)
    except NotApplicableError as error:
        return {"applies": False, "reason": str(error).rstrip(".")}
    seconds = time.perf_counter() - began
    found = report["outputs"][entry.output]["gradient"][entry.wrt.name]
    spread = found["stderr"] ** 2
    return found | {
        "applies": True,
        "biased": entry.method == "fd",
        "variance": spread * report["samples"],
        "seconds": seconds,
        "efficiency": 1 / (spread * seconds) if spread else float("inf"),
        "warnings": [warning.removeprefix(entry.subject + ": ") for warning in report["warnings"]],
    }
