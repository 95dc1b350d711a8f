"""A run whose columns may be arrays. Each component has moments of its own."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from symgrad.runtime.arrays.components import component_names
from symgrad.runtime.arrays.layout import Shape, spread_out
from symgrad.runtime.base import Array, Formula
from symgrad.runtime.random.streams import Streams
from symgrad.runtime.simulation.experiment import Experiment, Job
from symgrad.runtime.simulation.moments import PILOT_STREAM, Moments, chunk_sizes, row_moments
from symgrad.runtime.simulation.sobol import SobolExperiment
from symgrad.runtime.simulation.summary import Reading, Summary

LARGEST_PILOT_TABLE = 1 << 21  # Numbers in one column of the pilot.
SMALLEST_TABLE = 1 << 15
LARGEST_COPY = 1 << 17  # Numbers for each column. Copying fewer costs less than a call for each.
SMALLEST_BUFFER, NUMPYS_BUFFER = 256, 8192


class ArrayExperiment(Experiment):
    """`shapes` are those of the columns, and `block` samples go through the kernel at a time.

    A job's `projections` add rows to the summary: each is some rows, with a weight for each.
    """

    def __init__(
        self, *fields: Any, shapes: Sequence[Shape], block: int, joint: bool = False
    ) -> None:
        super().__init__(*fields, joint=joint)  # type: ignore[misc]
        self.shapes, self.block = shapes, block
        *self.firsts, self.height = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        self.readings = [part for reading in self.readings for part in self.by_row(reading)]
        self.fixed = {row for column in self.fixed for row in self.rows_of(column)}

    def rows_of(self, column: int) -> range:
        return range(self.firsts[column], self.firsts[column] + math.prod(self.shapes[column]))

    def by_row(self, reading: Reading) -> Iterator[Reading]:
        shape = self.shapes[reading.columns[-1]]
        for k, name in enumerate(component_names(reading.parameter, shape)):
            rows = [self.firsts[c] + k * bool(self.shapes[c]) for c in reading.columns]
            yield reading._replace(columns=rows, component=(name, k + 1) if shape else None)

    def warnings(self, total: Summary) -> list[tuple[str, int | None]]:
        """Readings name rows here, so a warning about a column goes to each of its rows."""
        return [
            (text, row)
            for text, column in super().warnings(total)
            for row in ([None] if column is None else self.rows_of(column))
        ]

    def sizes(self, samples: int) -> Job:
        sizes = super().sizes(samples)
        room = max(LARGEST_PILOT_TABLE // max(map(math.prod, self.shapes), default=1), 256)
        chunk = min(sizes["chunk"], max(32 * self.block, 8192))
        return sizes | {"chunk": chunk, "pilot": min(sizes["pilot"], room)}

    def multiples(self, job: Job) -> Array:
        sample, streams = self.bound(job)[0], Streams(job["seed"], PILOT_STREAM)
        blocks = [
            (list(self.by_column(sample(streams, part))), part)
            for part in chunk_sizes(job["pilot"], job["block"])
        ]
        found: list[Array] = []
        for column, (count, shape) in enumerate(zip(self.controls, self.shapes, strict=True)):
            parts = [
                [as_rows(x, shape, part) for x in (raw[column][0], *raw[column][1])]
                for raw, part in blocks
                if count
            ]
            table: Array = np.concatenate(parts, axis=-1).swapaxes(0, 1) if count else ()
            numbered = enumerate(table, start=self.firsts[column])
            rows = [self.fitted(job, number, row[0], row[1:]) for number, row in numbered]
            found.append(np.transpose(rows).reshape(count, *shape, 1) if count else [])
        return found

    def rows(self, raw: Sequence[Array], job: Job, size: int) -> Array:
        projections = job.get("projections", ())
        table = np.empty((self.height + len(projections), size))
        for column, first, shape in zip(
            self.columns(raw, job), self.firsts, self.shapes, strict=True
        ):
            table[first : first + math.prod(shape)].reshape(*shape, size)[...] = column
        for row, (rows, weights) in enumerate(projections, start=self.height):
            table[row] = weights @ table[rows]
        return table

    def tables(self, sample: Formula, job: Job, number: int, size: int) -> Iterator[Array]:
        """A chunk's rows. Those of narrow blocks are joined, which spares calls."""
        blocks = (self.rows(raw, job, part) for raw, part in self.blocks(sample, job, number, size))
        count = max(SMALLEST_TABLE // (self.height * job["block"]), 1)
        while batch := list(islice(blocks, count)):
            yield np.concatenate(batch, axis=1) if len(batch) > 1 else batch[0]

    def summary(self, job: Job, number: int) -> Summary:
        with np.errstate():  # It puts the size back.
            # NumPy copies what it broadcasts along rows that are shorter than its buffer.
            np.setbufsize(min(max(self.block, SMALLEST_BUFFER), NUMPYS_BUFFER))
            return super().summary(job, number)

    def measure(self, sample: Formula, job: Job, number: int, size: int) -> Summary:
        is_large = self.height * job["block"] > LARGEST_COPY * len(self.shapes)
        if is_large and not self.joint and not job.get("projections"):
            return Summary(moments_by_row(self.moments_in_place(sample, job, number, size)))
        total, products = Moments(), 0.0
        for table in self.tables(sample, job, number, size):
            part = table.shape[1]
            fields = row_moments(table)
            if self.joint:
                deviations = table - fields[0, :, None]
                shift = (fields[0] - total.mean) * (total.size * part / (total.size + part)) ** 0.5
                products = products + deviations @ deviations.T + shift[:, None] * shift
            total = total.merged(Moments(part, *fields))
        return Summary(moments_by_row(total), products if self.joint else None)

    def moments_in_place(self, sample: Formula, job: Job, number: int, size: int) -> Moments:
        """Column by column, since one table of them all would outgrow the cache."""
        total = Moments()
        for raw, part in self.blocks(sample, job, number, size):
            columns = zip(self.columns(raw, job), self.shapes, strict=True)
            fields = [row_moments(as_rows(column, shape, part)) for column, shape in columns]
            total = total.merged(Moments(part, *np.concatenate(fields, axis=1)))
        return total


def moments_by_row(total: Moments) -> list[Moments]:
    """From moments whose fields are arrays."""
    rows = np.transpose(total[1:]).tolist()
    return [Moments(total.size, a, b, c, int(nonzero), int(bad)) for a, b, c, nonzero, bad in rows]


def as_rows(x: Array, shape: Shape, size: int) -> Array:
    return np.broadcast_to(spread_out(x, shape), (*shape, size)).reshape(-1, size)


class SobolArrayExperiment(SobolExperiment, ArrayExperiment):
    """Both at once."""
