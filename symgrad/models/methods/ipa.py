"""Infinitesimal perturbation analysis: differentiate along the path.

    term = dh/dtheta + sum over the inputs of dh/dx * dx/dtheta

Unbiased if every input that the parameter affects has a pathwise derivative, and the output is
continuous in the parameter with an integrable derivative.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symgrad.families.derive.family import Derivatives
from symgrad.families.derive.records import Pathwise
from symgrad.formula.algebra.dag import holds, nodes, symbols_in
from symgrad.formula.arrays.nonlinear import LogSumExp
from symgrad.formula.special import Phi
from symgrad.formula.switches import Absolute, Equal, jumps
from symgrad.models.analysis import input_formulas
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import CLOSEST
from symgrad.models.analysis.rare_parts import watch_rare_branches
from symgrad.models.analysis.tails import require_integrable
from symgrad.models.analysis.tangent import Tangent, slope_in
from symgrad.models.analysis.validity import require_continuity
from symgrad.models.boundaries import collapsing_gaps, uncollapsed
from symgrad.models.draws import call
from symgrad.models.estimators import Change, Options, Refused, Stage
from symgrad.models.nodes import PythonCall
from symgrad.models.records import Variable, law_arguments
from symgrad.runtime.base import Array, BiasedMethodError
from symgrad.runtime.laws.payoffs import check_slope
from symgrad.runtime.simulation.cautions import Caution

# The ratio of a pathwise derivative's mean square to its squared mean size, beyond which a few
# draws carry it all.
_USELESS_SPREAD = 300
_STEP_LIKE = 1000  # Then about one sample in 10,000 lies on the slope of a sigmoid.


def derive_ipa(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    return [Change(along_paths(stage, set(stage.draws), facts).of_all(stage.tracked))]


def _has_pathwise(derivatives: Derivatives) -> bool:
    return isinstance(derivatives.pathwise, Pathwise)


def followers(
    stage: Stage, usable: Callable[[Derivatives], bool] = _has_pathwise
) -> set[sp.Symbol]:
    """The inputs that have a pathwise derivative in every argument that may move."""
    movers = stage.seeds.keys() | stage.draws
    return {
        variable.symbol
        for variable in stage.relevant
        if variable.continuous
        if all(
            usable(derivatives)
            for derivatives, arg in input_formulas.derivatives_of(variable)
            if symbols_in(arg) & movers
        )
    }


def along_paths(stage: Stage, follow: set[sp.Symbol], facts: Facts) -> Tangent:
    """The derivative with these inputs following their laws, once it is known to be valid."""
    tangent = Tangent(stage.variables, stage.seeds, follow)
    tangent.of_all(variable.symbol for variable in stage.relevant)
    require_continuity(stage, tangent, facts)
    require_regular(stage, tangent, facts)
    return Tangent(stage.variables, stage.seeds, follow, in_noise=not stage.nested)


def require_regular(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    for slope in tangent.of_all(stage.tracked):
        require_integrable(slope, "the derivative", stage.relevant, facts)
    _caution_if_step_like(stage, tangent, facts)
    watch_rare_branches(stage, tangent, facts)
    facts.steep += _steep_terms(stage, tangent, facts)
    for variable in stage.relevant:
        if variable.symbol in tangent.follow:
            _guard_collapse(variable, tangent, facts)
            _caution_if_spiked(variable, tangent, facts)
    for node in nodes(stage.tracked):
        if isinstance(node, PythonCall) and tangent(node) != 0:
            _refuse_found_jump(node, tangent, facts)


def _caution_if_step_like(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    """A sigmoid may be so steep that a run has no sample on its slope."""
    for node in nodes(stage.tracked):
        z = _sigmoid_argument(node)
        if z is None or tangent.known.get(node, 0) == 0 or facts.is_stepwise(z):
            continue
        heights = np.atleast_1d(facts.probes.at(z))  # The probes are along the last axis.
        crossed = np.any(heights > 0, axis=-1) & np.any(heights < 0, axis=-1)
        if np.any(crossed & (np.mean(np.abs(heights) <= _STEP_LIKE, axis=-1) < 0.1)):
            text = (
                f"{facts.describe(node)} is nearly a step, whose slope sits in draws that hardly "
                "ever occur, so the error bar cannot be trusted. Write it as a comparison"
            )
            facts.leave_undecided(Caution("heavy tails", text))


def _sigmoid_argument(node: sp.Expr) -> sp.Expr | None:
    """That of a sigmoid, or the log-odds of a softmax."""
    if isinstance(node, sp.tanh | sp.atan | sp.erf | sp.erfc | Phi):
        return node.args[0]
    if isinstance(node, sp.exp) and holds(node, LogSumExp):
        return node.args[0] - sp.log(Absolute(1 - node))
    if node.is_Pow and node.exp.is_negative and node.base.is_Add:
        factors = (factor for term in node.base.args for factor in sp.Mul.make_args(term))
        if powers := [factor.args[0] for factor in factors if isinstance(factor, sp.exp)]:
            return powers[0] - (powers[1] if len(powers) > 1 else 0)
    return None


def _steep_terms(stage: Stage, tangent: Tangent, facts: Facts) -> list[sp.Expr]:
    """Roots, logarithms and divisions whose slope has no bound: what heavy tails come from."""
    ranges = facts.knowledge.ranges(CLOSEST)
    formulas = [*stage.tracked, *law_arguments(stage.relevant)]
    return [
        node
        for node in nodes(formulas, lambda node: not jumps(node))
        if isinstance(node, sp.log) or (node.is_Pow and ranges(node.exp).low < 1)
        if node in tangent.known and tangent(node) != 0
        if not facts.is_stepwise(node)
        and ranges(node.args[0]).low <= 0 <= ranges(node.args[0]).high
    ]


def _guard_collapse(variable: Variable, tangent: Tangent, facts: Facts) -> None:
    """A law that is just opening out from a point has no pathwise derivative to follow."""
    message = f"{variable.place}: its law is a point in some samples, and moves off it. Use fd"
    for gap in collapsing_gaps(variable):
        if tangent(gap) != 0 and not facts.never_zero(gap):
            facts.guard(Equal(gap, 0) * (1 - Equal(tangent(gap), 0)), message)


@np.errstate(all="ignore")
def _caution_if_spiked(variable: Variable, tangent: Tangent, facts: Facts) -> None:
    """Between far-apart modes, draws that never occur move fast enough to carry the gradient."""
    x, level = sp.symbols("_x _level")
    law = replace(variable, args=sp.symbols(f"_argument:{len(variable.args)}", real=True))
    pairs = zip(law.args, uncollapsed(variable).args, strict=True)
    first = {symbol: np.ravel(facts.probes.at(arg))[0] for symbol, arg in pairs}
    for derivatives, _ in tangent.moving_arguments(variable):
        if not isinstance(derivatives.pathwise, Pathwise) or derivatives.pathwise.role:
            continue
        at = facts.probes.evaluator({**first, level: np.linspace(0.002, 0.998, 250)})
        knots = at(call(law, "quantile", level))
        edges = np.interp(np.linspace(0, knots.size - 1, 8 * knots.size), range(knots.size), knots)
        at = facts.probes.evaluator({**first, x: (edges[1:] + edges[:-1]) / 2})
        mass = at(call(law, "pdf", x)) * np.diff(edges)
        speed = np.abs(at(call(law, f"pathwise_{derivatives.symbol}", x)))
        spread = np.nansum(mass * speed * speed) / np.nansum(mass * speed) ** 2
        if spread > _USELESS_SPREAD or np.any((mass == 0) & (np.diff(edges) > 0)):
            text = (
                f"{variable.place}: most of its pathwise derivative in {derivatives.symbol} "
                "sits in draws that hardly ever occur, so the estimate and its error bar cannot "
                "be trusted"
            )
            facts.leave_undecided(Caution("heavy tails", text))


def _refuse_found_jump(node: PythonCall, tangent: Tangent, facts: Facts) -> None:
    """Walk from one probe to another in the moving arguments, and compare rises with slopes."""
    place = sp.Symbol("_place", real=True)
    values = [facts.probes.at_each(arg) for arg in node.args]
    order = np.argsort(facts.probes.at_each(node))
    for first, last in zip(order[:3], order[::-1], strict=False):
        line = [
            sp.Float(v[first]) + (sp.Float(v[last] - v[first]) * place if tangent(arg) != 0 else 0)
            for v, arg in zip(values, node.args, strict=True)
        ]
        height = node.func(*line)
        slope = slope_in(height, place)

        def along(expr: sp.Expr, t: Array) -> Array:
            return facts.probes.evaluator({place: t})(expr) + 0 * t

        try:
            check_slope(partial(along, height), partial(along, slope), np.linspace(0, 1, 400))
        except BiasedMethodError:
            raise Refused("the Python function jumps") from None
        except ValueError:
            raise Refused("the derivative given is not that of the Python function") from None
