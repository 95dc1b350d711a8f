"""Measure-valued differentiation: by the product rule, swap one input at a time for each side of
its weak derivative, with all else shared.

    term = dh/dtheta + sum over the inputs of c * (h at x+ - h at x-)

Unbiased unless the parameter itself moves a jump of the output.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from symgrad.families.derive.records import Refusal
from symgrad.formula.algebra.dag import nodes
from symgrad.formula.special import Routine
from symgrad.formula.switches import Equal, Floor, Where, is_nan
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.rare_parts import watch_swap
from symgrad.models.analysis.tangent import Tangent, scaled
from symgrad.models.analysis.undefined import is_plain
from symgrad.models.boundaries import uncollapsed
from symgrad.models.conditions import any_of
from symgrad.models.draws import at_arguments, drawn, perturbed
from symgrad.models.estimators import Branch, Change, Options, Refused, Stage
from symgrad.models.methods.ipa import along_paths, followers
from symgrad.models.methods.score import guard_point_law, watch_limit
from symgrad.models.methods.swaps import swap_branches
from symgrad.models.nodes import family_call, random
from symgrad.models.records import Guard, Variable

# Beyond this many nodes in all the branches, a few are followed at random.
MOST_NODES = 20_000


@dataclass(frozen=True)
class _Swap:
    variable: Variable
    weight: sp.Expr
    sides: tuple[sp.Expr, sp.Expr]
    text: str


def derive_mvd(stage: Stage, facts: Facts, options: Options) -> list[Change]:
    return [_with_swaps(stage, along_paths(stage, set(), facts), facts, options)]


def derive_ipa_and_mvd(stage: Stage, facts: Facts, options: Options) -> list[Change]:
    """MVD for the inputs that have no pathwise derivative, and IPA for the rest."""
    return [_with_swaps(stage, along_paths(stage, followers(stage), facts), facts, options)]


def _with_swaps(stage: Stage, tangent: Tangent, facts: Facts, options: Options) -> Change:
    swaps = []
    for variable, derivatives, speed in tangent.held(stage.relevant):
        split, name = derivatives.weak, derivatives.symbol.name
        if isinstance(split, Refusal):
            raise Refused(f"{variable.place}: {split.reason.partition('. ')[0]}")
        numerical = any(part.draw.expr.has(Routine) for part in (split.plus, split.minus))
        if (numerical or split.is_hahn_jordan) and not all(map(facts.is_stepwise, variable.args)):
            raise Refused(
                f"{variable.place}: its weak derivative in {name} is found numerically, which "
                "would have to be done anew for each sample, since the law's arguments vary"
            )
        law = uncollapsed(variable, derivatives.symbol)
        watch_limit(variable, tangent, facts)
        c = at_arguments(law, split.c.expr)
        if split.is_hahn_jordan:  # The sampler's own constant holds at any parameters.
            c = family_call(variable.declaration, f"hahn_jordan_c_{name}")(*law.args)
        plus, minus = (drawn(law, part.draw, name) for part in (split.plus, split.minus))
        message = f"{variable.place}: its weak derivative in {name} is undefined at these arguments"
        undefined = any_of(map(is_nan, (plus, minus))) * (1 - Equal(scaled(c, speed), 0))
        if not is_plain(variable):
            facts.checks.append(Guard(undefined, message, "biased"))
        guard_point_law(variable, scaled(c, speed), facts)
        text = f"{variable.symbol} from the weak derivative in {name}"
        swaps.append(_Swap(variable, scaled(c, speed), (plus, minus), text))
    count = None if facts.knowledge.model.process else options.branches
    arrays = [swap for swap in swaps if swap.variable.shape]
    branches = [branch for swap in arrays for branch in _branches(stage, swap, count)]
    swaps = [swap for swap in swaps if swap not in arrays]
    if count is None and len(swaps) * len(nodes(stage.results)) > MOST_NODES:
        count = 2
    if count is None or count >= len(swaps):
        branches += [branch for swap in swaps for branch in _branches(stage, swap)]
    else:
        branches += [_random_branch(stage, swaps, number, count) for number in range(count)]
    for branch in branches:
        watch_swap(branch, facts)
    return Change(tangent.of_all(stage.tracked), branches=tuple(branches))


def _branches(stage: Stage, swap: _Swap, count: int | None = None) -> list[Branch]:
    return swap_branches(stage, swap.variable.symbol, swap.weight, swap.sides, swap.text, count)


def _random_branch(stage: Stage, swaps: Sequence[_Swap], number: int, count: int) -> Branch:
    pick = Floor(len(swaps) * random(f"pick{number + 1}", "random")())

    def results(side: int) -> tuple[sp.Expr, ...]:
        def swapped(variable: Variable, value: sp.Expr) -> sp.Expr:
            for index, swap in enumerate(swaps):
                if swap.variable is variable:
                    value = Where(Equal(pick, index), swap.sides[side], value)
            return value

        return perturbed(stage.variables, {}, swapped).of_all(stage.results)

    weight = sp.Add(*(Equal(pick, index) * swap.weight for index, swap in enumerate(swaps)))
    text = f"one of {len(swaps)} weak derivatives, at random"
    return Branch(weight * sp.Rational(len(swaps), count), results(0), results(1), text)
