"""Smoothed perturbation analysis: IPA, and a term for each threshold that the parameter moves.

The threshold g = 0 is solved for one input x. Each place where it switches adds

    density(x) * (dg/dtheta)/(dg/dx) * (the output above x - the output below x).

It need not be monotone. A moving pole of the output itself is refused.
"""

from collections import defaultdict
from dataclasses import replace

from symgrad.formula.algebra.dag import nodes
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.analysis.validity import moving_thresholds, note_fine_points, refuse_moving
from symgrad.models.draws import any_of
from symgrad.models.estimators import Change, Options, Stage, Threshold, Unsolved
from symgrad.models.methods.ipa import followers, require_regular
from symgrad.models.methods.score import with_scores
from symgrad.models.methods.spa.coincidences import watch_coincidences
from symgrad.models.methods.spa.crossings import Crossing, Solver
from symgrad.models.methods.spa.jump_terms import JumpTerms

MOST_NODES = 60_000


def derive_spa(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    """Raises Unsolved if some threshold has to be found by replaying the model."""
    tangent, change, moving = _between_jumps(stage, facts)
    if len(moving) * len(nodes(stage.results)) > MOST_NODES:
        raise Unsolved(f"its {len(moving)} moving thresholds make too large a program")
    solver = Solver(stage, tangent, facts)
    sources: dict[Crossing, list[Threshold]] = defaultdict(list)
    for threshold in moving:
        for crossing in solver.crossings(threshold):
            sources[crossing].append(threshold)
    active = {crossing: any_of(t.when for t in found) for crossing, found in sources.items()}
    branches = list(change.branches)
    for number, (crossing, found) in enumerate(sources.items()):
        own = {threshold.g for threshold in found}
        others = [t for t in stage.thresholds if t.g not in own and t.kind != "pole"]
        if not all(threshold.relayed for threshold in found):
            watch_coincidences(crossing, active[crossing], others, tangent, stage, facts)
        branches += JumpTerms(stage, tangent, facts, crossing, active, number).branches(found)
    return [replace(change, branches=tuple(branches))]


def derive_spa_between_jumps(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    """All but the terms of the thresholds."""
    return [_between_jumps(stage, facts)[1]]


def _between_jumps(stage: Stage, facts: Facts) -> tuple[Tangent, Change, list[Threshold]]:
    tangent = Tangent(stage.variables, stage.seeds, followers(stage))
    moving = moving_thresholds(stage, tangent, facts, keep_all=True)
    refuse_moving([threshold for threshold in moving if threshold.kind == "pole"], stage, facts)
    note_fine_points(stage, tangent, facts)
    require_regular(stage, tangent, facts)
    return tangent, with_scores(stage, tangent, facts), [t for t in moving if t.kind != "pole"]
