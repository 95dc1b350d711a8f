"""Check a model's second derivatives against differences: of its means as written, and of its
gradients. The first owes nothing to any estimator, and the second is far sharper."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from symgrad.applications.estimation import Estimation
from symgrad.checking.as_written.obstacles import BeyondReference
from symgrad.checking.as_written.simulation import ReferenceSimulation, Run, jackknife
from symgrad.checking.verify.checks import STANDARD_ERRORS, Check, statistical, undecided
from symgrad.checking.verify.differences import UNSEEN_JUMPS, Estimate
from symgrad.errors import NotApplicableError, SymgradError
from symgrad.run.compiled import Execution
from symgrad.run.planning import Names, Request, selected
from symgrad.run.study import Study
from symgrad.runtime.base import Array

_STEPS = (0.08, 0.02, 0.005)  # Relative. A shorter one is taken where the longer leaves a domain.


def second_order_checks(
    study: Study, simulation: ReferenceSimulation, wrt: Names, samples: int, seed: int
) -> Iterator[Check]:
    names = selected("parameter", wrt, study.values)
    references = _References(study, simulation, wrt, samples, seed)
    for output in study.model.outputs:
        try:
            estimation = Estimation(study, Request(outputs=output, wrt=wrt, order=2))
            report = estimation.run({}, samples, seed + 1, Execution())
        except NotApplicableError as refusal:
            yield Check(f"{output}: hessian", "", None, note=" ".join(str(refusal).split()))
            continue
        for p, q in combinations_with_replacement(names, 2):
            entry = report["outputs"][output]["hessian"][p][q]
            doubts = [w for w in report["warnings"] if w.startswith(f"d {output}/d ")]
            for label, reference in (
                ("second differences", references.of_means),
                ("differences of gradients", references.of_gradients),
            ):
                name = f"{output}: {entry['method']} against {label}"
                try:
                    yield _against(name, f"{p}, {q}", entry, reference(output, p, q), doubts)
                except BeyondReference as obstacle:
                    yield undecided(name, f"{p}, {q}", f"the reference has no value: {obstacle}")


def _against(
    name: str, pair: str, entry: Mapping[str, Any], other: Estimate, doubts: list[str]
) -> Check:
    joint = math.hypot(entry["stderr"], other.stderr)
    check = statistical(name, pair, entry["value"], other.value, joint)
    note = f"{entry['value']:.6g} against {other.value:.6g}"
    if not check.passed and doubts:
        return undecided(name, pair, f"{note}, but {doubts[0]}")
    if entry["value"]:
        note += f"; a bias over {STANDARD_ERRORS * joint / abs(entry['value']):.1%} would show"
    return replace(check, note=note)


class _References:
    """Second derivatives by differences at a step and at half of it, whose gap counts as error."""

    def __init__(
        self, study: Study, simulation: ReferenceSimulation, wrt: Names, samples: int, seed: int
    ) -> None:
        self.values, self.samples, self.seed = study.values, samples, seed
        self.run = cache(lambda *shifts: simulation.run(list(self.shifted(*shifts).values())))
        first = cache(lambda output: Estimation(study, Request(outputs=output, wrt=wrt)))
        self.report = cache(
            lambda output, shift, seed: first(output).run(
                self.shifted(shift), samples // 8 + 2, seed, Execution()
            )
        )

    def size(self, name: str) -> float:
        return abs(self.values[name]) or 1.0

    def shifted(self, *shifts: tuple[str, float]) -> dict[str, float]:
        values = dict(self.values)
        for name, shift in shifts:
            values[name] += shift * self.size(name)
        return values

    def of_means(self, output: str, p: str, q: str) -> Estimate:
        def difference(step: float) -> tuple[Array, float]:
            signs = list(product((1, -1), repeat=2))
            runs: list[Run] = [self.run((p, a * step), (q, b * step)) for a, b in signs]
            means = [run.means[output] for run in runs]
            area = 4 * step**2 * self.size(p) * self.size(q)
            total = sum(a * b * m.replicates for (a, b), m in zip(signs, means, strict=True))
            if not np.isfinite(total).all():
                raise BeyondReference("the output is not finite in some of its samples")
            rounding = 1e-12 * abs(means[0].replicates.mean())
            blur = UNSEEN_JUMPS * max(mean.grain for mean in means) + rounding
            return total / area, blur / area

        obstacle = BeyondReference("no step fits the laws' domains")
        for step in _STEPS:
            try:
                (wide, _), (narrow, blur) = difference(step), difference(step / 2)
            except BeyondReference as error:
                obstacle = error
                continue
            return _with_step_error(*jackknife(narrow), jackknife(narrow - wide)[0], blur)
        raise obstacle

    def of_gradients(self, output: str, p: str, q: str) -> Estimate:
        """Eight runs with seeds of their own give its standard error."""

        def difference(step: float, seed: int) -> float:
            reports = (self.report(output, (q, side * step), seed) for side in (1, -1))
            up, down = (report["outputs"][output]["gradient"][p]["value"] for report in reports)
            return (up - down) / (2 * step * self.size(q))

        seeds = range(self.seed + 2, self.seed + 10)
        for step in _STEPS:
            try:
                wide, narrow = np.array(
                    [[difference(h, s) for s in seeds] for h in (step, step / 2)]
                )
            except SymgradError:
                continue
            # Student's law with seven degrees of freedom is about three times as wide so far out.
            stderr = 3 * np.std(narrow, ddof=1) / math.sqrt(len(seeds))
            own = self.report(output, (q, step), seeds[0])["outputs"][output]
            rounding = 1e-10 * abs(own["value"]) / (self.size(p) * self.size(q))
            return _with_step_error(narrow.mean(), stderr, (narrow - wide).mean(), rounding)
        raise BeyondReference("no step fits the laws' domains")


def _with_step_error(narrow: float, stderr: float, gap: float, blur: float) -> Estimate:
    return Estimate(narrow, math.hypot(stderr, gap / 2, blur, 1e-4 * narrow))
