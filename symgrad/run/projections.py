"""The slope of an output along a direction in an array of parameters, with its standard error.

The errors of the components do not give it, since they come from the same samples.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symgrad.models.entries import Entry
from symgrad.run.compiled import Compiled
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.cautions import Caution
from symgrad.runtime.simulation.experiment import Job


class Slope(NamedTuple):
    value: float
    stderr: float
    doubts: list[Caution]


class Projections:
    """Adds a row for each direction to the `jobs`, which are then to be run."""

    def __init__(
        self, compiled: Compiled, jobs: Sequence[Job], directions: Mapping[Entry, Sequence[Array]]
    ) -> None:
        self.compiled, self.jobs, self.directions = compiled, jobs, directions
        self.rows: dict[Entry, list[int]] = {entry: [] for entry in directions}
        for entry in (entry for entry in directions if entry.model.outputs[entry.output].plain):
            number = compiled.experiment_of(entry)
            added = jobs[number].setdefault("projections", [])
            rows = [reading.columns[0] for reading in compiled.readings_of(entry)]
            for direction in directions[entry]:
                self.rows[entry].append(compiled.simulation.experiments[number].height + len(added))
                added.append((rows, direction))

    def slopes(self, entry: Entry, totals: Sequence[Any]) -> Iterator[Slope]:
        number = self.compiled.experiment_of(entry)
        total = totals[number]
        for row in self.rows[entry]:
            moments = total.moments[row]
            yield Slope(moments.mean, moments.stderr, moments.doubts())
        for direction in () if self.rows[entry] else self.directions[entry]:
            yield self.of_formula(entry, direction, total, self.jobs[number]["values"])

    @np.errstate(all="ignore")
    def of_formula(self, entry: Entry, direction: Array, total: Any, values: Any) -> Slope:
        """The slope of a function of expectations, with its error by the delta method."""
        value, influence = 0.0, np.zeros(len(total.moments))
        for reading, weight in zip(self.compiled.readings_of(entry), direction, strict=True):
            means = (total.moments[column].mean for column in reading.columns)
            own, *slopes = reading.formula(
                *map(np.float64, (*values, *means, reading.component[1]))
            )
            value += weight * own
            np.add.at(influence, reading.columns, weight * np.array(slopes))
        doubts = [d for row in np.flatnonzero(influence) for d in total.moments[row].doubts()]
        return Slope(float(value), combined_stderr(total, influence), doubts[:1])


def combined_stderr(total: Any, weights: Array) -> float:
    """The standard error of a weighted sum of the column means in a run's summary."""
    size = total.moments[0].size
    variance = weights @ total.products @ weights / (size * (size - 1))
    return float(np.sqrt(max(variance, 0)))
