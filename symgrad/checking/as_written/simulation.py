"""The means of a model's outputs at any parameter values, always from the same noise."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.arrays import Value
from symgrad.checking.as_written.formulas import components
from symgrad.checking.as_written.model_interpreter import ModelInterpreter
from symgrad.checking.as_written.model_text import ModelText
from symgrad.checking.as_written.processes import (
    STEP_LIMIT,
    AveragedSteps,
    run_process,
    settling_time,
)
from symgrad.checking.as_written.tally import Tally

BATCHES = 64
_CHUNK, _MOST_NUMBERS = 1 << 15, 1 << 23
_SHORTEST_WINDOW = 256


class SimulatedMean(NamedTuple):
    replicates: Number  # From all batches but one, in turn.
    grain: float  # How far one sample can move it, judging by the range of those seen.


class Run(NamedTuple):
    means: dict[str, SimulatedMean]
    tally: Tally


def jackknife(replicates: Number) -> tuple[float, float]:
    """The value and its standard error."""
    size = np.abs(replicates).max() or 1.0  # Squares of the values may leave the floats.
    return float(replicates.mean()), float(size * (replicates / size).std() * np.sqrt(BATCHES - 1))


class ReferenceSimulation:
    """In a steady state, `samples` counts the steps that are averaged.

    `width` is the size of the largest random array, by which fewer paths are taken at a time.
    """

    def __init__(self, text: ModelText, samples: int, seed: int, width: int = 1) -> None:
        self.text, self.samples, self.seed = text, samples, seed
        self.chunk = max(min(_CHUNK, _MOST_NUMBERS // width), 1)
        self.longest = 0  # The most steps that a path of the first run took.

    def scope(self, point: Sequence[float], paths: Number, tally: Tally) -> ModelInterpreter:
        return ModelInterpreter(self.text, self.text.parameters_at(point), paths, self.seed, tally)

    @cached_property
    def window(self) -> AveragedSteps | None:
        if not self.text.steady:
            return None
        time = settling_time(lambda paths: self.scope(self.text.point, paths, Tally()))
        # Twice as long, since nearby parameters may settle more slowly.
        return AveragedSteps(2 * time, 2 * time + max(2 * time, _SHORTEST_WINDOW))

    @np.errstate(all="ignore")
    def run(self, point: Sequence[float], flipped: int = 0) -> Run:
        """With a condition `flipped`, a few paths show how much the means depend on it."""
        steps = self.window.stop - self.window.start if self.window else 1
        per_batch, tally = max(self.samples // (steps * BATCHES), 1), Tally(flipped)
        per_batch = min(per_batch, 4) if flipped else per_batch
        size = per_batch * BATCHES
        sums: dict[str, Number] = {}
        ranges: dict[str, tuple[float, float]] = {}
        for end in self.chunks(point, size, tally):
            for key, values in self.quantities(end):
                values = np.broadcast_to(values, end.paths.shape)
                sums[key] = sums.get(key, 0) + np.bincount(end.paths % BATCHES, values, BATCHES)
                low, high = ranges.get(key, (np.inf, -np.inf))
                ranges[key] = min(low, values.min()), max(high, values.max())
        means = {
            key: SimulatedMean(
                (total.sum() - total) / (size - per_batch),
                (ranges[key][1] - ranges[key][0]) / (size * np.sqrt(steps)),
            )
            for key, total in sums.items()
        }
        return Run(self.outputs(end, means), tally)

    def chunks(self, point: Sequence[float], size: int, tally: Tally) -> Iterator[ModelInterpreter]:
        # At other parameter values the paths may never stop, which must not take long to see.
        limit = min(20 * self.longest + 100, STEP_LIMIT) if self.longest else STEP_LIMIT
        longest = 0
        for first in range(0, size, self.chunk):
            scope = self.scope(point, np.arange(first, min(first + self.chunk, size)), tally)
            if self.text.process:
                scope = run_process(scope, self.window, limit)
                longest = max(longest, int(scope.values["step"].max()))
            yield scope
        self.longest = self.longest or longest

    def quantities(self, end: ModelInterpreter) -> Iterator[tuple[str, Number]]:
        """All that is averaged over the paths: what `expect` holds, and the plain outputs.

        A mean is a column, whereas samples lie in a row. That tells the two kinds of output apart.
        """
        for number, call in enumerate(self.text.means):
            value = end.calls[id(call)] if self.text.steady else end.value(call.children[0])
            yield from components(str(number), value).items()
            end.calls[id(call)] = end.elementwise(lambda _: np.full((1, 1), np.nan), [value])
        for name in self.text.outputs:
            for key, values in components(name, end.output(name)).items():
                if np.ndim(values) < 2:
                    end.tally.add(key, values)
                    yield key, values

    def outputs(
        self, end: ModelInterpreter, means: dict[str, SimulatedMean]
    ) -> dict[str, SimulatedMean]:
        """`means` has the quantities. Those under `expect` go through the outputs' formulas."""
        if not self.text.means:
            return means
        inner = [key for key in means if key[0].isdigit()]

        def column(key: str, like: Value) -> Value:
            """The replicates, the mean, and the mean with each quantity moved by its grain."""
            if isinstance(like, list):
                return [column(f"{key}[{k}]", item) for k, item in enumerate(like, 1)]
            replicates, grain = means[key]
            moved = [replicates.mean() + grain * (key == other) for other in ("", *inner)]
            return np.concatenate([replicates, moved])[:, None]

        for number, call in enumerate(self.text.means):
            end.calls[id(call)] = column(str(number), end.calls[id(call)])
        found = {}
        for name in self.text.outputs:
            for key, values in components(name, end.output(name)).items():
                if key in means:
                    found[key] = means[key]
                else:
                    shifts = values[BATCHES + 1 :, 0] - values[BATCHES, 0]
                    found[key] = SimulatedMean(values[:BATCHES, 0], np.abs(shifts).sum())
        return found
