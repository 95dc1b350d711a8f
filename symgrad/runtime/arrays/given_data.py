"""The arrays of numbers that a model reads, and others that a run is given in their place."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symgrad.runtime.arrays.components import as_argument, finite_array
from symgrad.runtime.base import Array


class DataSlot(NamedTuple):
    """`values` is None if the module does not hold them. `signs` is None for a constant, and else
    has the least and the greatest sign that the analysis allowed for."""

    name: str
    shape: tuple[int, ...]
    signs: tuple[int, int] | None
    values: Array = None

    def argument(self, given: Mapping[str, Any]) -> Array:
        if self.name not in given:
            if self.values is None:
                raise ValueError(
                    f"the module holds no {self.name}. Pass data={{{self.name!r}: ...}}."
                )
            return as_argument(self.values)
        array = finite_array(self.name, given[self.name])
        if array.shape != self.shape:
            raise ValueError(
                f"{self.name} had the shape {self.shape} when this estimator was derived, and was "
                f"given {array.shape}. Generate it again from the new data."
            )
        least, greatest = self.signs or (-1, 1)
        if np.sign(array.min()) < least or np.sign(array.max()) > greatest:
            raise ValueError(
                f"{self.name} has values of a sign that it lacked when this estimator was derived, "
                "so it is not known to be valid. Generate it again from the new data."
            )
        return as_argument(array)


class DataSlots(NamedTuple):
    slots: list[DataSlot]

    def arguments(self, given: Mapping[str, Any] | None) -> list[Array]:
        given = {} if given is None else dict(given.items())
        names = [slot.name for slot in self.slots if slot.signs]
        for name in given.keys() - names:
            raise ValueError(f"unknown data {name!r}. Choose among {names}.")
        return [slot.argument(given) for slot in self.slots]
