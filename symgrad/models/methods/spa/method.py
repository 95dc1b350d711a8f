"""Smoothed perturbation analysis: IPA, and a term for each threshold that the parameter moves.

The threshold g = 0 is solved for one input x. Each place where it switches adds

    density(x) * (dg/dtheta)/(dg/dx) * (the output above x - the output below x).

It need not be monotone. A moving pole of the output itself is refused.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from symgrad.formula.algebra.dag import nodes, symbols_in
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.analysis.thresholds import may_have_plateau, mixes_pieces
from symgrad.models.analysis.validity import moving_thresholds, refuse_moving, watch_ties_and_roots
from symgrad.models.conditions import any_of
from symgrad.models.estimators import Change, Options, Stage, Threshold, Unsolved
from symgrad.models.methods.ipa import followers, require_regular
from symgrad.models.methods.score import with_scores
from symgrad.models.methods.spa.coincidences import may_meet
from symgrad.models.methods.spa.components import (
    ArrayTerms,
    plateau_crossing,
    plateau_guard,
    shared_crossings,
)
from symgrad.models.methods.spa.crossings import Crossing, Solver
from symgrad.models.methods.spa.exact_terms import ExactTerms
from symgrad.models.methods.spa.jump_terms import JumpTerms
from symgrad.models.methods.spa.pieces import past_and_present
from symgrad.models.records import widest

MOST_NODES, MOST_RIVAL_NODES = 60_000, 3000


def derive_spa(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    """Raises Unsolved if some threshold has to be found by replaying the model."""
    tangent, change, moving = _between_jumps(stage, facts)
    if len(moving) * len(nodes(stage.results)) > MOST_NODES:
        raise Unsolved(f"its {len(moving)} moving thresholds make too large a program")
    stage = replace(stage, has_only_jumps=stage.is_static and change == Change((sp.S.Zero,)))
    solver = Solver(stage, tangent, facts)
    sources: dict[Crossing, list[Threshold]] = defaultdict(list)
    conditions: dict[Crossing, list[sp.Expr]] = defaultdict(list)
    for threshold in moving:
        parts = (replace(threshold, g=g) for g in _parts(threshold, solver))
        crossings = [crossing for part in parts for crossing in _crossings(part, solver)]
        for crossing in crossings:
            conditions[crossing].append(threshold.when * crossing.when)
        for crossing in dict.fromkeys(crossings):
            sources[crossing].append(threshold)
    may_replay = not stage.nested and facts.knowledge.model.width == 1
    if may_replay and _work_on_rivals(sources, facts) > MOST_RIVAL_NODES:
        raise Unsolved(f"its {len(sources)} pieces of thresholds make too large a program")
    active = {crossing: any_of(dict.fromkeys(found)) for crossing, found in conditions.items()}
    branches = list(change.branches)
    for number, (crossing, found) in enumerate(sources.items(), start=1):
        if crossing.shared_by or crossing.variable.shape:
            branches += ArrayTerms(solver, crossing, active, found).branches()
        else:
            terms = JumpTerms(stage, tangent, facts, crossing, active, str(number))
            branches += terms.branches(found)
    if stage.nested:  # The guards of the terms above hold for these too.
        exact = ExactTerms(stage, tangent, facts, active)
        branches = [
            *change.branches,
            *(b for crossing in sources for b in exact.branches(crossing)),
        ]
    return [replace(change, branches=tuple(branches))]


def _work_on_rivals(sources: Mapping[Crossing, Sequence[Threshold]], facts: Facts) -> int:
    """A crossing's term writes its whole threshold again for each other piece that may meet it."""
    return sum(
        len(nodes([threshold.g for threshold in own]))
        * sum(may_meet(crossing, other.piece.g, facts) for other in sources if other != crossing)
        for crossing, own in sources.items()
    )


def _parts(threshold: Threshold, solver: Solver) -> list[sp.Expr]:
    """The solver cuts scalars into pieces itself, and would take a step's arrays in one."""
    stage, g = solver.stage, threshold.g
    if stage.following is None or threshold.kind != "jump" or not mixes_pieces(g):
        return [g]
    return list(past_and_present(g, stage.draws))


def _crossings(threshold: Threshold, solver: Solver) -> list[Crossing]:
    drawn = symbols_in(threshold.g) & solver.stage.draws
    if drawn and may_have_plateau(threshold.g, solver.facts):
        if threshold.kind != "lattice":
            return [plateau_crossing(threshold, solver)]
        solver.facts.checks.append(plateau_guard(threshold))
        solver.facts.guarded = True
    try:
        return solver.crossings(threshold)
    except Unsolved:
        if widest([threshold.g], solver.facts.knowledge.model.parameters) == 1:
            raise
    return list(shared_crossings(threshold, solver))


def derive_spa_between_jumps(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    """All but the terms of the thresholds."""
    return [_between_jumps(stage, facts)[1]]


def _between_jumps(stage: Stage, facts: Facts) -> tuple[Tangent, Change, list[Threshold]]:
    tangent = Tangent(stage.variables, stage.seeds, followers(stage))
    moving = moving_thresholds(stage, tangent, facts, keep_all=True)
    refuse_moving([threshold for threshold in moving if threshold.kind == "pole"], stage, facts)
    watch_ties_and_roots(stage, tangent, facts)
    require_regular(stage, tangent, facts)
    return tangent, with_scores(stage, tangent, facts), [t for t in moving if t.kind != "pole"]
