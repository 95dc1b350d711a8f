"""How a term grows as an input goes to an end of its support, measured far out on the probes."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import symbols_in
from symgrad.formula.arrays.shapes import width_of
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.moments import Tails, TailWeight
from symgrad.models.analysis.probes import Probes
from symgrad.models.boundaries import uncollapsed
from symgrad.models.draws import call
from symgrad.models.estimators import GradientFormula, Refused
from symgrad.models.nodes import Carried
from symgrad.models.records import Variable, ancestors, descendants
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.cautions import Caution

LEVELS = (1e-7, 1e-10, 1e-13)
NOT_INTEGRABLE, INFINITE_VARIANCE = 0.98, 0.49
_MOST_INPUTS = 12
_TAIL_PROBES = 32


def tail_probes(facts: Facts) -> Probes:
    return Probes(facts.knowledge.model, facts.knowledge.model.parameters, _TAIL_PROBES)


def sizes_towards(
    expr: sp.Expr, group: Sequence[Variable], upper: bool, probes: Probes
) -> list[float]:
    """The mean size of `expr` with the whole group at each of the `LEVELS` from one end."""
    variables, level, sizes = probes.model.variables, sp.Symbol("_level"), []
    later = frozenset().union(*(descendants(variables, member.symbol) for member in group))
    for gap in LEVELS:
        values = {**probes.values, level: np.float64(1 - gap if upper else gap)}
        for variable in variables:
            if variable in group:
                place = probes.evaluator(values)(call(uncollapsed(variable), "quantile", level))
                values[variable.symbol] = _with_one_at(place, variable, probes)
            elif variable.symbol in later:
                probes.draw((variable,), values, checked=False)
        size = np.abs(np.atleast_1d(probes.evaluator(values)(expr)))
        sizes.append(
            float(np.mean(size[~np.isnan(size)])) if not np.all(np.isnan(size)) else math.nan
        )
    return sizes


def _with_one_at(place: Array, variable: Variable, probes: Probes) -> Array:
    """Of an array one component goes there, since all at once would be far rarer."""
    usual, width = probes.values[variable.symbol], width_of(variable.symbol)
    chosen = np.arange(width)[:, None] == probes.positions(width)
    return np.where(chosen.reshape(usual.shape), place, usual)


def growth(sizes: Sequence[float]) -> float:
    """The power of 1/level that the sizes follow: from 1 on, their mean does not exist."""
    if not all(0 < size < math.inf for size in sizes):
        return -math.inf if sizes[-1] == 0 else 0.0  # Rounding onto the end tells nothing.
    powers = np.diff(np.log(sizes)) / -np.diff(np.log(LEVELS))
    return float(powers.min())


def _worst_growth(
    expr: sp.Expr, variables: Iterable[Variable], probes: Probes
) -> tuple[float, str]:
    """The largest `growth` towards any end of the inputs, and where that is."""
    involved = [variable for variable in ancestors(variables, [expr]) if variable.continuous]
    if len(involved) > _MOST_INPUTS:
        involved = involved[: _MOST_INPUTS // 2] + involved[-_MOST_INPUTS // 2 :]
    worst = (0.0, "")
    for group, upper in _corners(involved):
        power = growth(sizes_towards(expr, group, upper, probes)) / len(group)
        names = " and ".join(str(member.symbol) for member in group)
        worst = max(worst, (power, f"the {'upper' if upper else 'lower'} end of {names}"))
    return worst


def _corners(variables: Sequence[Variable]) -> Iterator[tuple[Sequence[Variable], bool]]:
    groups: list[Sequence[Variable]] = [[variable] for variable in variables]
    if 1 < len(variables) <= 3:
        groups.append(variables)
    for group in groups:
        yield from ((group, False), (group, True))


def require_integrable(
    expr: sp.Expr, noun: str, variables: Iterable[Variable], facts: Facts
) -> None:
    """Refuse a term that is seen to have no mean, and caution if it seems to have no variance.

    Short of a proof, the run's test of its tails stands in.
    """
    if not symbols_in(expr) & facts.knowledge.continuous:
        return
    if not facts.knowledge.model.process and Tails(facts.knowledge)(expr) < TailWeight.UNKNOWN:
        return
    power, place = _worst_growth(expr, variables, tail_probes(facts))
    if power >= NOT_INTEGRABLE:
        raise Refused(f"{noun} {facts.describe(expr)} is not integrable at {place}")
    if power >= INFINITE_VARIANCE:
        text = (
            f"{noun.removesuffix(' =')} grows so fast at {place} that its variance is infinite or "
            "nearly so, and the error bar cannot be trusted"
        )
        facts.cautions.append(Caution("heavy tails", text))


def advice_on_tails(estimator: GradientFormula, facts: Facts) -> str:
    """The term that makes a pathwise derivative explode, and a way round it."""
    compounds = [
        state.symbol.name.removeprefix("_d")
        for state in estimator.carried
        if isinstance(state.symbol, Carried)
        and state.symbol in symbols_in(state.next - state.symbol)
    ]
    other = "move the parameter into a law and use score, or accept the bias of fd"
    if facts.steep:
        term, inner = (facts.describe(e) for e in (facts.steep[0], facts.steep[0].args[0]))
        again = ", and compounds from step to step" if compounds else ""
        return (
            f"The slope of {term} has no bound where {inner} nears 0{again}. Keep that off 0 with "
            f"a max(..., floor), {other}"
        )
    if compounds:
        return (
            f"The derivative of {', '.join(compounds[:3])} may compound from step to step. Shorten "
            f"the horizon, {other}"
        )
    return ""
