"""The operations that exported formulas are printed in, under NumPy's and SciPy's names."""

from functools import reduce
from types import FunctionType
from typing import Any

import numpy as np

from symgrad.runtime.base import Formula, flatten, pick
from symgrad.runtime.stable import log_gamma_ratio

Tensor = Any  # An array of the framework.


class Operations:
    """All work in double precision. A subclass finds the rest in its framework."""

    inf, nan, pi = np.inf, np.nan, np.pi

    def __init__(self) -> None:
        self.scope: dict[str, Any] = {"np": self, "special": self}

    def __getattr__(self, name: str) -> Formula:
        if name.startswith("_"):
            raise AttributeError(name)
        function = self.native(name)
        return lambda *arguments: function(*map(self.tensor, arguments))

    def native(self, name: str) -> Formula:
        raise NotImplementedError

    def tensor(self, value: Any) -> Tensor:
        raise NotImplementedError

    def ndim(self, value: Any) -> int:
        return getattr(value, "ndim", 0)

    def ndtr(self, z: Tensor) -> Tensor:
        return self.erfc(-z / 2**0.5) / 2

    def exprel(self, z: Tensor) -> Tensor:
        return self.where(z == 0, 1.0, self.expm1(z) / z)

    def betaln(self, a: Tensor, b: Tensor) -> Tensor:
        small, large = self.minimum(a, b), self.maximum(a, b)
        return self.gammaln(small) - self.run(log_gamma_ratio, large, small)

    def run(self, routine: Any, *arguments: Any) -> Tensor:
        """One of the routines that keep a formula's digits, with these operations for NumPy's."""
        return self.translated(routine)(*arguments)

    def translated(self, routine: Any) -> Formula:
        if routine.__name__ not in self.scope:
            for name in routine.__code__.co_names:
                if isinstance(called := routine.__globals__.get(name), FunctionType):
                    self.translated(called)
                elif name in routine.__globals__:
                    self.scope.setdefault(name, called)
            self.scope[routine.__name__] = FunctionType(routine.__code__, self.scope)
        return self.scope[routine.__name__]


@np.errstate(all="ignore")
def in_numpy(function: Formula, rows: int, *arrays: Any) -> Any:
    """The `rows` that `function` gives, at the elements where no argument is NaN."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    arguments = [np.float64(a.item()) if a.size == 1 else a for a in arrays]
    _, places, flat = flatten(np.zeros(shape), arguments)
    wanted = np.flatnonzero(~reduce(np.logical_or, map(np.isnan, flat), places > 0))
    found = np.full((rows, places.size), np.nan)
    if wanted.size:
        index = slice(None) if wanted.size == places.size else wanted
        found[:, index] = np.reshape(function(*pick(flat, index)), (rows, -1))
    return found.reshape(rows, *shape)
