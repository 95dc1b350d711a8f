"""Run a kernel at many values of one parameter, on the same samples."""

from collections.abc import Iterator

import numpy as np

from symgrad.runtime.base import Array
from symgrad.runtime.random.streams import Streams
from symgrad.runtime.simulation.experiment import Experiment, Job
from symgrad.runtime.simulation.moments import MAIN_STREAM, PILOT_STREAM, Moments, row_moments
from symgrad.runtime.simulation.summary import Summary, best_multiples


class GridExperiment(Experiment):
    """One value in a job is an array. Each field of a summary then has an entry for each point.

    Points go through the kernel `rows` at a time, which share all that does not depend on them.
    """

    def prepare_grid(self, values: list[Array], samples: int, seed: int, rows: int) -> Job:
        place = next(index for index, value in enumerate(values) if np.ndim(value))
        job = Experiment(self.kernel, [0], [], [], self.checks, self.layout).prepare(
            [np.ravel(value)[0] for value in values], samples, seed
        )
        job |= {"values": values, "place": place, "rows": rows}
        job["chunk"] = min(max((1 << 16) // rows, 1024), 8192)
        job["pilot"] = min(job["pilot"], job["chunk"])
        if any(self.controls):
            job["blocks"] = [self.block_multiples(block) for block in self.row_groups(job)]
        return job

    def row_groups(self, job: Job) -> Iterator[Job]:
        grid, rows = job["values"][job["place"]], job["rows"]
        for number, first in enumerate(range(0, len(grid), rows)):
            values = list(job["values"])
            values[job["place"]] = grid[first : first + rows, None]
            block = job | {"values": values, "height": len(values[job["place"]])}
            yield block | ({"multiples": job["blocks"][number]} if "blocks" in job else {})

    def block_multiples(self, block: Job) -> Array:
        size, found = block["pilot"], list[Array]()
        raw = self.bound(block)[0](Streams(block["seed"], PILOT_STREAM), size)
        for term, controls in self.by_column(
            [np.broadcast_to(c, (block["height"], size)) for c in raw]
        ):
            rows = [
                best_multiples(row, [c[k] for c in controls], size)
                for k, row in enumerate(term)
                if controls
            ]
            found.append(np.array(rows).T[..., None] if controls else [])
        return found

    def summary(self, job: Job, number: int) -> Summary:
        size = min(job["chunk"], job["size"] - number * job["chunk"])
        fields, products, noted = [], [], set()
        for block in self.row_groups(job):
            sample, watch = self.bound(block)
            columns = self.columns(sample(Streams(job["seed"], MAIN_STREAM, number), size), block)
            noted |= watch.noted
            tables = [np.broadcast_to(column, (block["height"], size)) for column in columns]
            fields.append(list(map(row_moments, tables)))
            if self.joint:
                centred = np.array(tables) - np.array(fields[-1])[:, 0, :, None]
                products.append(np.einsum("igk,jgk->ijg", centred, centred))
        moments = [Moments(size, *column) for column in np.concatenate(fields, axis=-1)]
        joined = np.concatenate(products, axis=-1) if products else None
        return Summary(moments, joined, frozenset(noted))

    def at_point(self, total: Summary, index: int) -> Summary:
        fields: Array = total.moments
        moments = [
            Moments(
                size,
                float(mean[index]),
                squares[index],
                fourths[index],
                int(nonzero[index]),
                int(bad[index]),
            )
            for size, mean, squares, fourths, nonzero, bad in fields
        ]
        products = None if total.products is None else total.products[..., index]
        return Summary(moments, products, total.noted)
