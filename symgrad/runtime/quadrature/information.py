"""The Fisher information as an integral or a sum of the product of two scores."""

from functools import partial

import numpy as np

from symgrad.runtime.base import Array, Formula, by_parameters
from symgrad.runtime.doubts import warn
from symgrad.runtime.quadrature.density import Anchor, Density, report_error
from symgrad.runtime.quadrature.lattice import Lattice

# The width of an integrand, in the logarithm of the distance from an end, that no finite one has.
DIVERGENT_WIDTH = 1e8


class Information:
    """`kernel` gives the log-density and the scores, but for what the `normalizer` takes off."""

    def __init__(
        self, kernel: Formula, support: Formula, anchors: Formula, normalizer: Formula | None = None
    ) -> None:
        self.kernel, self.support, self.anchors = kernel, support, anchors
        self.normalizer = normalizer

    def entry(self, p: int, q: int, *values: float) -> float:
        rows = (0, p + 1, q + 1)
        offsets = [self.normalizer(row, *values) if self.normalizer else 0.0 for row in rows]

        def weighted(kernel: Formula, *arguments: Array) -> list[Array]:
            """The scores' size goes into the logarithm, where a tail is known to be a power."""
            found = kernel(*arguments)
            log, first, second = (
                found[row] - offset for row, offset in zip(rows, offsets, strict=True)
            )
            size = np.hypot(first, second)
            return [log + 2 * np.log(size), (first / size) * (second / size)]

        def anchors(*values: Array) -> list[Anchor]:
            own = self.anchors(*values)
            return [Anchor(a.place, a.kernel and partial(weighted, a.kernel)) for a in own]

        density = Density(partial(weighted, self.kernel), self.support, anchors, normalized=False)
        whole = density.cells(np.array([-np.inf]), np.array([np.inf]), [*np.array(values)])
        if whole.signed[0, 0] > DIVERGENT_WIDTH:
            return np.inf if p == q else np.nan
        report_error("the Fisher information", whole.error[1] / whole.signed[0])
        return float(whole.signed[1, 0] * np.exp(whole.scale[0]))


class DiscreteInformation:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice

    def entry(self, p: int, q: int, *values: float) -> float:
        own = self.lattice
        means = [0.0 if own.normalized else own.normalizer(row + 1, *values) for row in (p, q)]

        def product(*arguments: Array) -> list[Array]:
            log, *scores = own.kernel(*arguments)
            return [log, (scores[p] - means[0]) * (scores[q] - means[1])]

        return float(Lattice(product, own.support, normalized=False).normalizer(1, *values))


class FisherEntry:
    """Each of `jumps` lists the places and masses of the atoms in a derivative of the law."""

    def __init__(self, entry: Formula, p: int, q: int, *jumps: Formula) -> None:
        self.entry, self.pair, self.jumps = entry, (p, q), jumps

    def __call__(self, *values: Array) -> Array:
        return by_parameters(lambda zeros, *floats: zeros + self.at(*np.array(floats)), 0.0, values)

    def at(self, *values: Array) -> float:
        atoms = [atom for jumps in self.jumps for atom in jumps(*values)]
        if any(mass != 0 and not np.isinf(place) for place, mass in atoms):
            warn(
                "there is no Fisher information at these parameter values: the density jumps at a "
                "point that moves, so its two usual formulas differ"
            )
            return np.nan
        value = self.entry(*self.pair, *values)
        if not np.isfinite(value):
            warn("the Fisher information is infinite at these parameter values")
        return value
