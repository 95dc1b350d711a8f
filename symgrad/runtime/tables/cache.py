"""What is built once for each set of parameter values, of which an array of inputs has many."""

from functools import lru_cache
from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, are_scalars, by_parameters
from symgrad.runtime.doubts import Collecting, warn_inaccurate

FEW_SETS = 16
SHORTEST_ROW = 16  # Of samples that share their parameters. Fewer do not repay a table.


class TableCache:
    """Keeps the latest tables, and enough of them for the widest call so far."""

    def __init__(self, build: Formula) -> None:
        self.build, self.room = build, FEW_SETS
        self.built = lru_cache(self.room)(self.with_doubts)

    def with_doubts(self, *floats: float) -> tuple[Any, list[str]]:
        with Collecting() as doubts:
            return self.build(*floats), doubts

    def table(self, *floats: float) -> Any:
        """It warns at each use, since whoever built it may not have been listening."""
        table, doubts = self.built(*floats)
        for doubt in doubts:
            warn_inaccurate(doubt)
        return table

    def make_room(self, count: int) -> None:
        if count > self.room:
            self.room = 2 * count
            self.built = lru_cache(self.room)(self.with_doubts)

    def read(self, use: Formula, x: Array, values: Values) -> Array:
        """`use(table, x)` for each set of values. None if they differ in too many samples."""
        if are_scalars(values):
            return use(self.table(*map(float, values)), x)
        shape = np.broadcast_shapes(np.shape(x), *map(np.shape, values))
        if (
            len(shape) > 1
            and shape[-1] >= SHORTEST_ROW
            and all(np.shape(value)[-1:] <= (1,) for value in values)
        ):
            columns = (np.broadcast_to(v, (*shape[:-1], 1)).ravel().tolist() for v in values)
            sets = list(zip(*columns, strict=True))
            self.make_room(len(set(sets)))
            rows = zip(sets, np.broadcast_to(x, shape).reshape(len(sets), -1), strict=True)
            return np.reshape([use(self.table(*floats), row) for floats, row in rows], shape)
        # Arguments that a count decides, as in a compound sum, take few values.
        seen = [np.ravel(value)[: 16 * self.room] for value in values]
        if all(np.unique(first).size <= min(self.room, first.size / 4 + 1) for first in seen):
            return self.by_set(use, x, values)
        return None

    def read_all(self, use: Formula, x: Array, values: Values) -> Array:
        """The same where there is no other way, however many the sets."""
        found = None if are_scalars(values) else self.read(use, x, values)
        return self.by_set(use, x, values) if found is None else found

    def by_set(self, use: Formula, x: Array, values: Values) -> Array:
        return by_parameters(lambda part, *floats: use(self.table(*floats), part), x, values)
