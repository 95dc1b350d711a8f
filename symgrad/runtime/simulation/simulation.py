"""Estimate a model's outputs and gradients."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from symgrad.runtime.arrays.components import (
    as_argument,
    by_component,
    component_names,
    gathered,
    whole_parameter,
)
from symgrad.runtime.base import Array
from symgrad.runtime.doubts import Collecting
from symgrad.runtime.laws.gradient import unescaped
from symgrad.runtime.simulation.cautions import Caution
from symgrad.runtime.simulation.experiment import Experiment, Job, chunk_count
from symgrad.runtime.simulation.moments import FEW_TERMS, Moments, whole_number
from symgrad.runtime.simulation.summary import Reading, Summary, estimate_of, with_interval

HALVES_LIMIT = 5  # Standard errors.

UNSEEN_SWAPS = (
    "the output is non-zero so seldom that some input's part of the gradient may not have shown"
)
UNSEEN_WEIGHT = (
    "a weight of mean 0 averages far from 0, so outcomes too rare for this run carry much of it, "
    "and the estimate cannot be trusted. Use mvd, or auto"
)


class Simulation:
    """`box` has the open ranges of the parameters for which the analysis holds.

    `wanted` names the components of arrays to report, if not all. `data` has the model's arrays.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        box: Mapping[str, tuple[float, float]],
        experiments: Sequence[Experiment],
        cautions: Sequence[Caution] = (),
        wanted: Collection[str] | None = None,
        data: Any = None,
    ) -> None:
        self.defaults, self.experiments = by_component(parameters), experiments
        self.arrays = {name: np.array(value) for name, value in parameters.items()}
        self.box = {
            name: ends
            for key, ends in box.items()
            for name in component_names(key, self.arrays[key].shape)
        }
        self.cautions, self.data = cautions, data
        self.wanted = set(self.defaults if wanted is None else wanted)

    def values_of(self, params: Mapping[str, Any] | None) -> dict[str, float]:
        values = dict(self.defaults)
        for key, value in (params or {}).items():
            name = key if key in values else unescaped(key, self.arrays)
            if name not in values:
                whole = whole_parameter(name, value, values)
                if not whole:
                    raise ValueError(
                        f"unknown parameter {key!r}. Choose among {list(self.arrays)}."
                    )
                values |= whole
            elif isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"{name} must be one finite number, not {value!r}.")
            else:
                values[name] = float(value)
        return values

    def outside(self, values: Mapping[str, float]) -> list[str]:
        return [name for name, (low, high) in self.box.items() if not low < values[name] < high]

    def arguments(self, values: Mapping[str, float], data: Any = None) -> list[Array]:
        """The parameters and the data, as a kernel takes them."""
        found = [
            as_argument(gathered(name, like, values)) if like.ndim else values[name]
            for name, like in self.arrays.items()
        ]
        return found + self.data.arguments(data) if self.data else found

    def prepare(
        self,
        params: Mapping[str, Any] | None,
        samples: int,
        seed: int,
        budget: float = np.inf,
        data: Any = None,
    ) -> list[Job]:
        samples, seed = whole_number("samples", samples, 2), whole_number("seed", seed, 0)
        values = self.values_of(params)
        arguments = self.arguments(values, data)
        with np.errstate(all="ignore"), Collecting():  # Pilots warn of nothing that the run won't.
            for name in self.outside(values):
                # A value that no law allows is the better complaint.
                self.experiments[0].prepare(arguments, 2, seed)
                raise ValueError(
                    f"{name} = {values[name]:g} is outside {self.box[name]}, where this estimator "
                    f"is known to be valid. Generate it again with --set {name}={values[name]:g}."
                )
            return [e.prepare(arguments, samples, seed, budget) for e in self.experiments]

    def summary(self, index: int, job: Job, number: int) -> Summary:
        with np.errstate(all="ignore"), Collecting() as doubts:
            found = self.experiments[index].summary(job, number)
        return found._replace(inaccuracies=frozenset(doubts)) if doubts else found

    def summaries(self, index: int, job: Job, numbers: Sequence[int]) -> list[tuple[Any, ...]]:
        """As plain tuples, which any process can read."""
        found = [self.summary(index, job, number) for number in numbers]
        return [
            tuple([*map(tuple, field)] if isinstance(field, list) else field for field in summary)
            for summary in found
        ]

    def merged(self, total: Summary, plain: Sequence[Any]) -> Summary:
        fields: Any = ([*map(Moments._make, f)] if isinstance(f, list) else f for f in plain)
        return total.merged(Summary(*fields))

    def estimate(
        self, params: Mapping[str, Any] | None, samples: int, seed: int, data: Any = None
    ) -> dict[str, Any]:
        jobs, totals = self.prepare(params, samples, seed, data=data), []
        with np.errstate(all="ignore"):
            for index, job in enumerate(jobs):
                totals.append(Summary())
                for number in range(chunk_count(job)):
                    totals[-1] = totals[-1].merged(self.summary(index, job, number))
        return self.report(jobs, totals)

    def report(
        self, jobs: Sequence[Job], totals: Sequence[Summary], confidence: float = 0.95
    ) -> dict[str, Any]:
        return self.findings(jobs, totals, confidence)[0]

    def findings(
        self, jobs: Sequence[Job], totals: Sequence[Summary], confidence: float = 0.95
    ) -> tuple[dict[str, Any], list[Caution]]:
        """The report, and its warnings as records."""
        outputs: dict[str, Any] = {}
        extras: dict[str, float] = {}
        seldom: set[str] = set()  # The outputs that are non-zero in too few samples.
        cautions: dict[object, Caution] = {caution: caution for caution in self.cautions}
        for experiment, job, total in zip(self.experiments, jobs, totals, strict=True):
            warnings = experiment.warnings(total)
            cautions |= {
                text: Caution("guard", text) for text, column in warnings if column is None
            }
            for text in sorted(total.inaccuracies)[:3]:
                cautions[text] = Caution("note", text)
            if not total.moments:
                continue
            unseen = {column: text for text, column in reversed(warnings)}
            widened, size = experiment.with_shared_errors(total, job), experiment.normal_size(total)
            if size != total.moments[0].size:
                extras["degrees_of_freedom"] = size - 1
            for reading in experiment.readings:
                name = reading.component[0] if reading.component else reading.parameter
                if name and name not in self.wanted:
                    continue
                value, stderr = estimate_of(reading, widened, job["values"])
                entry = with_interval(value, stderr, size, confidence)
                output = outputs.setdefault(reading.output, {})
                if reading.parameter:
                    entry |= {"method": reading.method, **(reading.details or {})}
                    output.setdefault("gradient", {})[name] = entry
                else:
                    output |= entry
                doubts = list(doubts_about(reading, experiment, job, total, value))
                missed = [unseen[column] for column in reading.columns if column in unseen]
                if missed and not any(doubt.kind == "few terms" for doubt in doubts):
                    doubts.append(Caution("few terms", missed[0]))
                if not reading.parameter and any(doubt.kind == "few terms" for doubt in doubts):
                    seldom.add(reading.output)
                elif reading.output in seldom and "mvd" in reading.method and not doubts:
                    doubts.append(Caution("few terms", UNSEEN_SWAPS))
                for doubt in doubts:
                    add_caution(cautions, doubt, reading)
        for output in outputs.values():
            found = output.pop("gradient", {})
            output["gradient"] = {name: found[name] for name in self.defaults if name in found}
        report = {
            "format": 1,
            "samples": jobs[0]["samples"],
            "seed": jobs[0]["seed"],
            "warnings": list(dict.fromkeys(caution.message for caution in cautions.values())),
            "outputs": outputs,
            **extras,
        }
        return report, list(cautions.values())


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
) -> Iterator[Caution]:
    for column in reading.columns:
        moments = (total.terms or total.moments)[column]
        if column in experiment.fixed and not moments.nonfinite:
            continue
        doubts = moments.doubts()
        if doubts and reading.advice and moments.nonzero >= FEW_TERMS:
            doubts = [doubts[0]._replace(text=f"{doubts[0].text}. {reading.advice}")]
        if not doubts and not reading.parameter and moments.squares == 0 and not reading.formula:
            text = f"all {moments.size} samples are equal, so any rarer outcome has been missed"
            doubts = [Caution("constant", text)]
        # Had the run met the outcomes that its pilot lacks, its terms would vary far more.
        if not doubts and moments.variance < 10 * job["lopsided"].get(column, 0):
            doubts = [Caution("few terms", UNSEEN_WEIGHT)]
        yield from doubts
    if "lengths" in job:
        yield from (Caution("unsettled", doubt) for doubt in window_doubts(job, total))
    if reading.formula and not np.isfinite(value):
        yield Caution("not finite", "its formula is not finite at the estimated means")


def add_caution(cautions: dict[object, Caution], doubt: Caution, reading: Reading) -> None:
    """The components of an array share one warning of each kind."""
    doubt = doubt._replace(output=reading.output, parameter=reading.parameter)
    if not reading.component:
        cautions[doubt] = doubt
        return
    key = (doubt.kind, reading.output, reading.parameter)
    known = cautions.get(key, doubt)
    if known.components[-1:] != reading.component[:1]:
        cautions[key] = known._replace(components=(*known.components, reading.component[0]))
