"""Experiments whose draws, paths and moments are compiled."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symgrad.runtime.base import Array, BiasedMethodError, Formula, Values
from symgrad.runtime.compiled.draws import CompiledStreams
from symgrad.runtime.compiled.jit import jitted
from symgrad.runtime.paths.halves import halves_by_rerun
from symgrad.runtime.random.streams import Streams, Watch
from symgrad.runtime.simulation.array_experiment import ArrayExperiment
from symgrad.runtime.simulation.experiment import Experiment, Job
from symgrad.runtime.simulation.moments import Moments, moments_of
from symgrad.runtime.simulation.summary import Summary


class CompiledPaths:
    """Called like a kernel's sampler. `paths` is the process in NumPy, to find a warm-up."""

    def __init__(
        self,
        watch: Watch,
        loop: Formula,
        width: int,
        labels: Sequence[str],
        constants: Values,
        paths: Any = None,
    ) -> None:
        self.watch, self.loop, self.width = watch, loop, width
        self.labels, self.constants = labels, constants
        self.paths = paths

    def __call__(self, streams: Streams, size: int) -> Array:
        # Rows a power of 2 apart would compete for the same lines of the cache.
        columns = np.empty((self.width, size + 40))
        failed = np.zeros(len(self.watch.checks), dtype=np.int64)
        generators = [streams.main, *map(streams.named, self.labels)]
        state = tuple(streams.main.bit_generator.random_raw(4))
        steps = jitted(self.loop)(size, columns, failed, state, *generators, *self.constants)
        for index in np.flatnonzero(failed).tolist():
            self.watch.record(index, failed[index], max(size, steps))
        if steps < 0:
            raise BiasedMethodError(
                f"a path has not stopped at the limit of {-steps:,} steps. The process may be "
                "unstable, or never stop or return to its start: check it, or raise the limit "
                "with --max-steps."
            )
        self.watch.steps += steps
        return [row[:size] for row in columns]


def looped_moments(terms: Array) -> tuple[float, float, float, int]:
    total, nonzero, squares, fourths = 0.0, 0, 0.0, 0.0
    for i in range(terms.size):
        total += terms[i]
        nonzero += terms[i] != 0
    mean = total / terms.size
    for i in range(terms.size):
        square = (terms[i] - mean) * (terms[i] - mean)
        squares += square
        fourths += square * square
    return mean, squares, fourths, nonzero


def compiled_moments(terms: Array, size: int) -> Moments:
    if np.ndim(terms) == 0:
        return moments_of(terms, size)
    mean, *sums = jitted(looped_moments, True)(terms)
    nonfinite = 0 if math.isfinite(mean) else size - int(np.isfinite(terms).sum())
    return Moments._make([size, mean, *sums, nonfinite])


class NumbaExperiment(Experiment):
    streams_type = CompiledStreams

    def of_block(self, raw: Sequence[Array], job: Job, size: int) -> Summary:
        if self.joint:
            return super().of_block(raw, job, size)
        return Summary([compiled_moments(terms, size) for terms in self.columns(raw, job)])


class NumbaPathExperiment(NumbaExperiment):
    """Its kernel gives `CompiledPaths`."""

    def measure_chains(self, sample: Any, job: Job, number: int, size: int) -> Summary:
        halves = halves_by_rerun(self.bound, job, number, size)
        return self.measure(sample, job, number, size)._replace(halves=halves)


class NumbaArrayExperiment(ArrayExperiment):
    streams_type = CompiledStreams
