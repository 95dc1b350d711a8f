"""Compare a gradient with differences of the plain output, which owe nothing to the analysis.

A first comparison uses few samples. What it suspects is tried again on many more, and stands
only if neither noise, nor the difference's own bias, nor events too rare for it can explain it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from symgrad.errors import SymgradError
from symgrad.formula.arrays.linear import total
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.switches import Absolute, Less, Where
from symgrad.models.directions import SHIFT, StepDirection, along_generic_direction
from symgrad.models.entries import Analysis, Entry
from symgrad.models.estimators import Options
from symgrad.models.records import expectation_of
from symgrad.run.compiled import Execution, own_errors
from symgrad.run.pilots import PILOT_SEED, Pilot, PilotSlope, pilot_size
from symgrad.runtime.random.streams import Streams
from symgrad.runtime.simulation.moments import chunk_sizes

WIDE, NARROW, NARROWEST = 0.04, 0.01, 0.0025  # Steps, relative to the parameter.
_SUSPECT, _CERTAIN = 3.0, 5.0  # Standard errors.
_LEAST_SHARE = 0.01  # A smaller disagreement is left alone.
_MORE_SAMPLES = 16
# Nanoseconds by the cost model. A costly estimator gets fewer samples.
_FIRST_WORK, _MOST_WORK = 2e7, 2e9
_FINEST = 1e-4  # Steps shrink by about this much at most, where the gradient bends across them.


def audit(
    analysis: Analysis, trials: Mapping[Entry, PilotSlope], options: Options
) -> dict[Entry, str]:
    """The entries that disagree, each with how."""
    disputes: dict[Entry, str] = {}
    # Differences are noisy, and a cheap model can afford more of them in the time of compiling.
    work = sum(trial.work for trial in trials.values())
    more = int(np.clip(_FIRST_WORK / max(work, 1), 1, _MORE_SAMPLES // 2))
    for entry, difference in _differences(analysis, list(trials), options, WIDE, more).items():
        noise = math.hypot(trials[entry].stderr, difference.stderr)
        # If no sample differs at all, a narrower step would not see enough to judge by.
        inconclusive = difference.flagged or (difference.unreliable and not difference.stderr)
        if _differ(trials[entry], difference, _SUSPECT * noise) and not inconclusive:
            first = replace(trials[entry], work=max(trials[entry].work, difference.work / more))
            try:
                complaint = _confirmed(analysis, entry, first, options)
            except (SymgradError, KeyError):  # A step leaves the domain, so nothing can be told.
                continue
            if complaint:
                disputes[entry] = complaint
    return disputes


def _differences(
    analysis: Analysis, entries: Sequence[Entry], options: Options, step: float, multiple: int = 1
) -> dict[Entry, PilotSlope]:
    """A pilot of central differences, for each entry that has one."""
    options = replace(options, step=step, branches=None)
    arrays = [entry for entry in entries if shape_of(entry.wrt)]
    if arrays:  # Each is moved along one direction, in a model of its own.
        found = _differences(
            analysis, [e for e in entries if e not in arrays], options, step, multiple
        )
        for wrt in dict.fromkeys(entry.wrt for entry in arrays):
            scalars = {replace(e, wrt=SHIFT): e for e in arrays if e.wrt == wrt}
            trials = _differences(analysis.along(wrt), list(scalars), options, step, multiple)
            found |= {scalars[entry]: trial for entry, trial in trials.items()}
        return found
    derived = {entry: analysis.entry(entry.output, entry.wrt, "fd", options) for entry in entries}
    usable = {
        entry: fd for entry, fd in derived.items() if isinstance(fd, Entry) and not fd.is_zero
    }
    if not usable:
        return {}
    try:
        listed = Pilot(analysis.model, list(usable.values()), options).run(multiple)
    except SymgradError:
        singly = (
            _differences(analysis, [e], options, step, multiple) for e in usable if len(usable) > 1
        )
        return {entry: trial for found in singly for entry, trial in found.items()}
    return dict(zip(usable, listed, strict=True))


def _differ(first: PilotSlope, second: PilotSlope, allowance: float) -> bool:
    least = _LEAST_SHARE * max(abs(first.value), abs(second.value))
    return abs(first.value - second.value) > allowance + least


def _confirmed(
    analysis: Analysis, entry: Entry, first: PilotSlope, options: Options, scale: float = 1
) -> str:
    """The complaint against a suspect entry if longer runs bear it out, and else ""."""
    more = int(np.clip(_MOST_WORK / first.work, 2, _MORE_SAMPLES))

    def difference(step: float) -> PilotSlope:
        return _differences(analysis, [entry], options, scale * step, more)[entry]

    if (narrow := difference(NARROW)).unreliable:
        return ""
    pilot = Pilot(analysis.model, [entry], options)
    (own,) = pilot.run(more)
    # If only the longer run sees the few samples that carry the gradient, most runs miss them.
    own = first if own.unreliable else own
    if own.unreliable and own.stderr:
        return ""
    value, shape = analysis.model.parameters[entry.wrt], shape_of(entry.wrt)
    step = scale * NARROW * (1 if shape else abs(value) or 1)
    move = step * (pilot.direction(entry).reshape(shape) if shape else 1)
    # A weight sees rare events about 1/step times as often as a difference does.
    weighted = any(c.weight != 0 or c.branches for e in entry.estimators for c in e.changes)
    noise = math.hypot(narrow.stderr, own.stderr * (4 if weighted else 1))
    if not _differ(own, narrow, _CERTAIN * noise):
        return ""
    complaint = (
        f"gave {own.value:.4g} +- {own.stderr:.2g} where differences of the output gave "
        f"{narrow.value:.4g} +- {narrow.stderr:.2g}"
    )
    unseen = math.sqrt(_jump_power(pilot, entry, options, more) / (2 * step * narrow.paths))
    allowance = _CERTAIN * max(noise, unseen) + _rounding(analysis, entry, options) / step
    # The difference is the gradient's mean over the step, whose bend shows in two ways.
    wide = difference(WIDE)
    allowance += max(abs(wide.value - narrow.value) - 2 * narrow.stderr, 0)
    ends = [pilot.run(more, {entry.wrt.name: value + k * move})[0] for k in (-1, 1)]
    bend = abs(ends[0].value + ends[1].value - 2 * own.value)
    bend -= _SUSPECT * math.hypot(ends[0].stderr, ends[1].stderr, 2 * own.stderr)
    if bend > abs(own.value - narrow.value) / 4 and scale > _FINEST:
        close = [pilot.run(more, {entry.wrt.name: value + k * move / 1e4})[0] for k in (-1, 1)]
        if all(not _differ(near, narrow, _SUSPECT * noise) for near in (*close, *ends)):
            return f"{complaint}, as it does itself at values just beside this one"
        return _confirmed(analysis, entry, first, options, scale / 32)
    allowance += max(bend, 0)
    # A step across an atom changes with its length, and one across a density does not.
    narrowest = difference(NARROWEST)
    steady = not _differ(narrowest, narrow, abs(own.value - narrow.value) / 2 + 2 * narrow.stderr)
    return complaint if steady and _differ(own, narrow, allowance) else ""


def _jump_power(pilot: Pilot, entry: Entry, options: Options, more: int) -> float:
    """The mean of |weight| * jump^2. Over twice the step, it is the variance of a difference."""
    model = pilot.model
    with own_errors(), np.errstate(all="ignore"):
        experiment = pilot.compiled.simulation.experiments[0]
        job = pilot.compiled.simulation.prepare(None, pilot_size(model), PILOT_SEED)[0]
        sample, watch = experiment.bound(job)
        streams = Streams(PILOT_SEED)
        for size in chunk_sizes(job["size"], experiment.block):
            sample(streams, size)
    power = watch.jump_power / job["size"]
    if model.process or not model.outputs[entry.output].plain:
        return power
    (estimator,) = entry.estimators
    if estimator.direction is not None:
        estimator = along_generic_direction(estimator, entry.wrt, StepDirection)
        model = replace(model, parameters={**model.parameters, SHIFT: 0.0})
        entry = replace(entry, wrt=SHIFT, model=model)
    terms = (
        total(
            Where(
                Less(0, Absolute(b.weight)), Absolute(b.weight) * (b.plus[0] - b.minus[0]) ** 2, 0
            ),
            b.shape,
        )
        for b in estimator.changes[0].branches
    )
    squared = replace(estimator, term=sp.Add(*terms), controls=(), trace=None)
    (found,) = Pilot(model, [replace(entry, estimators=(squared,))], options).run(more)
    return power + found.value


def _rounding(analysis: Analysis, entry: Entry, options: Options) -> float:
    """The output's rounding error, which a difference divides by its step."""
    model = analysis.model
    size = expectation_of(Absolute(model.outputs[entry.output].quantities[0]))
    compiled = Pilot(replace(model, outputs={"size": size}), (), options).compiled
    report = compiled.run(None, pilot_size(model), PILOT_SEED, Execution())
    return 1e-14 * report["outputs"]["size"]["value"]
