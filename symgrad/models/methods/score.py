"""The score function method: hold the inputs, and weight the output by the change in their law.

    term = dh/dtheta + (h - baseline) * sum over the inputs of dlog f(x)/dtheta

Unbiased, with a boundary term wherever the support or a jump of a density moves, unless the
parameter itself moves a jump of the output.
"""

import sympy as sp

from symgrad.families.derive.family import Derivatives
from symgrad.families.derive.records import Atom
from symgrad.formula.algebra.dag import symbols_in
from symgrad.formula.arrays.linear import total
from symgrad.formula.switches import Absolute, Equal, Less, Where
from symgrad.models.analysis import input_formulas
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import CLOSEST
from symgrad.models.analysis.rounding import step_beside
from symgrad.models.analysis.tangent import Tangent, scaled
from symgrad.models.boundaries import collapsing_gaps
from symgrad.models.conditions import any_of, on_boundary, within
from symgrad.models.draws import at_arguments, domain, support
from symgrad.models.estimators import Change, Options, Refused, Stage
from symgrad.models.methods.ipa import along_paths, followers
from symgrad.models.methods.swaps import swap_branches
from symgrad.models.one_sided import branch_from_inside
from symgrad.models.records import Guard, Variable


def derive_score(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    return [with_scores(stage, along_paths(stage, set(), facts), facts)]


def derive_ipa_and_score(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    """Score for the inputs that have no pathwise derivative, and IPA for the rest."""
    return [with_scores(stage, along_paths(stage, followers(stage), facts), facts)]


def with_scores(stage: Stage, tangent: Tangent, facts: Facts) -> Change:
    """The tangent, and the change in the law of each input that it holds."""
    weights, branches = [], []
    for variable, derivatives, speed in tangent.held(stage.relevant):
        score = input_formulas.score(variable, derivatives, in_noise=not stage.nested)
        weight = scaled(score, speed)
        weights.append(total(weight, variable.shape))
        guard_point_law(variable, weight, facts)
        _watch_boundary(variable, derivatives, speed, facts)
        watch_limit(variable, tangent, facts)
        for atom in derivatives.atoms:
            weight, inside, text = _boundary_term(variable, atom, speed, facts)
            if stage.nested and not variable.shape:
                place = at_arguments(variable, atom.place)
                branches.append(branch_from_inside(stage, variable, place, weight, text, facts))
            else:
                branches += swap_branches(stage, variable.symbol, weight, (inside, None), text)
            weights.append(total(weight, variable.shape))
    return Change(tangent.of_all(stage.tracked), sp.Add(*weights), tuple(branches))


def _watch_boundary(
    variable: Variable, derivatives: Derivatives, speed: sp.Expr, facts: Facts
) -> None:
    low, arg, high = domain(variable)[variable.family.symbols.index(derivatives.symbol)]
    if variable.continuous and symbols_in(arg) <= facts.knowledge.model.parameters.keys():
        return  # The boundary is outside its domain.
    message = (
        f"{variable.place}: {derivatives.symbol} = {facts.describe(arg)} is on the boundary of its "
        "domain, where values that never occur gain probability and the score misses them. Use mvd"
    )
    facts.checks.append(
        Guard(on_boundary(low, arg, high) * (1 - Equal(speed, 0)), message, "biased")
    )


def guard_point_law(variable: Variable, weight: sp.Expr, facts: Facts) -> None:
    """A law that has collapsed to a point has no score or split in an argument that moves it."""
    collapsed = any_of(Equal(gap, 0) for gap in collapsing_gaps(variable))
    message = f"{variable.place}: its law is a moving point in some samples. Use ipa or spa"
    facts.checks.append(Guard(collapsed * (1 - Less(Absolute(weight), sp.oo)), message, "biased"))


def watch_limit(variable: Variable, tangent: Tangent, facts: Facts) -> None:
    """A density whose argument is on a bound, like a mode at an end, has no formula for the
    derivative in that argument or in the bound."""
    message = (
        f"{variable.place}: an argument moves along the boundary of its domain. Use ipa or spa"
    )
    for low, arg, high in domain(variable) if variable.continuous else ():
        for end in (end for end in (low, high) if not end.is_infinite):
            moves = any_of(1 - Equal(tangent(side), 0) for side in (arg, end))
            if moves != 0 and not facts.knowledge.ranges(CLOSEST)(arg - end).sign:
                facts.checks.append(Guard(Equal(arg, end) * moves, message, "biased"))


def _boundary_term(
    variable: Variable, atom: Atom, speed: sp.Expr, facts: Facts
) -> tuple[sp.Expr, sp.Expr, str]:
    """Its weight, the input's value in it, and what to call it."""
    place, (low, high) = at_arguments(variable, atom.place), support(variable)
    subject = f"{variable.place}: its support moves at {facts.describe(place)}"
    if atom.mass is None:
        raise Refused(f"{subject}, where the density has no known limit")
    mass = Where(within(low, place, high, closed=True), at_arguments(variable, atom.mass), 0)
    message = f"{subject}, where the density is infinite. Use ipa or spa"
    facts.checks.append(Guard(1 - Less(Absolute(mass), sp.oo), message, "biased"))
    # The output may jump at the end itself, so take it from just inside.
    gap = step_beside(place, variable.symbol)
    inwards = int(place == low) - int(place == high)
    inside = place + gap * inwards
    text = f"boundary term at {variable.symbol} = {facts.describe(place)}"
    return mass * speed, inside, text
