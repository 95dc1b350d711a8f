"""What the functions for both frameworks share: the mean of one output, and its gradient."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symgrad.api.estimator import Estimator
from symgrad.errors import InputError, unknown
from symgrad.formula.syntax.names import canonical_name
from symgrad.runtime.arrays.components import component_names
from symgrad.runtime.base import Array
from symgrad.runtime.laws.gradient import unescaped


def shapes_of(names: Iterable[str], components: Collection[str]) -> dict[str, tuple[int, ...]]:
    """Each parameter's shape, read from the names of the components, such as w_2_3."""

    def shape(name: str) -> tuple[int, ...]:
        own = [key for key in components if re.fullmatch(rf"{name}(_\d+){{1,2}}", key)]
        return max(tuple(map(int, key[len(name) + 1 :].split("_"))) for key in own)

    return {name: () if name in components else shape(name) for name in names}


@dataclass
class Mean:
    """`derive(wrt=names)` gives an estimator. Only the gradients that a call needs are derived,
    so one that is refused does not stand in the way of the others."""

    output: str
    shapes: Mapping[str, tuple[int, ...]]  # Of the parameters.
    derive: Callable[..., Estimator]
    samples: int
    estimators: dict[tuple[str, ...], Estimator] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"estimators": {}}

    @property
    def no_second_derivative(self) -> str:
        return (
            f"second derivatives of the mean of {self.output} are not attached to its gradient. "
            "Use the model's estimate(order=2)."
        )

    def checked_names(self, shapes: Mapping[str, Sequence[int]]) -> list[str]:
        """The parameters that a call's keywords name."""
        names = []
        for keyword, shape in shapes.items():
            name = unescaped(canonical_name(keyword), self.shapes)
            if name not in self.shapes:
                raise unknown("parameter", name, self.shapes)
            if tuple(shape) != self.shapes[name]:
                raise InputError(
                    f"{name} has shape {tuple(shape)}, where the model declares "
                    f"{self.shapes[name]}. Call once for each set of values."
                )
            names.append(name)
        return names

    def estimator(self, wrt: Sequence[str]) -> Estimator:
        key = tuple(name for name in self.shapes if name in wrt)
        if key not in self.estimators:
            self.estimators[key] = self.derive(wrt=list(key))
        return self.estimators[key]

    def with_gradients(
        self, values: Mapping[str, Any], wrt: Sequence[str], seed: int
    ) -> list[Array]:
        params = {name: np.asarray(value, dtype=float).tolist() for name, value in values.items()}
        result = self.estimator(wrt).run(params, samples=self.samples, seed=seed)
        found, gradients = result["outputs"][self.output], []
        for name in wrt:
            names = component_names(name, self.shapes[name])
            slopes = [found["gradient"][component]["value"] for component in names]
            gradients.append(np.array(slopes, dtype=float).reshape(self.shapes[name]))
        return [np.array(found["value"], dtype=float), *gradients]
