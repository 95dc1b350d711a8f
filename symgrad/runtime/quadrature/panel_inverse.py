"""Invert a tail's mass from the densities at its panels' nodes, with no more evaluations."""

import numpy as np
from numpy.polynomial import chebyshev

from symgrad.runtime.base import Array
from symgrad.runtime.quadrature.tail_rule import TAIL_NODES, TAIL_RULE, Panels

TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * TAIL_NODES - 1, TAIL_NODES.size - 1))
# From densities at the nodes to the series of the mass beyond a point, in a panel of width 1.
TO_MASS_SERIES = -chebyshev.chebint(TO_SERIES, lbnd=1, scl=0.5)
TO_NODE_MASSES = chebyshev.chebvander(2 * TAIL_NODES - 1, TAIL_NODES.size) @ TO_MASS_SERIES


def point_of_mass(rounds: list[Panels], masses: Array, index: Array) -> Array:
    """For the tails in `index`: the s beyond which each has its mass."""
    owner, start, width, heights = (np.concatenate(f, axis=-1) for f in zip(*rounds, strict=True))
    order = np.lexsort((-start, owner))  # Each tail's panels, from the far end inwards.
    own = (TAIL_RULE[:, 0] @ heights * width)[order]
    place = np.searchsorted(owner[order], index)
    last, left = np.searchsorted(owner[order], index, "right") - 1, masses[index]
    while np.any(passed := (left > own[place]) & (place < last)):
        left, place = left - passed * own[place], place + passed
    panel = order[place]
    return start[panel] + width[panel] * within_panel(heights[:, panel], left / width[panel])


def within_panel(heights: Array, mass: Array) -> Array:
    """By Newton's method, kept between the two nodes that bracket the point."""
    beyond, columns = TO_NODE_MASSES @ heights, np.arange(mass.size)
    node = np.clip(np.count_nonzero(beyond > mass, axis=0), 1, TAIL_NODES.size - 1)
    low, high = TAIL_NODES[node - 1], TAIL_NODES[node]
    before, after = beyond[node - 1, columns], beyond[node, columns]
    point = low + (high - low) * np.clip(np.nan_to_num((before - mass) / (before - after)), 0, 1)
    mass_series, density_series = TO_MASS_SERIES @ heights, TO_SERIES @ heights
    for _ in range(30):
        terms = chebyshev.chebvander(2 * point - 1, TAIL_NODES.size).T
        excess = np.einsum("ij,ij->j", terms, mass_series) - mass
        low, high = np.where(excess > 0, point, low), np.where(excess > 0, high, point)
        moved = point + excess / np.einsum("ij,ij->j", terms[:-1], density_series)
        inside = (moved >= low) & (moved <= high)
        settled = np.abs(excess) <= np.where(inside, 1e-6 * mass, 1e-12 * beyond[0])
        point = np.where(inside, moved, np.where(settled, point, (low + high) / 2))
        if settled.all():
            break
    return point
