"""Estimate a model's outputs and gradients."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from symgrad.runtime.laws.gradient import unescaped
from symgrad.runtime.simulation.experiment import Experiment, Job, chunk_count
from symgrad.runtime.simulation.moments import FEW_TERMS, Moments, whole_number
from symgrad.runtime.simulation.summary import Reading, Summary, estimate_of, with_interval

HALVES_LIMIT = 5  # Standard errors.


class Simulation:
    """`box` has the open ranges of the parameters for which the analysis holds."""

    def __init__(
        self,
        defaults: Mapping[str, float],
        box: Mapping[str, tuple[float, float]],
        experiments: Sequence[Experiment],
        cautions: Sequence[str] = (),
    ) -> None:
        self.defaults, self.box = defaults, box
        self.experiments, self.cautions = experiments, cautions

    def values_of(self, params: Mapping[str, float] | None) -> dict[str, float]:
        values = dict(self.defaults)
        for key, value in (params or {}).items():
            name = key if key in values else unescaped(key)
            if name not in values:
                raise ValueError(f"unknown parameter {key!r}. Choose among {list(values)}.")
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"{name} must be one finite number, not {value!r}.")
            values[name] = float(value)
        return values

    def outside(self, values: Mapping[str, float]) -> list[str]:
        return [name for name, (low, high) in self.box.items() if not low < values[name] < high]

    def prepare(
        self, params: Mapping[str, float] | None, samples: int, seed: int, budget: float = np.inf
    ) -> list[Job]:
        samples, seed = whole_number("samples", samples, 2), whole_number("seed", seed, 0)
        values = self.values_of(params)
        with np.errstate(all="ignore"):
            for name in self.outside(values):
                # A value that no law allows is the better complaint.
                self.experiments[0].prepare(list(values.values()), 2, seed)
                raise ValueError(
                    f"{name} = {values[name]:g} is outside {self.box[name]}, where this estimator "
                    f"is known to be valid. Generate it again with --set {name}={values[name]:g}."
                )
            listed = list(values.values())
            return [e.prepare(listed, samples, seed, budget) for e in self.experiments]

    def summaries(self, index: int, job: Job, numbers: Sequence[int]) -> list[tuple[Any, ...]]:
        """As plain tuples, which any process can read."""
        with np.errstate(all="ignore"):
            found = [self.experiments[index].summary(job, number) for number in numbers]
        return [
            tuple([*map(tuple, field)] if isinstance(field, list) else field for field in summary)
            for summary in found
        ]

    def merged(self, total: Summary, plain: Sequence[Any]) -> Summary:
        fields: Any = ([*map(Moments._make, f)] if isinstance(f, list) else f for f in plain)
        return total.merged(Summary(*fields))

    def estimate(
        self, params: Mapping[str, float] | None, samples: int, seed: int
    ) -> dict[str, Any]:
        jobs, totals = self.prepare(params, samples, seed), []
        with np.errstate(all="ignore"):
            for experiment, job in zip(self.experiments, jobs, strict=True):
                totals.append(Summary())
                for number in range(chunk_count(job)):
                    totals[-1] = totals[-1].merged(experiment.summary(job, number))
        return self.report(jobs, totals)

    def report(
        self, jobs: Sequence[Job], totals: Sequence[Summary], confidence: float = 0.95
    ) -> dict[str, Any]:
        outputs: dict[str, Any] = {}
        extras: dict[str, float] = {}
        warnings = list(self.cautions)
        for experiment, job, total in zip(self.experiments, jobs, totals, strict=True):
            warnings += [experiment.checks[index][1] for index in sorted(total.warnings)]
            if not total.moments:
                continue
            widened, size = experiment.with_shared_errors(total, job), experiment.normal_size(total)
            if size != total.moments[0].size:
                extras["degrees_of_freedom"] = size - 1
            for reading in experiment.readings:
                value, stderr = estimate_of(reading, widened, job["values"])
                entry = with_interval(value, stderr, size, confidence)
                output = outputs.setdefault(reading.output, {})
                if reading.parameter:
                    entry |= {"method": reading.method, **(reading.details or {})}
                    output.setdefault("gradient", {})[reading.parameter] = entry
                else:
                    output |= entry | {"gradient": {}}
                warnings += doubts_about(reading, experiment, job, total, value)
        for output in outputs.values():
            found = output.get("gradient", {})
            output["gradient"] = {name: found[name] for name in self.defaults if name in found}
        return {
            "format": 1,
            "samples": jobs[0]["samples"],
            "seed": jobs[0]["seed"],
            "warnings": list(dict.fromkeys(warnings)),
            "outputs": outputs,
            **extras,
        }


def window_doubts(job: Job, total: Summary) -> Iterator[str]:
    yield from job["doubts"]
    changes = zip(total.halves, job["tolerances"], strict=False)  # The states may be unwatched.
    if any(abs(m.mean) > HALVES_LIMIT * m.stderr + tolerance for m, tolerance in changes):
        yield (
            "the two halves of the steps that were averaged differ beyond noise, so the process "
            "has not reached its long run, and the estimate is biased"
        )


def doubts_about(
    reading: Reading, experiment: Experiment, job: Job, total: Summary, value: float
) -> Iterator[str]:
    subject = reading.output + (f", gradient in {reading.parameter}" if reading.parameter else "")
    for column in reading.columns:
        moments = (total.terms or total.moments)[column]
        if column in experiment.fixed and not moments.nonfinite:
            continue
        doubts = moments.doubts()
        if doubts and reading.advice and moments.nonzero >= FEW_TERMS:
            doubts = [f"{doubts[0]}. {reading.advice}"]
        if not doubts and not reading.parameter and moments.squares == 0 and not reading.formula:
            doubts = [f"all {moments.size} samples are equal, so any rarer outcome has been missed"]
        yield from (f"{subject}: {doubt}" for doubt in doubts)
    if "lengths" in job:
        yield from (f"{subject}: {doubt}" for doubt in window_doubts(job, total))
    if reading.formula and not np.isfinite(value):
        yield f"{subject}: its formula is not finite at the estimated means"
