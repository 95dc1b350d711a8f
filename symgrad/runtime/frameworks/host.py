"""The numerical route as the frameworks call it: at parameters that will not come again."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Formula, are_scalars, repair
from symgrad.runtime.quadrature.batches import SMALLEST_BATCH
from symgrad.runtime.tables.inversion import WORTH_A_TABLE
from symgrad.runtime.tables.tabulation import TabulatedPathwise


class NumericalPathwise:
    def __init__(self, tables: TabulatedPathwise, batches: Any = None) -> None:
        self.tables, self.batches = tables, batches

    def of_rows(self, rows: Sequence[int]) -> Formula:
        return partial(self.compute, rows)

    def compute(self, rows: Sequence[int], x: Array, *values: Array) -> list[Array]:
        direct = [partial(self.tables.direct, row) for row in rows]
        if are_scalars(values) and np.size(x) >= WORTH_A_TABLE:
            return [self.tables(row, x, *values, strict=True) for row in rows]
        if not (self.batches and len(rows) > 1 and np.size(x) >= SMALLEST_BATCH):
            return [function(x, *values) for function in direct]
        found = self.batches.every_pathwise(x, *values)[list(rows)]
        pairs = zip(found, direct, strict=True)
        return [repair(row, ~np.isfinite(row), function, x, *values) for row, function in pairs]
