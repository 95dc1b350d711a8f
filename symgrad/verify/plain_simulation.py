"""A reference for a model's gradients: differences of its means, simulated as declared.

It reads the declaration node by node, and shares nothing with the derivation of estimators or the
code written for them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from symgrad.errors import NotApplicableError
from symgrad.formula.dag import nodes
from symgrad.models.draws import by_inversion, drawn
from symgrad.models.nodes import Random
from symgrad.models.probes import Evaluator
from symgrad.models.records import HORIZON, STEP, WARM_UP, Model, Variable, mean
from symgrad.numerics.base import Array
from symgrad.numerics.moments import generator

BATCHES = 64
_STREAM = 7
_STEP_LIMIT = 100_000
Point = Mapping[sp.Symbol, float]


def batch_values(
    model: Model, point: Point, paths: int, seed: int, lengths: Sequence[int]
) -> dict[str, Array]:
    """Each output, from all batches but one in turn. The noise depends on the seed alone."""
    quantities = [q for output in model.outputs.values() for q in output.quantities]
    size, found = max(paths // BATCHES, 1), []
    together = max(min(BATCHES, (1 << 16) // size), 1)
    for number, first in enumerate(range(0, BATCHES, together)):
        count = min(together, BATCHES - first)
        values: dict[sp.Expr, Array] = {p: np.float64(v) for p, v in point.items()}
        values |= dict(zip((HORIZON, WARM_UP), map(np.float64, lengths), strict=False))
        final = _simulate(model, values, count * size, generator(seed, _STREAM, number))
        rows = [
            np.broadcast_to(final(q), count * size).reshape(count, size).mean(axis=1)
            for q in quantities
        ]
        found.append(np.array(rows))
    batches = np.concatenate(found, axis=1)
    others = dict(
        zip(quantities, (batches.sum(axis=1, keepdims=True) - batches) / (BATCHES - 1), strict=True)
    )
    return {
        name: Evaluator(
            {**point, **{mean(k): others[q] for k, q in enumerate(output.quantities)}},
            BATCHES,
            None,
        )(output.formula)
        + np.zeros(BATCHES)
        for name, output in model.outputs.items()
    }


def jackknife(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std() * np.sqrt(values.size - 1))


def _draw(
    variables: Sequence[Variable], values: dict[sp.Expr, Array], size: int, rng: Array
) -> None:
    for variable in variables:
        formula = drawn(variable)
        if any(
            isinstance(node, Random) and not all(a.is_Number for a in node.args)
            for node in nodes([formula])
        ):
            formula = by_inversion(variable, variable.args)  # Keeps the noise common.
        at = Evaluator(values, size, rng)
        if any(np.any(at(check.condition)) for check in variable.checks):
            raise ValueError("outside the domain of a law")
        values[variable.symbol] = at(formula)


def _simulate(model: Model, values: dict[sp.Expr, Array], size: int, rng: Array) -> Evaluator:
    _draw(model.inputs, values, size, rng)
    process = model.process
    if process is None:
        return Evaluator(values, size, rng)
    start = Evaluator(values, size, rng)
    values |= {STEP: np.zeros(size), **{s.symbol: start(s.start) for s in process.states}}
    going = np.ones(size, dtype=bool)
    for _ in range(_STEP_LIMIT if process.steps is None else int(start(process.steps))):
        values[STEP] = values[STEP] + going
        _draw(process.draws, values, size, rng)
        old = Evaluator(values, size, rng)
        values |= {s.symbol: np.where(going, old(s.next), old(s.symbol)) for s in process.states}
        if process.until is not None:
            going = going & (Evaluator(values, size, rng)(process.until) == 0)
            if not going.any():
                break
    if process.until is not None and going.any():
        raise NotApplicableError(f"some paths do not stop within {_STEP_LIMIT:,} steps.")
    return Evaluator(values, size, rng)
