"""Projected stochastic approximation with averaging.

It works in the unit box. Steps that follow the gradient's sign find the neighbourhood of the
optimum, whatever the output's scale. The curvature there then scales the steps whose points are
averaged (Polyak and Juditsky, "Acceleration of Stochastic Approximation by Averaging", 1992).
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from symgrad.applications.estimation import Estimation
from symgrad.errors import InputError, located
from symgrad.families.declare.parameters import read_number
from symgrad.models.reading.declared_values import with_settings
from symgrad.run.compiled import Execution, own_errors
from symgrad.run.planning import Request, selected, targets
from symgrad.run.study import Study
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.moments import whole_number

SEARCH_STEPS, AVERAGED_STEPS = 60, 60
FEWEST_SAMPLES = 10_000
PRECISION = 0.02  # An optimum counts as found if it is known to within this share of the bounds.
_MARGIN = 1e-7  # A bound may be the end of a law's domain.


def read_bounds(bounds: Mapping[Any, Any], study: Study) -> dict[str, tuple[float, float]]:
    found: dict[str, tuple[float, float]] = {}
    for key, ends in bounds.items():
        with located(f"bounds of {key}"):
            parts = ends.split(":") if isinstance(ends, str) else np.ravel(ends).tolist()
            values = [read_number(part) for part in parts]
            if len(values) != 2 or not values[0] < values[1]:
                raise InputError("expected LOW:HIGH with the lower first, as in theta=1:30.")
        found |= dict.fromkeys(
            selected("parameter", str(key), study.values), (values[0], values[1])
        )
    if not found:
        raise InputError("no bounds are given. Name each parameter to vary, as in theta=1:30.")
    return found


class _Search:
    def __init__(
        self,
        study: Study,
        request: Request,
        bounds: Mapping[str, tuple[float, float]],
        sign: int,
        seed: int,
        execution: Execution,
    ) -> None:
        self.names, self.sign, self.seed, self.execution = list(bounds), sign, seed, execution
        self.low, high = np.array(list(bounds.values())).T
        self.width = high - self.low
        start = (np.array([study.values[name] for name in bounds]) - self.low) / self.width
        self.path = [np.where((start > 0) & (start < 1), start, 0.5)]
        study = study.with_tables(with_settings(study.tables, self.parameters(self.path[0])))
        self.estimation = Estimation(study, replace(request, wrt=self.names))

    def parameters(self, point: Array, margin: float = _MARGIN) -> dict[str, float]:
        values = self.low + self.width * np.clip(point, margin, 1 - margin)
        return dict(zip(self.names, values.tolist(), strict=True))

    def report(self, point: Array, samples: int, stream: int) -> dict[str, Any]:
        execution = self.execution.for_part
        return self.estimation.run(
            self.parameters(point), samples, self.seed + (stream << 64), execution
        )

    def slope(self, point: Array, samples: int, stream: int) -> tuple[Array, Array]:
        return self.read(self.report(point, samples, stream))

    def read(self, report: Mapping[str, Any]) -> tuple[Array, Array]:
        """The gradient of the objective to minimise, in the unit box, with its standard error."""
        (output,) = report["outputs"].values()
        entries = [output["gradient"][name] for name in self.names]
        slope, error = (
            np.array([e[key] for e in entries]) * self.width for key in ("value", "stderr")
        )
        return self.sign * np.nan_to_num(slope, posinf=0, neginf=0), error

    def move(self, step: Array) -> None:
        self.path.append(np.clip(self.path[-1] - step, 0, 1))
        if self.execution.progress:
            self.execution.progress(len(self.path) / (SEARCH_STEPS + AVERAGED_STEPS + 20))

    def approach(self, samples: int) -> None:
        """Step against the gradient's sign. A step shrinks when that flips, and else grows."""
        lengths, before = np.full(len(self.names), 0.1), np.zeros(len(self.names))
        for _ in range(SEARCH_STEPS):
            signs = np.sign(self.slope(self.path[-1], samples, len(self.path))[0])
            lengths = np.clip(lengths * np.where(signs * before < 0, 0.6, 1.15), 1e-9, 0.2)
            self.move(signs * lengths)
            before = signs

    def curvature(self, point: Array, samples: int) -> Array:
        """The Hessian, from differences of the gradient on common samples, made definite."""
        columns = []
        wander = np.std(self.path[-SEARCH_STEPS // 4 :], axis=0)
        scale = np.abs(self.low + self.width * point) / self.width
        for unit, reach in zip(
            np.eye(len(point)),
            np.clip(np.maximum(3 * wander, 0.05 * np.minimum(scale, 1)), 1e-6, 0.25),
            strict=True,
        ):
            above, below = (np.clip(point + side * reach * unit, 0, 1) for side in (1, -1))
            rise = self.slope(above, samples, 1000)[0] - self.slope(below, samples, 1000)[0]
            columns.append(rise / (above - below).sum())
        values, vectors = np.linalg.eigh((np.array(columns) + np.array(columns).T) / 2)
        values = np.maximum(np.abs(values), 1e-6 * np.abs(values).max() + 1e-300)
        return vectors * values @ vectors.T

    def average(self, curvature: Array, samples: int) -> None:
        """The steps whose points are averaged: x -= inverse(curvature) * gradient / n^0.6."""
        for count in range(1, AVERAGED_STEPS + 1):
            slope = self.slope(self.path[-1], samples, len(self.path))[0]
            step = _newton(curvature, self.path[-1], slope) / count**0.6
            self.move(step / max(np.abs(step).max() / 0.1, 1))


def _free(point: Array, slope: Array) -> Array:
    """The coordinates that are not pressed against a bound."""
    return ~(((point <= 0) & (slope > 0)) | ((point >= 1) & (slope < 0)))


def _newton(curvature: Array, point: Array, slope: Array) -> Array:
    free, step = _free(point, slope), np.zeros(len(point))
    step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
    return step


def run_optimization(
    study: Study,
    request: Request,
    bounds: Mapping[Any, Any],
    maximize: bool,
    samples: int,
    seed: int,
    execution: Execution,
) -> dict[str, Any]:
    with study.locating(), own_errors():
        samples = whole_number("samples", samples, FEWEST_SAMPLES)
        seed = whole_number("seed", seed, 0)
        limits, outputs = read_bounds(bounds, study), targets(study.model, request)[0]
        if len(outputs) != 1:
            raise InputError(f"choose the output to optimise with --output: {', '.join(outputs)}.")
    search = _Search(study, request, limits, -1 if maximize else 1, seed, execution)
    curvature = None
    endings = [KeyboardInterrupt] if execution.interruptible else []
    # An eighth of the samples each for the search, the curvature and the last estimate.
    with contextlib.suppress(*endings):
        search.approach(samples // (8 * SEARCH_STEPS))
        search.path.append(np.mean(search.path[-SEARCH_STEPS // 6 :], axis=0))
        found = search.curvature(search.path[-1], samples // (16 * len(limits)))
        search.average(found, samples * 5 // (8 * AVERAGED_STEPS))
        curvature = found
    if curvature is None:  # Interrupted.
        point, final_samples = search.path[-1], samples // 200
    else:
        point, final_samples = (
            np.mean(search.path[-AVERAGED_STEPS * 5 // 6 :], axis=0),
            samples // 8,
        )
    report = search.report(point, final_samples, 0)
    verdict = _verdict(search, report, point, curvature)
    return (
        report
        | verdict
        | {
            "samples": samples,
            "seed": seed,
            "parameters": search.parameters(point, 0),
            "path": [search.parameters(step, 0) for step in search.path],
        }
    )


def _verdict(
    search: _Search, report: Mapping[str, Any], point: Array, curvature: Array | None
) -> dict[str, Any]:
    if curvature is None:
        return {
            "converged": False,
            "interrupted": True,
            "warnings": ["interrupted", *report["warnings"]],
        }
    slope, error = search.read(report)
    free, spread = _free(point, slope), np.zeros(len(point))
    # The average rests on about four times the samples of this last estimate.
    inverse = np.linalg.inv(curvature[np.ix_(free, free)])
    with np.errstate(all="ignore"):
        spread[free] = np.sqrt(inverse**2 @ error[free] ** 2) / 2
    remaining = np.abs(_newton(curvature, point, slope))
    level = (remaining <= 8 * spread + 1e-4) | ~free
    doubts = []
    if not level.all():
        doubts.append("the gradient there is not zero: the optimum is elsewhere, or at a kink")
    elif not np.all(2 * spread <= PRECISION) or (not np.any(slope != 0) and not np.any(error)):
        doubts.append(
            "the output is too flat beside its noise to place the optimum. Use more samples"
        )
    return {
        "converged": not doubts,
        "warnings": [*report["warnings"], *(f"not converged: {doubt}" for doubt in doubts)],
        "parameter_stderr": dict(zip(search.names, (spread * search.width).tolist(), strict=True)),
        "at_bound": [name for name, loose in zip(search.names, free, strict=True) if not loose],
    }
