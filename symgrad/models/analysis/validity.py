"""A derivative along paths is unbiased only if no jump moves under it, and it is integrable."""

from collections.abc import Iterable, Iterator
from itertools import combinations

import sympy as sp

from symgrad.formula.algebra.dag import nodes, substitute, symbols_in
from symgrad.formula.arrays.linear import RunningTotal, count_along, total, with_axis_kept
from symgrad.formula.arrays.nonlinear import Extreme, InOrder, along
from symgrad.formula.arrays.shapes import ArrayNode, shape_of
from symgrad.formula.slack import SlackEqual, SlackFloor
from symgrad.formula.switches import Absolute, Equal, Floor, Less, Where
from symgrad.models.analysis.facts import Facts, shared_symbols
from symgrad.models.analysis.findings import motion_of
from symgrad.models.analysis.moments import Tails, TailWeight, after_steps
from symgrad.models.analysis.rounding import is_nonzero, is_within_slack, size_of
from symgrad.models.analysis.tangent import Tangent, slope_in
from symgrad.models.analysis.thresholds import may_have_plateau
from symgrad.models.conditions import any_of
from symgrad.models.estimators import GradientFormula, Refused, Stage, Threshold, Validity
from symgrad.models.nodes import PythonCall, root
from symgrad.models.records import Guard


def moving_thresholds(
    stage: Stage, tangent: Tangent, facts: Facts, *, keep_all: bool = False
) -> list[Threshold]:
    """The thresholds that are seen to move and to jump.

    Any other that is not proved harmless gets a guard, or with `keep_all` is listed too.
    """
    found = []
    for threshold in stage.thresholds:
        if facts.is_stepwise(threshold.g):
            continue
        motion = motion_of(threshold.g, tangent, facts, lattice=threshold.kind == "lattice")
        guard = threshold.guard if motion is None else motion
        # A guard speaks for the run's own values, and a second derivative looks beside them.
        kept = stage.nested or (keep_all and threshold.kind != "pole")
        if guard is None or (kept and guard != 0):
            found.append(threshold)
        else:
            message = (
                f"at these parameter values the model jumps at {threshold.text}, which moves with "
                f"{stage.wrt}. Use spa, or auto"
            )
            facts.guard(guard * threshold.when, message)
    return found


def refuse_moving(thresholds: Iterable[Threshold], stage: Stage, facts: Facts) -> None:
    for threshold in thresholds:
        if not threshold.doubtful:
            what = "has a pole in" if threshold.kind == "pole" else "jumps at"
            raise Refused(f"the model {what} {threshold.text}, which moves with {stage.wrt}")
        facts.doubt(f"{threshold.text} may have a pole that moves with {stage.wrt}")


def require_continuity(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    refuse_moving(moving_thresholds(stage, tangent, facts), stage, facts)
    watch_ties_and_roots(stage, tangent, facts)


def validity_of(estimator: GradientFormula, quantity: sp.Expr, facts: Facts) -> Validity:
    """Proved, if no finding rests on the run, not even that the terms have a mean."""
    if facts.undecided:
        return "undecided"
    process = facts.knowledge.model.process
    if process is None:
        tails = Tails(facts.knowledge)
    elif process.has_fixed_horizon:
        tails = after_steps(facts.knowledge, [*process.states, *estimator.carried])
    else:
        return "checked"
    branches = [branch for change in estimator.changes for branch in change.branches]
    terms = [quantity, estimator.term, *estimator.controls]
    terms += [e for b in branches if process for e in (b.weight, *b.plus, *b.minus)]
    light = all(tails(term) < TailWeight.UNKNOWN for term in terms)
    return "proved" if light and not facts.guarded else "checked"


def watch_ties_and_roots(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    """Have the run look for ties. Doubt Python functions, and roots that may not be unique."""
    _watch_ties(stage, tangent, facts)
    note_python_functions(tangent.of_all(stage.tracked), facts)
    for node in nodes(stage.tracked):
        if isinstance(node, root) and tangent(node) != 0 and not _is_simple_root(node, facts):
            facts.doubt(f"{facts.describe(node)} may have several zeros, and jump between them")


def note_python_functions(slopes: Iterable[sp.Expr], facts: Facts) -> None:
    if any(isinstance(node, PythonCall) and node.wrt is not None for node in nodes(slopes)):
        facts.doubt("a Python function cannot be analysed, and the estimate is biased if it jumps")


def _is_simple_root(node: root, facts: Facts) -> bool:
    f, unknown = node.args[:2]
    return bool(facts.sign(substitute(slope_in(f, unknown), {unknown: node})))


def _watch_ties(stage: Stage, tangent: Tangent, facts: Facts) -> None:
    """No derivative exists if a moving threshold or kink is hit with positive probability."""
    for threshold in stage.thresholds:
        g, speed = threshold.g, tangent(threshold.g)
        plain = threshold.kind != "pole" and threshold.guard is None and not threshold.relayed
        if speed != 0 and plain and _may_be_zero(g, facts):
            _watch_crowding(threshold, speed, stage, facts)
            equal, floor = (SlackEqual, SlackFloor) if threshold.has_slack else (Equal, Floor)
            hit = equal(g, floor(g) if threshold.kind == "lattice" else 0)
            if threshold.kind == "jump" and may_have_plateau(g, facts):
                hit = is_within_slack(Absolute(g), g)
            message = (
                f"{threshold.text} is met exactly with positive probability, so the mean jumps at "
                f"this value of {stage.wrt} and has no derivative. Move {stage.wrt} off the tie"
            )
            moves = _may_leave(g, speed, tangent, facts)
            facts.checks.append(Guard(hit * moves * threshold.when, message, "biased"))
    written = set(nodes(stage.results))
    for kink in (kink for kink in stage.kinks if any(tangent(arg) != 0 for arg in kink.args)):
        ties = _ties_in_array if isinstance(kink, ArrayNode) else _ties_between_sides
        for tied in ties(kink, tangent, facts):
            message = (
                f"{facts.describe(kink)} has ties with positive probability, so the mean has a "
                f"kink at this value of {stage.wrt}, and its slopes on the two sides differ"
            )
            if isinstance(kink, Absolute) and kink not in written:  # It stands for a comparison.
                message = (
                    f"{facts.describe(kink.args[0])} has ties with 0 with positive probability, so "
                    f"the mean has a kink or a jump at this value of {stage.wrt}, and no one slope"
                )
            if kink in facts.knowledge.model.tangencies:
                message = (
                    f"the two sides of a kink touch at this value of {stage.wrt}. Move it a little"
                )
            facts.watch_kink(tied, message)


def _may_leave(g: sp.Expr, speed: sp.Expr, tangent: Tangent, facts: Facts) -> sp.Expr:
    """The condition that g is 0 at this one value. A gradient's slope can differ across a threshold
    that only touches 0, as a^2 does."""
    if not facts.knowledge.model.is_gradient:
        return is_nonzero(speed)
    if symbols_in(g) <= facts.levels.keys():
        return sp.S.One
    return any_of([is_nonzero(speed), is_nonzero(tangent(speed))])


def _may_be_zero(g: sp.Expr, facts: Facts) -> bool:
    """With positive probability.

    Parts that share an input may cancel at one value of a parameter, as in exp(theta)*X - X.
    """
    if not facts.has_no_atoms(g):
        return True
    moving = (node for node in nodes([g]) if symbols_in(node) & facts.levels.keys())
    return any(shared_symbols(node.args) & facts.knowledge.continuous for node in moving)


def _ties_between_sides(kink: sp.Expr, tangent: Tangent, facts: Facts) -> Iterator[sp.Expr]:
    sides = (kink.args[0], -kink.args[0]) if isinstance(kink, Absolute) else kink.args
    suspects = [side for side in sides if len(sides) <= 6 or not facts.has_no_atoms(side)]
    for a, b in combinations(suspects, 2):
        if tangent(a) != tangent(b) and _may_be_zero(a - b, facts):
            tied, gap = Equal(a, kink) * Equal(b, kink), tangent(a) - tangent(b)
            # Sides that only touch have one slope, and may yet differ in the second derivative.
            facts.tangencies.append(Absolute(Where(tied, gap, 1)))
            yield tied * is_nonzero(gap)


def _ties_in_array(kink: sp.Expr, tangent: Tangent, facts: Facts) -> Iterator[sp.Expr]:
    keys, shape, axis = kink.args[0], kink.inner, kink.axis
    speeds = tangent(keys)
    if not shape_of(speeds) or facts.has_independent_parts(keys, shape):
        return
    if isinstance(kink, Extreme):
        leader, its_speed = (with_axis_kept(e, shape, axis) for e in (kink, tangent(kink)))
        yield Equal(keys, leader) * is_nonzero(speeds - its_speed)
        return
    # Sorting downwards meets tied keys in the same order, and so pairs them with other ranks.
    ranks, count = along(RunningTotal, shape, axis)(sp.S.One), count_along(shape, axis)
    upwards, downwards = (along(InOrder, shape, axis)(side * keys, speeds) for side in (1, -1))
    gap = total(ranks * upwards, shape) - total((count + 1 - ranks) * downwards, shape)
    yield Less(count * total(Absolute(speeds), shape) / 10**10, Absolute(gap))


def _watch_crowding(threshold: Threshold, speed: sp.Expr, stage: Stage, facts: Facts) -> None:
    """Where only counts decide a moving threshold, the mean is a staircase in the parameter.

    Fine steps have a trend that the derivative between them lacks. And a state such as A/2 + B can
    have a density in the long run.
    """
    g = threshold.g
    if facts.is_stepwise(g) and threshold.kind == "jump":
        message = (
            f"values crowd around {threshold.text}, so the mean jumps very near this value of "
            f"{stage.wrt}. The gradient leaves those jumps out. Compare with fd"
        )
        near = Less(Absolute(g), size_of(g) / 10**3) * is_nonzero(speed)
        facts.checks.append(Guard(near * threshold.when, message, "warning"))
