"""Run a recursion across many paths at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symgrad.runtime.base import Array, BiasedMethodError, Formula
from symgrad.runtime.paths.halves import Halves
from symgrad.runtime.random.streams import Streams, Watch


class Paths(NamedTuple):
    """Without `stops` every path takes `steps` steps. With it, none may take more."""

    watch: Watch
    start: Formula
    advance: Formula
    finish: Formula
    steps: float
    stops: bool = False
    branching: Any = None
    pairs: Any = None
    halves: Any = None
    replays: Any = None
    sweep: Any = None

    def __call__(self, streams: Streams, size: int) -> list[Array]:
        groups = [
            self.pairs(self.branching, self.steps, streams.child(name), self.watch, size, *rest)
            for name, *rest in (self.branching.targets if self.branching else ())
        ]
        tape = self.sweep and self.sweep.tape(size)
        owners = stepped = np.arange(size)
        carried, branches = self.start(streams, size)
        final: list[Array] = [np.zeros(size) for _ in range(len(carried) + 1 if self.stops else 0)]
        step = np.float64(0)
        if tape:
            tape.record(step, owners, carried)
        while True:
            for group, *branch in branches:
                groups[group].add(stepped, step, *branch)
            if self.halves:
                self.halves.see(step, carried, size)
            if step == self.steps or not owners.size:
                break
            step, stepped = step + 1, owners
            self.watch.steps += owners.size
            carried, stop, branches = self.advance(streams, owners.size, step, *carried)
            if tape:
                tape.record(step, owners, carried)
            if self.stops:
                owners, carried = retired(stop, owners, [step, *carried], final)
        if self.stops and owners.size:
            raise BiasedMethodError(
                f"{owners.size} of {size} paths have not stopped at the limit of {step:,.0f} "
                "steps, and an estimate without them would be biased. The process may be "
                "unstable, or never stop or return to its start: check it, or raise the limit "
                "with --max-steps."
            )
        final = final if self.stops else [step, *carried]
        columns = self.finish(*final)
        for group in groups:
            sums = group.totals()
            for column, quantity in group.targets if sums is not None else ():
                columns[column] = columns[column] + sums[quantity]
        if tape:
            tape.add_gradients(columns, final, groups)
        return self.replays.added(columns, streams, size) if self.replays else columns

    def watched(self, job: dict[str, Any]) -> "Paths":
        """The same paths, with the halves of a steady state's window compared."""
        return self._replace(halves=Halves(job, self.finish))


def retired(
    stop: Array, owners: Array, values: Sequence[Array], final: Array
) -> tuple[Array, list[Array]]:
    """Store the paths that stop, and return the others without the first of the `values`."""
    stop = np.broadcast_to(stop, owners.shape)
    leaving = np.flatnonzero(stop)
    if not leaving.size:
        return owners, list(values[1:])
    staying, places = np.flatnonzero(~stop), owners[leaving]
    kept = []
    for index, value in enumerate(values):
        # An array or a grid has more axes than were made for it.
        if np.ndim(value) > 1 and value.shape[:-1] != final[index].shape[:-1]:
            final[index] = final[index] + np.zeros((*value.shape[:-1], 1))
        varies = np.shape(value)[-1:] == owners.shape
        final[index][..., places] = value.take(leaving, axis=-1) if varies else value
        kept.append(value.take(staying, axis=-1) if varies else value)
    return owners[staying], kept[1:]
