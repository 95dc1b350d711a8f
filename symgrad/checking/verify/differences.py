"""A model's gradients by differences of its means, with a step fitted to each output."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from symgrad.checking.as_written.obstacles import BeyondReference
from symgrad.checking.as_written.simulation import ReferenceSimulation, Run, jackknife
from symgrad.checking.as_written.tally import FEW
from symgrad.checking.verify.checks import STANDARD_ERRORS
from symgrad.runtime.base import Array

_FIRST_STEP = 0.04  # Relative to the parameter.
_TRIES = 16
UNSEEN_JUMPS = 4  # Counted as error, so that seeing none or few is no false certainty.
_INVERSION_ERROR = 1e-4  # Relative. That of the reference's tables, with room to spare.
_ROUNDING = 1e-13


class Estimate(NamedTuple):
    value: float
    stderr: float


class _StepTrial(NamedTuple):
    """The differences at one step."""

    estimate: Estimate
    response: float  # The variance of the change, as a share of the output's own.
    bent: bool  # Whether the mean is clearly not linear across the step.

    @property
    def too_long(self) -> bool:
        return self.bent or self.response > 0.5

    @property
    def is_noisy(self) -> bool:
        """Few samples cross a jump, and a longer step has room to meet more."""
        return self.response < 0.1 and self.estimate.stderr > 0.02 * abs(self.estimate.value)


class Differences:
    """Each of the `directions` in the parameters counts as one more parameter, which is 0."""

    def __init__(self, simulation: ReferenceSimulation, directions: Sequence[Array] = ()) -> None:
        self.simulation, self.directions = simulation, directions
        self.declared = simulation.text.point
        self.point = self.declared + [0.0] * len(directions)
        self.runs: dict[tuple[int, float], Run | None] = {}
        self.steps: dict[tuple[str, int], float] = {}  # Those chosen, by output and parameter.

    @cached_property
    def centre(self) -> Run:
        """The run at the declared values, or just beside them if a parameter of 0 gives 0/0."""
        run = self.simulation.run(self.declared)
        finite = all(np.isfinite(mean.replicates).all() for mean in run.means.values())
        if 0 in self.declared and not finite:
            return self.simulation.run([value or 1e-8 for value in self.declared])
        return run

    def mean(self, output: str) -> Estimate:
        value, stderr = jackknife(self.centre.means[output].replicates)
        if not math.isfinite(value + stderr):
            raise BeyondReference("the output is not finite in some of its samples")
        return Estimate(value, stderr)

    @np.errstate(all="ignore")
    def slope(self, output: str, index: int) -> Estimate:
        """The step shrinks until the mean is near linear, or grows until the samples change."""
        size = abs(self.point[index]) or 1.0
        step, trial = _FIRST_STEP * size, None
        for _ in range(_TRIES):
            trial = self.trial(output, index, step)
            if trial and not trial.too_long:
                break
            step /= 16 if trial is None or trial.response > 0.9 else 4
        else:
            raise BeyondReference("no step for differences fits the laws' domains and the output")
        may_grow = step == _FIRST_STEP * size
        while may_grow and trial.response < 1e-4 and 16 * step <= 2 * _FIRST_STEP:
            longer = self.lengthened(trial, output, index, 16 * step)
            if longer is None:
                break
            trial, step = longer, 16 * step
        if may_grow and trial.is_noisy:
            longer = self.lengthened(trial, output, index, 4 * step)
            if longer and longer.estimate.stderr < trial.estimate.stderr:
                trial, step = longer, 4 * step
        self.steps[output, index] = step
        return trial.estimate

    def lengthened(
        self, shorter: _StepTrial, output: str, index: int, step: float
    ) -> _StepTrial | None:
        """The trial at a longer step, if it is still near linear and agrees with the shorter."""
        longer = self.trial(output, index, step)
        fits = longer and not longer.too_long and _agree(longer.estimate, shorter.estimate)
        return longer if fits else None

    def hidden_slope(self, output: str, index: int) -> float:
        """How much of a gradient may come from events that few samples met, or none."""
        base, jump = self.centre.means[output].replicates.mean(), 0.0
        for key in self.centre.tally.rare:
            if isinstance(key, str):
                if key == output or key not in self.centre.means:
                    return math.inf
                continue
            try:
                other = self.simulation.run(self.declared, key).means[output].replicates.mean()
            except BeyondReference:
                return math.inf
            jump = max(jump, abs(other - base) if math.isfinite(other) else math.inf)
        return FEW * jump / (self.simulation.samples * self.step(output, index))

    def rounding(self, output: str, index: int) -> float:
        """What floats may leave of a gradient of 0, at the scale of this output and parameter."""
        mean = self.centre.means[output]
        size = abs(mean.replicates.mean()) + mean.grain * self.simulation.samples
        floor = _ROUNDING * size * _FIRST_STEP / self.step(output, index)
        return floor if math.isfinite(floor) else 0.0

    def step(self, output: str, index: int) -> float:
        return self.steps.get((output, index), _FIRST_STEP * (abs(self.point[index]) or 1.0))

    def moved(self, output: str, index: int, shift: float) -> Run | None:
        """The run with one parameter shifted, or None if the output has no mean there."""
        if (index, shift) not in self.runs:
            count = len(self.declared)
            way = np.arange(count) == index if index < count else self.directions[index - count]
            point = (self.declared + shift * way).tolist()
            try:
                self.runs[index, shift] = self.simulation.run(point)
            except BeyondReference:
                self.runs[index, shift] = None
        run = self.runs[index, shift]
        return run if run and np.isfinite(run.means[output].replicates).all() else None

    def trial(self, output: str, index: int, step: float) -> _StepTrial | None:
        """Richardson's extrapolation of two differences, one-sided at the edge of a domain."""
        runs, sides = {0: self.centre}, []
        for side in (1, -1):
            far_run = self.moved(output, index, 2 * side * step)
            near_run = far_run and self.moved(output, index, side * step)
            if far_run and near_run:
                runs |= {side: near_run, 2 * side: far_run}
                sides.append(side)
        if not sides or self.point[index] + step / 1e3 == self.point[index]:
            return None
        at = {k: run.means[output].replicates for k, run in runs.items()}
        up, down = sides if len(sides) == 2 else (sides[0], 0)
        width = (up - down) * step
        near, far = ((at[k * up] - at[k * down]) / (k * width) for k in (1, 2))
        value, stderr = jackknife(near + (near - far) / (3 if down else 1))
        gap, gap_error = jackknife(near - far)
        level, spread = jackknife(at[0])
        grain = max(run.means[output].grain for run in runs.values())
        unseen = UNSEEN_JUMPS * grain if self.centre.tally.may_jump else _INVERSION_ERROR * grain
        blur = (unseen * (1 if down else 2) + _ROUNDING * abs(level)) / abs(width)
        kink, kink_error = _kink(at, step) if down else (0.0, 0.0)
        bias = math.hypot(gap, 1.25 * max(kink - kink_error, 0))
        error = math.hypot(stderr, bias / STANDARD_ERRORS, blur, _INVERSION_ERROR * value)
        change = max(jackknife(at[side] - at[0])[1] for side in sides)
        response = (change / spread) ** 2 if spread > _ROUNDING * abs(level) else 0.0
        # A gap that is all there is, as for theta^3 at 0, stays so at any step.
        curved = 2 * abs(value) > abs(gap) > 0.05 * abs(value) + 4 * math.hypot(gap_error, blur)
        curvature = abs((at[2] + at[-2] - 2 * at[0]).mean()) / step if down else 0.0
        kinked = kink > 0.05 * abs(value) + 0.4 * curvature + 4 * math.hypot(kink_error, 4 * blur)
        return _StepTrial(Estimate(value, error), response, curved or kinked)


def _kink(at: Mapping[int, Array], step: float) -> tuple[float, float]:
    """The size of a break in the slope near the centre, which central differences average away.

    Second differences grow with the square of the step where the mean is smooth, and in
    proportion to the step at a kink.
    """
    near, far = (at[k] + at[-k] - 2 * at[0] for k in (1, 2))
    size, stderr = jackknife((4 * near - far) / (2 * step))
    return abs(size), stderr


def _agree(first: Estimate, second: Estimate) -> bool:
    """An estimate of 0 with no error has seen nothing, and contradicts nothing."""
    gap = abs(first.value - second.value)
    return second.stderr == 0 or gap <= 3 * math.hypot(first.stderr, second.stderr)
