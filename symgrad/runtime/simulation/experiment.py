"""One kernel's run: its pilot, its chunks, and what is reported from them."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.random.streams import Check, Streams, Watch
from symgrad.runtime.simulation.moments import CHUNK, MAIN_STREAM, PILOT_STREAM, chunk_sizes
from symgrad.runtime.simulation.summary import (
    Reading,
    Summary,
    best_multiples,
    lacks_rare_outcomes,
    summary_of,
)

Job = dict[str, Any]  # Plain data, which can be sent to a worker.
LARGEST_PILOT = 8192


class Experiment:
    """`kernel` returns each column followed by its controls, of which `controls` has the counts.

    `fixed` lists the columns that are not random. `layout` adapts a job to a process. With `joint`
    the covariances of the columns are kept too.
    """

    block = CHUNK  # Samples at a time.
    streams_type = Streams

    def __init__(
        self,
        kernel: Formula,
        controls: Sequence[int],
        readings: Sequence[Reading],
        fixed: Collection[int],
        checks: Sequence[Check],
        layout: Formula | None = None,
        joint: bool = False,
    ) -> None:
        self.kernel, self.controls, self.readings, self.fixed = kernel, controls, readings, fixed
        self.checks, self.layout, self.joint = checks, layout, joint

    def prepare(
        self, values: Sequence[Array], samples: int, seed: int, budget: float = np.inf
    ) -> Job:
        job = {"values": values, "samples": samples, "seed": seed, "budget": budget}
        job |= {"block": self.block, "lopsided": {}, **self.sizes(samples)}
        if self.layout:
            job |= self.layout(self, job)
        if any(self.controls):
            job["multiples"] = self.multiples(job)
        return job

    def sizes(self, samples: int) -> Job:
        return {
            "size": samples,
            "chunk": CHUNK,
            "pilot": min(max(samples // 8, 256), LARGEST_PILOT),
        }

    def multiples(self, job: Job) -> Array:
        """From a pilot that is not reused, so that taking off the controls adds no bias."""
        raw = self.bound(job)[0](Streams(job["seed"], PILOT_STREAM), job["pilot"])
        return [
            self.fitted(job, row, term, controls) if len(controls) else []
            for row, (term, controls) in enumerate(self.by_column(raw))
        ]

    def fitted(self, job: Job, row: int, term: Array, controls: Sequence[Array]) -> list[float]:
        """One row's multiples. If its pilot lacks rare outcomes, the job keeps its mean square."""
        if any(lacks_rare_outcomes(term, control) for control in controls):
            job["lopsided"][row] = float(term @ term) / job["pilot"]
        return best_multiples(term, controls, job["pilot"])

    def bound(self, job: Job) -> tuple[Any, Watch]:
        watch = Watch(self.checks, job["budget"])
        return self.kernel(
            watch, *map(np.float64, (*job["values"], *job.get("lengths", ())))
        ), watch

    def by_column(self, raw: Sequence[Array] | Array) -> Iterator[tuple[Array, Any]]:
        place = 0
        for count in self.controls:
            yield raw[place], raw[place + 1 : place + 1 + count]
            place += 1 + count

    def columns(self, raw: Sequence[Array], job: Job) -> Sequence[Array]:
        if "multiples" not in job:
            return raw
        found = []
        for (term, controls), multiples in zip(self.by_column(raw), job["multiples"], strict=True):
            for control, multiple in zip(controls, multiples, strict=True):
                term = term - multiple * control if np.any(multiple) else term
            found.append(term)
        return found

    def rows(self, raw: Sequence[Array], job: Job, size: int) -> Sequence[Array] | Array:
        """The terms of each mean."""
        return self.columns(raw, job)

    def summary(self, job: Job, number: int) -> Summary:
        """Of chunk `number`, whose digits depend on nothing but the job."""
        sample, watch = self.bound(job)
        size = min(job["chunk"], job["size"] - number * job["chunk"])
        measure = self.measure_chains if "lengths" in job else self.measure
        found = measure(sample, job, number, size)
        watched = (frozenset(watch.noted), watch.steps, watch.branch_steps)
        return Summary(found.moments, found.products, *watched, found.halves, found.terms)

    def blocks(
        self, sample: Formula, job: Job, number: int, size: int
    ) -> Iterator[tuple[Sequence[Array], int]]:
        """A chunk's columns, a cache's worth at a time, each with its size."""
        streams = self.streams_type(job["seed"], MAIN_STREAM, number)
        return ((sample(streams, part), part) for part in chunk_sizes(size, job["block"]))

    def measure(self, sample: Formula, job: Job, number: int, size: int) -> Summary:
        total = Summary()
        for raw, part in self.blocks(sample, job, number, size):
            total = total.merged(self.of_block(raw, job, part))
        return total

    def measure_chains(self, sample: Any, job: Job, number: int, size: int) -> Summary:
        paths = sample.watched(job)
        return self.measure(paths, job, number, size)._replace(halves=paths.halves.moments)

    def of_block(self, raw: Sequence[Array], job: Job, size: int) -> Summary:
        return summary_of(self.columns(raw, job), size, self.joint)

    def with_shared_errors(self, total: Summary, job: Job) -> Summary:
        """All chains share the error of a window that holds no whole number of seasons."""
        if not job.get("misfit"):
            return total
        pairs = zip(job["swings"], total.moments, strict=True)
        return total.widened([job["misfit"] * (swing + abs(m.mean)) for swing, m in pairs])

    def warnings(self, total: Summary) -> list[tuple[str, int | None]]:
        """What the guards have to say, each with its column if it has one."""
        dropped = {
            check[1:]
            for index, check in enumerate(self.checks)
            if check[0] == ("cleared" if index in total.noted else "needed")
        }
        noted = (self.checks[index] for index in sorted(total.noted))
        return [check[1:] for check in noted if check[0] != "needed" and check[1:] not in dropped]

    def normal_size(self, total: Summary) -> float:
        """The number of normal samples whose standard error would be as well known."""
        return total.moments[0].size


def chunk_count(job: Job) -> int:
    return -(-job["size"] // job["chunk"])
