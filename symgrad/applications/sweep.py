"""Outputs and gradients along a grid of one parameter, from one set of samples."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from symgrad.applications.estimation import Estimation, Reference
from symgrad.emit.model_module import Program
from symgrad.errors import InputError, NotApplicableError, located
from symgrad.families.declare.parameters import read_number
from symgrad.formula.algebra.dag import nodes, symbols_in, symbols_of_all
from symgrad.formula.algebra.exclusive import letting_others_in
from symgrad.formula.syntax.names import canonical_name
from symgrad.models.draws import drawn
from symgrad.models.nodes import FamilyCall, PythonCall, Random, root, sign_change
from symgrad.models.reading.declared_values import with_settings
from symgrad.models.records import descendants
from symgrad.run.compiled import Compiled, Execution, own_errors
from symgrad.run.planning import Request, selected
from symgrad.run.study import Study
from symgrad.runtime.doubts import Collecting
from symgrad.runtime.simulation.moments import whole_number

MOST_POINTS = 100_000
_ROWS = 16


def read_grid(grid: Any) -> list[float]:
    """From "first:last:count", "a,b,c" or numbers."""
    with located("the grid"):
        if isinstance(grid, str) and ":" in grid:
            parts = [read_number(part) for part in grid.split(":")]
            if len(parts) != 3 or parts[2] % 1 or not 1 <= parts[2] <= MOST_POINTS:
                raise InputError(
                    f"expected FIRST:LAST:COUNT with 1 to {MOST_POINTS:,} points, as in 0.1:10:100."
                )
            return np.linspace(parts[0], parts[1], int(parts[2])).tolist()
        values = [
            read_number(v)
            for v in (grid.split(",") if isinstance(grid, str) else np.ravel(grid).tolist())
        ]
        if not values:
            raise InputError("it is empty. Give at least one value.")
    return values


def run_sweep(
    study: Study,
    over: str,
    grid: Sequence[float],
    request: Request,
    reference: Reference,
    samples: int,
    seed: int,
    execution: Execution,
) -> dict[str, Any]:
    study, name = _with_parameter(study, over)
    if not reference:  # The method is chosen in the middle of the grid.
        study = study.with_tables(with_settings(study.tables, {name: sorted(grid)[len(grid) // 2]}))
    estimation, reports = Estimation(study, request, reference), list[dict[str, Any]]()
    with study.locating(), own_errors():
        whole_number("samples", samples, 2)
        whole_number("seed", seed, 0)
        try:
            for compiled, run in groupby(
                grid, lambda value: estimation.runner.covering({name: value})[0]
            ):
                values = list(run)

                def progress(
                    share: float, done: int = len(reports), count: int = len(values)
                ) -> None:
                    if execution.progress:
                        execution.progress((done + share * count) / len(grid))

                found = _reports(
                    estimation,
                    compiled,
                    name,
                    values,
                    samples,
                    seed,
                    replace(execution, progress=progress),
                )
                for report in found:
                    reports.append(estimation.finished(report))
                if reports[-1].get("interrupted"):
                    break
        except KeyboardInterrupt:
            if not (execution.interruptible and reports):
                raise
            reports[-1]["interrupted"] = True
    return _joined(name, grid, reports, execution.confidence)


def _with_parameter(study: Study, over: str) -> tuple[Study, str]:
    """A constant that is swept becomes a parameter."""
    constants = dict(study.tables.get("constants", {}))
    key = next((key for key in constants if canonical_name(str(key)) == canonical_name(over)), None)
    if key is not None:
        parameters = {**study.tables.get("parameters", {}), key: constants.pop(key)}
        study = study.with_tables(
            {**study.tables, "constants": constants, "parameters": parameters}
        )
    with study.locating():
        name, *others = selected("parameter", over, study.values)
        if others:
            raise InputError(f"{over} is a vector. Sweep one component, such as {name}.")
    return study, name


def _reports(
    estimation: Estimation,
    compiled: Compiled,
    name: str,
    values: Sequence[float],
    samples: int,
    seed: int,
    execution: Execution,
) -> Iterator[dict[str, Any]]:
    defaults, report_share = estimation.runner.defaults, execution.progress
    assert report_share is not None
    found = None
    if len(values) > 1 and _broadcasts(compiled.program, name):
        compiled = Compiled(replace(compiled.program, grid=True))
        experiment = compiled.simulation.experiments[0]
        # Reweighting evaluates the payoff once, so all its points go through together.
        rows = len(values) if estimation.reference else min(_ROWS, len(values))
        grid = list({**defaults, name: np.array(values)}.values())
        # If some point is refused, each is run apart, and `auto` can give that one another method.
        with suppress(NotApplicableError), own_errors(), letting_others_in():
            with np.errstate(all="ignore"), Collecting():
                job = experiment.prepare_grid(grid, samples, seed, rows)
            found = compiled.totals([job], execution)
    if found is None:
        single = execution.for_part
        for number, value in enumerate(values, start=1):
            yield estimation.runner.run({name: value}, samples, seed, single)
            report_share(number / len(values))
        return
    (total,), share = found
    for index, value in enumerate(values):
        point = job | {"values": list({**defaults, name: value}.values())}
        report = compiled.simulation.report(
            [point], [experiment.at_point(total, index)], execution.confidence
        )
        yield report | (
            {"interrupted": True, "samples": round(share * samples)} if share < 1 else {}
        )


def _broadcasts(program: Program, name: str) -> bool:
    """Whether a column of values may stand for the parameter, with the draws and paths shared."""
    model, options = program.model, program.options
    if model.has_arrays or model.data or any(e.model is not model for e in program.entries):
        return False
    symbol, process = next(p for p in model.parameters if p.name == name), model.process
    estimators = [estimator for entry in program.entries for estimator in entry.estimators]
    if (
        options.sampler != "random"
        or options.backend != "numpy"
        or any(e.trace for e in estimators)
    ):
        return False
    if process is not None:
        paths = [process.stop, *map(drawn, model.variables)]
        paths += [e for state in process.needed_for(paths) for e in (state.start, state.next)]
        branches = any(change.branches for e in estimators for change in e.changes)
        if process.steady or branches or symbol in symbols_of_all(paths):
            return False
    moving = {symbol, *descendants(model.variables, symbol)}
    formulas = [
        *map(drawn, model.variables),
        *(e for x in estimators for e in (x.term, *x.controls)),
        *(check.condition for x in estimators for check in (*x.checks, *x.step_checks)),
    ]
    return not any(_is_scalar_only(node, moving) for node in nodes(formulas))


def _is_scalar_only(node: sp.Expr, moving: set[sp.Symbol]) -> bool:
    if isinstance(node, FamilyCall):  # These may be tabulated, for one set of arguments at a time.
        tabulated = not node.function.startswith(("pdf", "logpdf", "weight"))
        # The first argument is x or a level, but for the Hahn-Jordan split.
        args = node.args if node.function.startswith("hahn") else node.args[1:]
        return tabulated and bool(moving & symbols_of_all(args))
    scalar_only = isinstance(node, Random | PythonCall | root | sign_change)
    return scalar_only and bool(moving & symbols_in(node))


def _with_places(found: Sequence[tuple[float, str]], name: str, points: int) -> str:
    """One warning for all the values that gave it, which says where unless all `points` did."""
    value, warning = found[0]
    if len(found) >= points:
        return warning
    others = f" and {len(found) - 1} more" if len(found) > 1 else ""
    return f"{warning} (at {name} = {value:g}{others})"


def _joined(
    name: str, grid: Sequence[float], reports: Sequence[Mapping[str, Any]], confidence: float
) -> dict[str, Any]:
    # By Bonferroni's inequality, bands this wide hold at all the points at once.
    level = 1 - (1 - confidence) / (2 * len(grid))
    freedom = reports[0].get("degrees_of_freedom")
    reach = float(special.stdtrit(freedom, level) if freedom else special.ndtri(level))
    points, warnings = [], dict[str, list[tuple[float, str]]]()
    for value, report in zip(grid, reports, strict=False):
        for output in report["outputs"].values():
            for entry in (output, *output["gradient"].values()):
                entry["band"] = [
                    entry["value"] + side * reach * entry["stderr"] for side in (-1, 1)
                ]
        extras = {key: report[key] for key in ("effective_sample_size",) if key in report}
        points.append({"parameters": {name: value}, "outputs": report["outputs"], **extras})
        for warning in report["warnings"]:
            warnings.setdefault(re.sub(r"\b\d+\b", "", warning), []).append((value, warning))
    listed = [_with_places(found, name, len(grid)) for found in warnings.values()]
    last = {
        key: value
        for key, value in reports[-1].items()
        if key not in ("outputs", "effective_sample_size")
    }
    if last.get("interrupted"):
        listed.insert(0, f"interrupted, with {len(points)} of {len(grid)} points")
    return last | {
        "warnings": listed,
        "over": name,
        "grid": list(grid[: len(points)]),
        "points": points,
    }
