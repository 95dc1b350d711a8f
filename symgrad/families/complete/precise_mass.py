"""A declared kernel's total at high precision, where floating point has found it wrong."""

from itertools import pairwise

from symgrad.families.declare.declaration import X
from symgrad.families.family import Shape
from symgrad.formula.evaluate.mp_special import Real, exp
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp

_DIGITS, _SUMMED = 60, 400


def precise_mass(shape: Shape, point: Point) -> tuple[Real, Real]:
    """The total, and an estimate of its error."""

    def kernel(x: Real) -> Real:
        with mp.workdps(4 * _DIGITS):  # The nodes reach 1e60, where terms may cancel.
            value = exp(evaluate(shape.log_kernel, {**point, X: x}))
        return value if mp.isfinite(value) else mp.mpf(0)

    def integral(*cuts: Real) -> tuple[Real, Real]:
        parts = [mp.quad(kernel, ends, error=True, maxdegree=5) for ends in pairwise(cuts)]
        return mp.fsum(value for value, _ in parts), mp.fsum(error for _, error in parts)

    with mp.workdps(4 * _DIGITS):
        low, high = evaluate(shape.low, point), evaluate(shape.high, point)
        inner = [evaluate(place, point) for place in (*shape.breaks, *shape.centres)]
    with mp.workdps(_DIGITS):
        if not shape.declaration.discrete:
            return integral(low, *sorted({x for x in inner if low < x < high}), high)
        first = low if mp.isfinite(low) else min(high, _SUMMED) - 2 * _SUMMED
        last = min(high, first + 2 * _SUMMED)
        mass, error = mp.fsum(map(kernel, mp.arange(first, last + 1))), mp.mpf(0)
        for edge, end, side in ((first, low, -1), (last, high, 1)):
            if edge != end:  # By the midpoint form of the Euler-Maclaurin formula.
                tail, tail_error = integral(*sorted([edge + side / 2, end + side / 2]))
                mass += tail + (kernel(edge + side) - kernel(edge)) / 24
                error += tail_error
        return mass, error
