"""A derivative along paths is unbiased only if no jump moves under it, and it is integrable."""

from collections.abc import Iterable
from itertools import combinations

import sympy as sp

from symgrad.estimators.facts import Facts
from symgrad.estimators.records import Refused, Stage, Threshold
from symgrad.estimators.surfaces import vanishes
from symgrad.estimators.tangent import Tangent, slope_in
from symgrad.formula.dag import nodes, substitute
from symgrad.formula.switches import Absolute, Equal, Floor, Less
from symgrad.models.nodes import PythonCall, root
from symgrad.models.records import Check


def moving_thresholds(stage: Stage, tangent: Tangent, facts: Facts) -> list[Threshold]:
    return [
        threshold
        for threshold in stage.thresholds
        if tangent(threshold.g) != 0 and not facts.is_stepwise(threshold.g)
        if not vanishes(
            tangent(threshold.g), facts, None if threshold.kind == "lattice" else threshold.g
        )
    ]


def refuse_moving(thresholds: Iterable[Threshold], stage: Stage, facts: Facts) -> None:
    for threshold in thresholds:
        if not threshold.doubtful:
            what = "has a pole in" if threshold.kind == "pole" else "jumps at"
            raise Refused(f"the model {what} {threshold.text}, which moves with {stage.wrt}")
        facts.cautions.append(
            f"validity is undecided: {threshold.text} may have a pole that moves with {stage.wrt}"
        )


def require_continuity(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    refuse_moving(moving_thresholds(stage, tangent, facts), stage, facts)
    note_fine_points(stage, tangent, facts)


def note_fine_points(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    """What only a run can tell, and what nothing can."""
    _watch_ties(stage, tangent, facts)
    note_python_functions(tangent.of_all(stage.tracked), facts)
    for node in nodes(stage.tracked):
        if isinstance(node, root) and tangent(node) != 0 and not _is_simple_root(node, facts):
            facts.cautions.append(
                f"validity is undecided: {facts.describe(node)} may have several zeros, and jump "
                "between them"
            )


def note_python_functions(slopes: Iterable[sp.Expr], facts: Facts) -> None:
    if any(isinstance(node, PythonCall) and node.wrt is not None for node in nodes(slopes)):
        facts.cautions.append(
            "validity is undecided: a Python function cannot be analysed, and the estimate is "
            "biased if it jumps"
        )


def _is_simple_root(node: root, facts: Facts) -> bool:
    f, unknown = node.args[:2]
    return bool(facts.sign(substitute(slope_in(f, unknown), {unknown: node})))


def _watch_ties(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    """No derivative exists if a moving threshold or kink is hit with positive probability."""
    for threshold in stage.thresholds:
        g, speed = threshold.g, tangent(threshold.g)
        if speed != 0 and threshold.kind != "pole" and not facts.has_no_atoms(g):
            hit = Equal(g, Floor(g) if threshold.kind == "lattice" else 0)
            message = (
                f"{threshold.text} is met exactly with positive probability, so the mean jumps at "
                f"this value of {stage.wrt} and has no derivative. Move {stage.wrt} off the tie"
            )
            facts.checks.append(Check(hit * _is_nonzero(speed) * threshold.when, message, "biased"))
    for kink in stage.kinks:
        sides = (kink.args[0], -kink.args[0]) if isinstance(kink, Absolute) else kink.args
        if all(tangent(side) == 0 for side in sides):
            continue
        suspects = [side for side in sides if len(sides) <= 6 or not facts.has_no_atoms(side)]
        for a, b in combinations(suspects, 2):
            if tangent(a) != tangent(b) and not facts.has_no_atoms(a - b):
                message = (
                    f"{facts.describe(kink)} has ties with positive probability, so the mean has a "
                    f"kink at this value of {stage.wrt}, and its slopes on the two sides differ"
                )
                tied = Equal(a, kink) * Equal(b, kink) * _is_nonzero(tangent(a) - tangent(b))
                facts.checks.append(Check(tied, message, "warning"))


def _is_nonzero(total: sp.Expr) -> sp.Expr:
    """Beyond the rounding of its terms."""
    return Less(sp.Add(*map(Absolute, sp.Add.make_args(total))) / 10**10, Absolute(total))
