"""One kernel's run: its pilot, its chunks, and what is reported from them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from symgrad.numerics.base import Array, Formula
from symgrad.numerics.moments import CHUNK, MAIN_STREAM, PILOT_STREAM
from symgrad.numerics.streams import Streams, Watch
from symgrad.numerics.summary import Reading, Summary, best_multiples, summary_of

Job = dict[str, Any]  # Plain data, which can be sent to a worker.
LARGEST_PILOT = 8192


class Experiment(NamedTuple):
    """`kernel` returns each column followed by its controls, of which `controls` has the counts.

    `layout` adapts a job to a process. `fixed` lists the columns that are not random.
    """

    kernel: Formula
    controls: Sequence[int]
    readings: Sequence[Reading]
    fixed: Sequence[int] = ()
    checks: Sequence[tuple[str, str]] = ()
    layout: Formula | None = None
    sampler: Formula | None = None

    def prepare(self, values: Sequence[float], samples: int, seed: int, budget: float = np.inf) -> Job:
        job = {"values": values, "samples": samples, "seed": seed, "budget": budget}
        job |= {"size": samples, "chunk": CHUNK, "pilot": min(max(samples // 8, 256), LARGEST_PILOT)}
        if self.layout:
            job |= self.layout(self, job)
        if any(self.controls):
            raw = self.bound(job)[0](Streams(seed, PILOT_STREAM), job["pilot"])
            parts = self.by_column(raw)
            job["multiples"] = [best_multiples(t, c, job["pilot"]) if c else [] for t, c in parts]
        return job | (self.sampler(self, job) if self.sampler else {})

    def bound(self, job: Job) -> tuple[Any, Watch]:
        watch = Watch(self.checks, job["budget"])
        return self.kernel(watch, *map(np.float64, (*job["values"], *job.get("lengths", ())))), watch

    def by_column(self, raw: Sequence[Array]) -> Iterator[tuple[Array, Sequence[Array]]]:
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
                term = term - multiple * control if multiple else term
            found.append(term)
        return found

    @property
    def joint(self) -> bool:
        return any(reading.formula for reading in self.readings)

    def summary(self, job: Job, number: int) -> Summary:
        """Of chunk `number`, whose digits depend on nothing but the job."""
        size = min(job["chunk"], job["size"] - number * job["chunk"])
        sample, watch = self.bound(job)
        if self.sampler:
            summary = self.sampler(self, job, number, sample)
        else:
            raw = sample(Streams(job["seed"], MAIN_STREAM, number), size)
            summary = summary_of(self.columns(raw, job), size, self.joint)
        return Summary(*summary[:2], frozenset(watch.warnings), watch.steps, watch.branch_steps)


def chunk_count(job: Job) -> int:
    return -(-job["size"] // job["chunk"])
