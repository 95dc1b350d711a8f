"""The maps g that GLR may hold still, and the inputs that it may invert them over."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, islice
from operator import ne

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import nodes, substitute, symbols_in, written_size
from symgrad.formula.arrays.shapes import is_array_node, is_elementwise_in, shape_of
from symgrad.formula.switches import Switch, jumps
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.thresholds import oriented
from symgrad.models.estimators import Stage
from symgrad.models.methods.spa.pieces import alternatives
from symgrad.runtime.base import Array

_MOST_PIECES = 16


def candidate_maps(stage: Stage, facts: Facts) -> Iterator[tuple[sp.Expr, ...]]:
    """First with kinked thresholds cut into their smooth pieces, and then with each whole.

    Last comes a quantity through which they all depend on an array, as ranks do on what is ranked.
    """
    seen = [t for t in stage.thresholds if not t.doubtful and t.guard is None]
    whole = [t.g for t in seen if not facts.is_stepwise(t.g)]
    own = frozenset(variable.symbol for variable in stage.variables if variable.continuous)
    cut = [list(islice(_pieces(g, own), _MOST_PIECES + 1)) for g in whole]
    pieces = [g for part in cut for g in part if not facts.is_stepwise(g)]
    few = all(len(part) <= _MOST_PIECES for part in cut)
    maps = (_rescaled(rows, facts) for rows in ([pieces, whole] if few else [whole]))
    yield from dict.fromkeys(maps)
    for symbol in (v.symbol for v in stage.variables if v.continuous and v.shape):
        yield from ((part,) for part in islice(_common_parts(whole, symbol), 1))


def _common_parts(rows: Sequence[sp.Expr], array: sp.Symbol) -> Iterator[sp.Expr]:
    """Elementwise formulas in it, outside which the rows do not hold it, the largest first."""
    alike = (n for n in reversed(nodes(rows)) if n.args and shape_of(n) == shape_of(array))
    for part in (n for n in alike if array in symbols_in(n) and is_elementwise_in(n, array)):
        if array not in nodes(rows, partial(ne, part)):
            yield part


def _pieces(g: sp.Expr, symbols: frozenset[sp.Symbol]) -> Iterator[sp.Expr]:
    smooth = reversed(nodes([g], lambda node: not jumps(node) and not is_array_node(node)))
    kinks = (
        n for n in smooth if isinstance(n, Switch) and not jumps(n) and symbols_in(n) & symbols
    )
    kink = next(kinks, None)
    if kink is None:
        yield g
        return
    for value in alternatives(kink, symbols):
        yield from _pieces(substitute(g, {kink: value}), symbols)


def _rescaled(rows: Sequence[sp.Expr], facts: Facts) -> tuple[sp.Expr, ...]:
    """Two thresholds on one quantity become one: (Y - low)/(high - low)."""
    rows = list(dict.fromkeys(oriented(g)[0] for g in rows))
    random = facts.knowledge.continuous
    for a, b in combinations(rows, 2):
        alike = symbols_in(a) & random == symbols_in(b) & random and shape_of(a) == shape_of(b)
        if a in rows and b in rows and alike:
            small = written_size(a) + written_size(b) < 400
            for width in map(sp.expand, (a - b, a + b)) if small else ():
                if symbols_in(width) and not symbols_in(width) & random and facts.sign(width):
                    rows[rows.index(a)] = a / width
                    rows.remove(b)
                    break
    return tuple(rows)


def independent(vectors: Array, order: Sequence[int]) -> list[int]:
    """Of the rows of `vectors`, taken in this order, each that the earlier ones do not span."""
    basis, chosen = list[Array](), []
    for index in order:
        rest = vectors[index]
        for unit in basis:
            rest = rest - (rest @ unit) * unit
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(vectors[index]):
            basis.append(rest / np.linalg.norm(rest))
            chosen.append(index)
    return chosen
