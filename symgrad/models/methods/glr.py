"""The generalized likelihood ratio method: push some inputs so that the thresholds stand still.

    rho = J^-1 dg/dtheta, where J is the Jacobian of g in the pushed inputs x
    d = dlog f/dtheta - div(f * rho)/f
    term = dh/dtheta - rho . dh/dx + h * d + the flux through the ends of the support

The push changes their law, which the weight d and the boundary terms make up for. Unbiased if the
push is continuous and d is integrable. It works on the inputs' densities, so it needs no inverse
CDF. Peng, Fu, Hu, L'Ecuyer and Tuffin, "Generalized Likelihood Ratio Method for Stochastic Models
with Uniform Random Numbers As Inputs", 2020.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from symgrad.errors import shortened
from symgrad.families.derive.glr_weights import solve_linear
from symgrad.formula.algebra.dag import Substitution, nodes, symbols_in, written_size
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.arrays.linear import Linear, total
from symgrad.formula.arrays.shapes import array_symbol, is_elementwise_in, shape_of
from symgrad.formula.switches import Absolute, is_nan, jumps
from symgrad.models.adjoints import gradient_of
from symgrad.models.analysis import input_formulas
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.surfaces import singular_where
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.analysis.undefined import has_undefined, is_plain
from symgrad.models.analysis.validity import (
    moving_thresholds,
    require_continuity,
    watch_ties_and_roots,
)
from symgrad.models.conditions import any_of
from symgrad.models.estimators import BeyondArrays, Change, GlrInversion, Options, Refused, Stage
from symgrad.models.methods.glr_ends import boundary_terms
from symgrad.models.methods.glr_maps import candidate_maps, independent
from symgrad.models.methods.ipa import followers, require_regular
from symgrad.models.methods.score import with_scores
from symgrad.models.methods.spa.crossings import require_spread
from symgrad.models.records import Variable, ancestors, descendants
from symgrad.runtime.simulation.cautions import Caution

MOST_VARIANTS = 6
MOST_TRIES = 10
_LARGEST_ENTRY = 4000


def derive_glr(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    """One change for each choice of inputs that is valid."""
    # An input with no simple pathwise derivative is held, since d might have to differentiate it.
    follow = followers(stage, input_formulas.has_simple_pathwise)
    follow -= {variable.symbol for variable in stage.variables if variable.frailty}
    base = Tangent(stage.variables, stage.seeds, follow)
    # The guards of this first look are not wanted: the push changes what moves.
    moving = [t for t in moving_thresholds(stage, base, facts.scratch()) if not t.doubtful]
    if not moving:
        require_continuity(stage, base, facts)
        require_regular(stage, base, facts)
        return [with_scores(stage, base, facts)]
    watch_ties_and_roots(stage, base, facts)
    when = any_of(t.when for t in stage.thresholds if t in moving or t.guard is not None)
    wanted = 1 if facts.knowledge.model.process else MOST_VARIANTS
    reasons: list[Refused] = []
    found = _variants(stage, base, facts, when, wanted, reasons)
    if not found:
        beyond = [reason for reason in reasons if isinstance(reason, BeyondArrays)]
        kind = BeyondArrays if any(shape_of(threshold.g) for threshold in moving) else Refused
        raise next(iter(beyond or reasons), kind(f"no input can hold {moving[0].text} still"))
    if len(found) < wanted and any(
        v.symbol in followers(stage) for v, *_ in base.held(stage.relevant)
    ):
        # Where d allows it, letting the held inputs follow too often has far less variance.
        loose = Tangent(stage.variables, stage.seeds, followers(stage))
        found += [
            pair for pair in _variants(stage, loose, facts, when, 1, []) if not pair[1].cautions
        ]
    for _variant, its_facts in found:
        facts.absorb(its_facts)
    return [change for change, _facts in found]


def _variants(
    stage: Stage, base: Tangent, facts: Facts, when: sp.Expr, wanted: int, reasons: list[Refused]
) -> list[tuple[Change, Facts]]:
    """Up to `wanted` valid pushes that raise no caution, or else the first that is valid.

    Each refusal is added to `reasons`.
    """
    found: dict[object, tuple[Change, Facts]] = {}
    sound: list[tuple[Change, Facts]] = []
    for g, over in _choices(stage, base, facts):
        trial = facts.scratch()
        try:
            inversion = _inversion(stage, base, trial, g, over)
            pushes = frozenset(p for p in zip(over, inversion.rho, strict=True) if p[1] != 0)
            if pushes and pushes not in found:
                found[pushes] = (_change(stage, base, trial, inversion, when), trial)
        except Refused as refusal:
            inputs = shortened(", ".join(str(v.symbol) for v in over), 40)
            kind = BeyondArrays if isinstance(refusal, BeyondArrays) else Refused
            reasons.append(kind(f"over {inputs}, {refusal}"))
        sound = [pair for pair in found.values() if not pair[1].cautions]
        if len(sound) == wanted:
            break
    return sound or list(found.values())[:1]


def _push(stage: Stage, base: Tangent, variable: Variable, heading: sp.Expr) -> Tangent:
    """The derivative in one input, with the inputs that depend on it following as in `base`."""
    return Tangent(stage.variables, {variable.symbol: heading}, base.follow)


def _heading(
    stage: Stage, base: Tangent, facts: Facts, variable: Variable, g: Sequence[sp.Expr]
) -> sp.Expr:
    """An array's components are pushed alike. That would not move a spread, which is linear in
    them, so they are then pushed along its gradient. Any fixed heading is unbiased."""
    if not variable.shape or len(g) > 1 or shape_of(g[0]):
        return sp.S.One
    free = array_symbol("_heading", variable.shape)
    slope = _push(stage, base, variable, free)(g[0])
    parameters = facts.knowledge.model.parameters
    if not symbols_in(slope) <= {free, *parameters}:
        return sp.S.One
    declared = {
        p: sp.Rational(f"{value:.9g}") for p, value in parameters.items() if not shape_of(p)
    }
    gradient = Substitution(declared)(gradient_of(slope, free, parameters))
    net, gross = (facts.probes.at(total(x, variable.shape)) for x in (gradient, Absolute(gradient)))
    return gradient if np.all(np.abs(net) < gross / 1000) else sp.S.One


def _choices(
    stage: Stage, base: Tangent, facts: Facts
) -> Iterator[tuple[tuple[sp.Expr, ...], tuple[Variable, ...]]]:
    """Square maps with an invertible Jacobian. The first inverts the earliest inputs."""
    asked, at, one = facts.knowledge.model.glr, facts.probes.at, facts.probes.one_component
    by_symbol = {variable.symbol: variable for variable in stage.variables}
    named = [by_symbol[symbol] for symbol in asked.over if symbol in by_symbol]
    given = Substitution(stage.following or {}).of_all(asked.g)
    for rows in [given] if given else candidate_maps(stage, facts):
        inputs = named or [
            v for v in ancestors(stage.variables, rows) if v.continuous and not v.frailty
        ]
        inputs = _fitting(inputs, rows, stage)
        pushes = (_push(stage, base, v, _heading(stage, base, facts, v, rows)) for v in inputs)
        slopes = [push.of_all(rows) for push in pushes]
        values = np.array(
            [[one(at(s)) + np.zeros(facts.probes.size) for s in column] for column in slopes]
        )
        if not values.size:
            continue
        # The probe at which most entries are nonzero shows the rank.
        columns = np.nan_to_num(values[..., np.argmax((np.abs(values) > 0).sum(axis=(0, 1)))])
        count = len(inputs)
        starts = [0] if named else [0, *range(count - 1, 0, -1)][:MOST_TRIES]
        picks = (independent(columns, [*range(k, count), *range(k)]) for k in starts)
        for chosen in dict.fromkeys(tuple(sorted(pick)) for pick in picks):
            if not chosen and named:
                raise Refused(f"the Jacobian of g in {', '.join(map(str, asked.over))} is singular")
            simplest = sorted(
                range(len(rows)), key=lambda k: len(symbols_in(rows[k]) & by_symbol.keys())
            )
            kept = sorted(independent(columns[list(chosen)].T, simplest))
            if chosen:
                yield tuple(rows[k] for k in kept), tuple(inputs[k] for k in chosen)


def _fitting(inputs: Sequence[Variable], rows: Sequence[sp.Expr], stage: Stage) -> list[Variable]:
    """An array of thresholds needs an input with a component for each. A scalar threshold can be
    held by an array too, which is then pushed along one heading."""
    if not any(map(shape_of, rows)):
        return sorted(inputs, key=lambda variable: bool(variable.shape))
    return [
        variable
        for variable in inputs
        if not descendants(stage.variables, variable.symbol)
        if all(shape_of(row) == variable.shape for row in rows)
        if all(is_elementwise_in(row, variable.symbol) for row in rows)
    ]


def _inversion(
    stage: Stage, base: Tangent, facts: Facts, g: Sequence[sp.Expr], over: Sequence[Variable]
) -> GlrInversion:
    """rho = J^-1 dg/dtheta, and the part of d that the push gives: -div(f * rho)/f."""

    def tidied(expr: sp.Expr) -> sp.Expr:
        return tidy(expr, facts.region) if written_size(expr) < 300 else expr

    headings = {variable: _heading(stage, base, facts, variable, g) for variable in over}
    pushes, speeds = [_push(stage, base, *pair) for pair in headings.items()], base.of_all(g)
    jacobian = tuple(tuple(push(row) for push in pushes) for row in g)
    if (
        len(g) != len(over)
        or max(map(written_size, (*speeds, *sum(jacobian, ())))) > _LARGEST_ENTRY
    ):
        raise Refused("the Jacobian is singular, or too large to invert")
    rho = tuple(map(tidied, solve_linear(jacobian, speeds)))
    if any(map(has_undefined, rho)):
        raise Refused("the Jacobian is singular in some samples")
    pushed = {variable.symbol for variable, speed in zip(over, rho, strict=True) if speed != 0}
    moved = pushed.union(*(descendants(stage.variables, symbol) for symbol in pushed))
    for node in nodes(rho):
        chooses = isinstance(node, Linear) and node.ordered and symbols_in(node.args[0]) & moved
        if chooses or (jumps(node) and symbols_in(node) & moved):
            raise Refused(f"the Jacobian has a kink, so r jumps at {facts.describe(node)}")
    terms, shape = [], shape_of(g[0])
    for push, speed, variable in zip(pushes, rho, over, strict=True):
        if speed != 0:
            log_slope = input_formulas.log_slope(variable) * headings[variable]
            log_slope = log_slope if shape else total(log_slope, variable.shape)
            terms.append(-total(tidied(push(speed) + speed * log_slope), shape))
    _check_poles(over, rho, facts)
    rho = tuple(speed * headings[variable] for speed, variable in zip(rho, over, strict=True))
    return GlrInversion(tuple(over), tuple(g), jacobian, rho, sp.Add(*terms))


def _check_poles(over: Sequence[Variable], rho: Sequence[sp.Expr], facts: Facts) -> None:
    """Refuse a push that may have a pole, and caution if only the weight d may have one."""
    for node in nodes(rho):
        pole = singular_where(node, facts)
        if pole is not None and symbols_in(pole) and not facts.sign(pole):
            raise Refused(
                f"the Jacobian may be singular: r has a pole at the zeros of {facts.describe(pole)}"
            )
    for variable, speed in zip(over, rho, strict=True):
        for node in nodes([speed * input_formulas.log_slope(variable)] if speed != 0 else []):
            pole = singular_where(node, facts)
            if pole is not None and variable.symbol in symbols_in(pole) and not facts.sign(pole):
                text = f"d may have a pole where {facts.describe(pole)} = 0, and a large variance"
                facts.cautions.append(Caution("large variance", text))


def _change(
    stage: Stage, base: Tangent, facts: Facts, inversion: GlrInversion, when: sp.Expr
) -> Change:
    def pushing(scale: sp.Expr) -> Tangent:
        pairs = zip(inversion.over, inversion.rho, strict=True)
        pushes = {variable.symbol: -scale * speed for variable, speed in pairs}
        return Tangent(stage.variables, {**stage.seeds, **pushes}, base.follow)

    tangent = pushing(sp.S.One)
    for row in inversion.g:
        _mark_still(row, tangent)
    require_continuity(stage, tangent, facts)
    require_regular(stage, tangent, facts)
    for variable in inversion.over:
        require_spread(variable, facts)
    if not all(map(is_plain, inversion.over)):
        facts.guard(
            is_nan(inversion.d) * when, "the weight d reads 0/0 at these arguments. Use spa"
        )
    change = with_scores(stage, tangent if when == 1 else pushing(when), facts)
    ends = list(boundary_terms(stage, facts, inversion, when))
    fluxes = (total(branch.weight, branch.shape) for branch in ends)
    weight = change.weight + when * inversion.d + sp.Add(*fluxes)
    return Change(change.tangents, weight, (*change.branches, *ends), inversion)


def _mark_still(g: sp.Expr, tangent: Tangent) -> None:
    """Record that g stands still, and so do the parts that it is a fixed function of."""
    while not g.is_Symbol:
        tangent.known[g] = sp.S.Zero
        live = [arg for arg in g.args if symbols_in(arg)]
        if len(live) != 1 or not (g.is_Add or g.is_Mul or isinstance(g, sp.log | sp.exp)):
            return
        g = live[0]
