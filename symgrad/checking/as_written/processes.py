"""Run a process on a set of paths, to the scope in which its outputs are read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.arrays import Value
from symgrad.checking.as_written.formulas import components, truth
from symgrad.checking.as_written.model_interpreter import ModelInterpreter
from symgrad.checking.as_written.obstacles import BeyondReference, OutsideDomain

STEP_LIMIT = 100_000
_SETTLING_CHAINS = 512


class AveragedSteps(NamedTuple):
    """The steps of a steady state that are averaged: those after `start`, up to `stop`."""

    start: int
    stop: int

    def weight(self, step: int) -> float:
        """Tapered, so that a periodic chain needs no whole number of periods. They sum to 1."""
        length = self.stop - self.start
        return 2 * np.sin(np.pi * (step - self.start - 0.5) / length) ** 2 / length


def run_process(
    start: ModelInterpreter, window: AveragedSteps | None, limit: int = STEP_LIMIT
) -> ModelInterpreter:
    text, size, until = start.text, len(start.paths), start.text.until
    steps = limit if until else window.stop if window else round(start.read(text.process["steps"]))
    fixed = {name: start.name(name) for name in (*text.parameters, *text.constants)}
    inputs = {name: start.name(name) for name in text.inputs}

    def filled(value: Value) -> Value:
        return start.elementwise(lambda x: ar.plain(x) + np.zeros(size), [value])

    final_states = {name: filled(start.name(name)) for name in text.start}
    first = start.on(fixed | inputs | final_states | {"step": np.float64(1)}, start.paths)
    final_sums = [filled(_zero_like(first.value(call.children[0]))) for call in text.sums]
    final_step = np.zeros(size)
    # These hold the paths that are still going.
    live, held, states, sums = np.arange(size), inputs, dict(final_states), final_sums
    for step in range(1, steps + 1):
        known, paths = fixed | held | {"step": np.float64(step)}, start.paths[live]
        old = start.on(known | states, paths)
        states = states | {name: old.value(tree) for name, tree in text.next.items()}
        new = start.on(known | states, paths)
        if window is None or step > window.start:
            add = _adding(window.weight(step) if window else 1.0)
            terms = [new.value(call.children[0]) for call in text.sums]
            sums = start.elementwise(add, [sums, terms])
        if until is None and step < steps:
            continue
        verdict = truth(new.value(until)) if until else 1.0
        if np.any(np.isnan(verdict)):
            raise BeyondReference("the stopping condition is undefined on some paths")
        stops = np.broadcast_to(verdict == 1, live.shape)
        if stops.any():
            final_step[live[stops]] = step
            ending = [[*final_states.values(), final_sums], [*states.values(), sums]]
            start.elementwise(_storing(live, stops), ending)
            if stops.all():
                break
            kept = _keeping(~stops)
            held, states = (
                {name: start.elementwise(kept, [value]) for name, value in table.items()}
                for table in (held, states)
            )
            live, sums = live[~stops], start.elementwise(kept, [sums])
    else:
        raise OutsideDomain(f"some paths do not stop within {limit:,} steps")
    end = start.on(fixed | inputs | final_states | {"step": final_step}, start.paths)
    for call, total in zip(text.sums, final_sums, strict=True):
        divisor = final_step if call.text == "average" and not window else 1.0
        end.calls[id(call)] = start.elementwise(np.divide, [total, divisor])
    return end


def _zero_like(value: Value) -> Value:
    return list(map(_zero_like, value)) if isinstance(value, list) else 0.0


def _adding(weight: float) -> Callable[[Number, Number], Number]:
    return lambda total, term: total + weight * ar.plain(term)


def _storing(live: Number, stops: Number) -> Callable[[Number, Number], None]:
    def store(final: Number, current: Number) -> None:
        final[live[stops]] = np.broadcast_to(ar.plain(current), live.shape)[stops]

    return store


def _keeping(going: Number) -> Callable[[Number], Number]:
    return lambda x: np.broadcast_to(ar.plain(x), going.shape)[going]


def settling_time(scope_on: Callable[[Number], ModelInterpreter]) -> int:
    """Double the time until a window's mean neither drifts from the last nor grows noisier."""

    def means(stop: int) -> Number:
        end = run_process(scope_on(np.arange(_SETTLING_CHAINS)), AveragedSteps(stop // 2, stop))
        return np.array(list(components("", list(end.calls.values())).values()))

    stop, earlier, noise, settled = 32, means(16), 0.0, False
    while stop <= STEP_LIMIT:
        later = means(stop)
        if not np.isfinite(later).all():
            break
        drift, slack = later - earlier, 1e-4 * np.abs(later).mean(axis=1)
        before, noise = noise, drift.std(axis=1)
        level = np.abs(drift.mean(axis=1)) <= 4 * noise / _SETTLING_CHAINS**0.5 + slack
        settled = settled | (level & (noise <= 0.9 * before + slack))
        if stop > 32 and np.all(settled):
            return stop
        stop, earlier = 2 * stop, later
    raise BeyondReference(f"its simulation does not settle within {STEP_LIMIT:,} steps")
