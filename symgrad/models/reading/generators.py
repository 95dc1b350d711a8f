"""A user's copula generator must be the Laplace transform of its frailty law."""

import numpy as np
import sympy as sp

from symgrad.errors import InputError
from symgrad.families.combine.laws import VARIATE, Archimedean
from symgrad.formula.algebra.dag import substitute
from symgrad.models.analysis.probes import Probes
from symgrad.models.draws import call
from symgrad.models.records import ModelDeclaration, ancestors

_ARGUMENTS = (0.1, 0.5, 2.0, 10.0)
_LEVELS = 1 << 14
_DRAWS = 200_000


def check_generator(model: ModelDeclaration, law: Archimedean, frailty: sp.Expr) -> None:
    """Compare at the declared parameters, and beside them, since the gradient looks there too."""
    for factor in (1.0, 0.98):
        probes = Probes(model, {p: v * factor for p, v in model.parameters.items()}, _DRAWS)
        sources = ancestors(model.variables, [frailty, law.generator])
        try:
            values = dict(probes.values)
        except ValueError:
            continue  # Outside a law's domain, which a run reports.
        if len(sources) == 1:
            levels = sp.Symbol("_level")
            grid = {**values, levels: (np.arange(_LEVELS) + 0.5) / _LEVELS}
            values[sources[0].symbol] = probes.evaluator(grid)(call(sources[0], "quantile", levels))
        evaluate = probes.evaluator(values)
        if np.any(evaluate(frailty) < 0):
            raise InputError("the frailty takes negative values. Give a law of positive ones.")
        for t in _ARGUMENTS:
            stated = evaluate(substitute(law.generator, {VARIATE: sp.Rational(str(t))}))
            errors = np.atleast_1d(np.exp(-t * evaluate(frailty)) - stated)
            allowed = 2 / _LEVELS if len(sources) == 1 else 5 * errors.std() / np.sqrt(errors.size)
            if not abs(errors.mean()) <= allowed + 1e-9:
                raise InputError(
                    f"the generator is not E[exp(-t*frailty)]: at t = {t:g} it is "
                    f"{np.mean(stated):.5g}, not {np.mean(stated) + errors.mean():.5g}, so the "
                    "margins would not be uniform. Correct the generator or the frailty's law."
                )
