"""`Estimator` and `Objective`: a model derived once, to be run many times and in any process."""

import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from symgrad.api.result import Result, announced
from symgrad.applications.estimation import Estimation
from symgrad.errors import InputError
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.run.compiled import checked_execution
from symgrad.run.planning import Request
from symgrad.run.study import Study, Values, checked_values

Table = Mapping[Any, Any] | None
SAMPLES = 1_000_000


@dataclass(frozen=True)
class _Recipe:
    """What is pickled of an estimator. Copies of one recipe are equal."""

    study: Study = field(compare=False)
    request: Request = field(compare=False)
    reference: Values = field(compare=False)
    identity: uuid.UUID = field(default_factory=uuid.uuid4)

    def derived(self) -> Estimation:
        return Estimation(self.study, self.request, self.reference)


# A worker that is sent the same estimator with every task derives it once.
_derived_here = lru_cache(maxsize=4)(_Recipe.derived)


class Estimator:
    """Derived once, by `Model.estimator`, to be run many times."""

    def __init__(self, estimation: Estimation) -> None:
        self._recipe = _Recipe(estimation.study, estimation.request, estimation.reference)
        self._estimation: Estimation | None = estimation
        self._values = estimation.study.values

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_estimation": None}

    def _derived(self) -> Estimation:
        if self._estimation is None:
            # A Python function may have changed since an earlier copy came.
            derive = _Recipe.derived if self._recipe.study.has_functions else _derived_here
            with exclusive():
                self._estimation = derive(self._recipe)
        return self._estimation

    def run(
        self,
        params: Table = None,
        *,
        samples: int = SAMPLES,
        seed: int = 0,
        workers: int = 1,
        executor: Executor | None = None,
        confidence: float = 0.95,
    ) -> Result:
        """Estimate at `params`. Where its validity has not been shown, it is derived again."""
        execution = checked_execution(workers, executor, confidence)
        values = checked_values(params, self._values)
        return announced(self._derived().run(values, samples, seed, execution))


@dataclass(frozen=True, eq=False)
class Objective:
    """x -> (value, gradient), where x holds the parameters `names`."""

    estimator: Estimator
    output: str
    names: Sequence[str]
    samples: int
    seed: int

    def __call__(self, x: Any) -> tuple[float, Any]:
        point = np.ravel(x).astype(float).tolist()
        if len(point) != len(self.names):
            raise InputError(f"expected {len(self.names)} values, for {', '.join(self.names)}.")
        params = dict(zip(self.names, point, strict=True))
        result = self.estimator.run(params, samples=self.samples, seed=self.seed)
        found = result["outputs"][self.output]
        return found["value"], np.array([found["gradient"][name]["value"] for name in self.names])
