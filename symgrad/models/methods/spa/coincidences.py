"""Where one of SPA's thresholds lies on another, or on the edge of a density."""

from collections.abc import Collection, Iterable

import sympy as sp

from symgrad.formula.algebra.dag import Rewrite, Substitution, outermost, substitute, symbols_in
from symgrad.formula.arrays.shapes import array_symbol, is_elementwise_in, shape_of
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Floor,
    Less,
    LessEqual,
    Sign,
    jumps,
)
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.draws import any_of, at_arguments, support
from symgrad.models.estimators import Stage, Threshold
from symgrad.models.methods.spa.crossings import Crossing
from symgrad.models.methods.spa.pieces import WHOLE
from symgrad.models.records import Guard, Variable


def may_meet(crossing: Crossing, other: sp.Expr, facts: Facts) -> bool:
    symbol = crossing.variable.symbol
    both = ((other, crossing.piece.g), (crossing.piece.g, other))
    # An input that only one of them holds keeps them apart.
    apart = any(facts.has_no_atoms_anywhere(a, symbols_in(b) | {symbol}) for a, b in both)
    return symbol in symbols_in(other) and not apart


def meets(other: Crossing, later: Collection[sp.Symbol], above: Rewrite, below: Rewrite) -> sp.Expr:
    """Whether its surface too passes between the two paths, and not by a jump inside it, or in
    one of the `later` inputs whose laws depend on the one that moves.
    """
    g, slope, index = other.piece.g, other.slope, other.piece.index
    steps = outermost(g, lambda node: jumps(node) or node in later)
    marks = {node: array_symbol(f"_step{k}", shape_of(node)) for k, node in enumerate(steps)}
    marked, tilt = substitute(g, marks), substitute(slope, marks)

    def signs(expr: sp.Expr, held: Rewrite = above) -> list[sp.Expr]:
        """On both sides, with the steps as they are on one."""
        frozen = {mark: held(node) for node, mark in marks.items()}
        thaw = Substitution({**frozen, WHOLE: WHOLE if index is None else Floor(above(index))})
        return [Sign(thaw(side(expr))) for side in (above, below)]

    if other.plateau:  # A step may be what makes it flat, so it is held in both ways.
        return any_of(1 - Equal(*signs(marked, held)) for held in (above, below))
    return Less(sp.Mul(*signs(marked)), 0) * Less(0, sp.Mul(*signs(tilt)))


def watch_end(
    variable: Variable, place: sp.Expr, speed: sp.Expr, stage: Stage, facts: Facts
) -> None:
    if facts.has_no_atoms(place):
        return
    breaks = (at_arguments(variable, point) for point in variable.family.shape.breaks)
    ends = [end for end in (*support(variable), *breaks) if not end.is_infinite]
    message = (
        f"a threshold lies exactly at an end or a break of the density of {variable.symbol}, so "
        f"the mean may have a kink at this value of {stage.wrt}, with no single slope"
    )
    met = any_of(Equal(place, end) for end in ends if end != place)  # Or they never part.
    facts.checks.append(Guard(met * (1 - Equal(speed, 0)), message, "warning"))


def watch_coincidences(
    crossing: Crossing,
    when: sp.Expr,
    others: Iterable[Threshold],
    tangent: Rewrite,
    stage: Stage,
    facts: Facts,
) -> None:
    """Thresholds may share a jump if they move together, but not if they only meet here."""
    symbol, piece, (low, high) = (
        crossing.variable.symbol,
        crossing.piece,
        support(crossing.variable),
    )
    alike = (t for t in others if not shape_of(symbol) or is_elementwise_in(t.g, symbol))
    for other in (t for t in alike if not t.relayed and may_meet(crossing, t.g, facts)):
        own = tangent(other.g) * crossing.slope
        shared = tangent(piece.g) * slope_in(other.g, symbol)
        gap = other.g - Floor(other.g + sp.S.Half) if other.kind == "lattice" else other.g
        size = sp.Add(
            *map(Absolute, (*sp.Add.make_args(other.g), slope_in(other.g, symbol) * symbol))
        )
        parting = Less((Absolute(own) + Absolute(shared)) / 10**6, Absolute(own - shared))
        met = LessEqual(Absolute(gap), size / 10**13) * parting * when * other.when
        message = (
            f"{other.text} coincides with another threshold at this value of {stage.wrt} and parts "
            f"from it on both sides, so the mean may have no derivative. Move {stage.wrt} a little"
        )
        for root in crossing.roots or () if own != shared else ():
            # Of a threshold that repeats, the repeat nearest to the draw is looked at.
            place = root if piece.index is None else substitute(root, {WHOLE: Floor(piece.index)})
            if not facts.has_no_atoms(substitute(other.g, {symbol: place})):
                at = substitute(met, {symbol: place, WHOLE: Floor(piece.index or 0)})
                facts.checks.append(
                    Guard(Less(low, place) * Less(place, high) * at, message, "biased")
                )
