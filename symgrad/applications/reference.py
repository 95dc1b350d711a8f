"""The reference values at which a reweighted estimate has the least variance.

The second moment of the estimate is averaged over draws at the best reference so far and minimised,
as in equation (19) of Rubinstein and Shapiro. For exponential families it is convex in the natural
parameters, so that a local search finds the minimum.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from symgrad.applications.reweighting import reference_symbols, reweightable
from symgrad.emit.model_module import Program
from symgrad.errors import NotApplicableError, SymgradError
from symgrad.formula.algebra.dag import symbols_of_all
from symgrad.formula.switches import Equal
from symgrad.models.draws import support
from symgrad.models.entries import Analysis
from symgrad.models.estimators import Options
from symgrad.models.records import expectation_of
from symgrad.models.reweighted import in_laws, is_exponential_family, reweighted, role_symbol
from symgrad.run.compiled import Compiled, Execution

_SEARCH_STREAM = 2**64  # Added to the seed, so that the search shares no draw with the estimate.
_ENOUGH_HITS, _ROUNDS, _SEARCH_SAMPLES = 20, 6, 10_000


def best_reference(
    analysis: Analysis,
    output: str,
    names: Sequence[str] | None,
    samples: int,
    seed: int,
    options: Options,
) -> dict[str, Any]:
    model = reweightable(analysis)
    moves_support = symbols_of_all(end for variable in model.variables for end in support(variable))
    default = [p.name for p in in_laws(model) if p not in moves_support]
    symbols = reference_symbols(model, dict.fromkeys(default if names is None else names))
    if not symbols or moves_support.intersection(symbols):
        raise NotApplicableError(
            "a reference is searched for in parameters that enter an input's law and leave its "
            "support alone. Make an argument of the law a parameter, or give the reference a value."
        )
    found = reweighted(model, {p: model.parameters[p] for p in symbols}, ("reference", "trial"))
    payoff, ratios = model.outputs[output].quantities[0], found.ratios
    outputs = {
        "second": expectation_of(payoff**2 * ratios["reference"] * ratios["trial"]),
        "hits": expectation_of(1 - Equal(payoff, 0)),
    }
    options = options.for_plain_run()
    compiled = Compiled(Program(replace(found.model, outputs=outputs), tuple(outputs), (), options))

    def measure(name: str, drawn: Any, trial: Any, size: int, round_: int) -> float:
        pairs = (("reference", drawn), ("trial", trial))
        values = {
            role_symbol(p, role).name: v
            for role, at in pairs
            for p, v in zip(symbols, at, strict=True)
        }
        try:
            report = compiled.run(values, size, seed + _SEARCH_STREAM + round_, Execution())
        except SymgradError:  # Outside a law's domain, or where the process does not stop.
            return math.nan
        return report["outputs"][name]["value"]

    start = np.array([model.parameters[p] for p in symbols])
    tries = _widening_trials(start)
    best = next(
        (
            at
            for at in tries
            if measure("hits", at, at, _SEARCH_SAMPLES, 0) * _SEARCH_SAMPLES >= _ENOUGH_HITS
        ),
        None,
    )
    if best is None:
        raise NotApplicableError(
            f"{output} is 0 at every reference tried. Give one at which it is not."
        )
    for round_ in range(1, _ROUNDS + 1):
        size = samples if round_ == _ROUNDS else min(samples, _SEARCH_SAMPLES)

        def objective(
            trial: Any, drawn: Any = best, size: int = size, round_: int = round_
        ) -> float:
            second = measure("second", drawn, trial, size, round_)
            return math.log(second) if second > 0 else math.inf

        reach = np.where(best == 0, 1, np.abs(best)) * (0.02 if round_ == _ROUNDS else 0.2)
        settings = {
            "initial_simplex": np.vstack([best, best + np.diag(reach)]),
            "fatol": 1e-5,
            "xatol": np.inf,
        }
        best = scipy.optimize.minimize(objective, best, method="Nelder-Mead", options=settings).x
    convex = all(is_exponential_family(variable, symbols) for variable in model.variables)
    return {
        "reference": {p.name: float(v) for p, v in zip(symbols, best, strict=True)},
        "convex": convex,
    }


def _widening_trials(start: Any) -> Iterator[Any]:
    """A rare event must first be seen: try each parameter further and further out."""
    yield start
    for power in np.arange(-1, 12, 0.5):
        for unit, value in zip(np.eye(len(start)), start, strict=True):
            reach = 2**power * (abs(value) or 1)
            for shift in (reach, value / (1 + 2**power) - value, -reach):
                if shift:
                    yield start + unit * shift
