"""An interval stretched over the whole line, to search it for roots and for a law's mass."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import scipy

from symgrad.checking.reference.arithmetic import tiny
from symgrad.formula.evaluate.mp_special import Function, Real
from symgrad.formula.precision import mp

_STEPS = (0.7, 1.9, 3.6, 6.1, 9.7, 15, 24, 40, 70, 130, 230)
# How far below its peak the log-density is at the marks: from the bulk to a tail of about 1e-70.
_DROPS = (0.6, 4, 25, 160)
_GOLDEN = 0.381966


@dataclass(frozen=True)
class Axis:
    """The coordinate s is the logarithm of the distance to an end, or of the size of x."""

    low: Real
    high: Real

    def place(self, s: Real) -> Real:
        return self.place_and_speed(s)[0]

    def place_and_speed(self, s: Real) -> tuple[Real, Real]:
        low, high, gap = self.low, self.high, mp.exp(s)
        if mp.isinf(low) and mp.isinf(high):
            return (gap - 1 / gap) / 2, (gap + 1 / gap) / 2
        if mp.isinf(high):
            return low + gap, gap
        if mp.isinf(low):
            return high - 1 / gap, 1 / gap
        rest = (high - low) / (1 + gap)
        return low + rest * gap if s < 0 else high - rest, rest * gap / (1 + gap)

    def coordinate(self, x: Real) -> Real:
        if mp.isinf(self.low) and mp.isinf(self.high):
            return mp.asinh(x)
        before, after = (1 if mp.isinf(gap) else gap for gap in (x - self.low, self.high - x))
        return mp.log(mp.mpf(before) / after)

    def reach(self, closest: Real, farthest: float) -> tuple[float, float]:
        """The range of s that keeps a relative distance of `closest` from the ends."""
        width = self.high - self.low
        unit = width if mp.isfinite(width) else 1
        first, last = (
            min(farthest, -float(mp.log(closest * abs(end) / unit)))
            if end and mp.isfinite(end)
            else farthest
            for end in (self.low, self.high)
        )
        return -first, last

    def grid(self, closest: Real = 1e-12, farthest: float = 230) -> list[float]:
        first, last = self.reach(closest, farthest)
        steps = [0.1, *_STEPS, *(-step for step in _STEPS)]
        return sorted(
            {first, last, *(s for s in steps if first < s < last)} if first < last else []
        )


def roots(function: Function, axis: Axis, *, coarse: bool = False) -> list[Real]:
    """The sign changes that a scan of the axis shows. A `coarse` one is for a costly function."""
    grid = axis.grid(tiny(0.7), 700)
    if grid and not coarse:
        grid = sorted({*grid, *(k / 4 for k in range(-24, 25) if grid[0] < k / 4 < grid[-1])})
    heights = [(s, function(axis.place(s))) for s in grid]
    known = [(s, height) for s, height in heights if height and not mp.isnan(height)]
    return [
        root_between(function, axis, a, b, coarse=coarse)
        for (a, left), (b, right) in pairwise(known)
        if (left < 0) != (right < 0)
    ]


def root_between(
    function: Function, axis: Axis, a: float, b: float, *, coarse: bool = False
) -> Real:
    """Brent's method in floating point, then secants to the working precision."""

    def height(s: Real) -> Real:
        return function(axis.place(s))

    def squeezed(s: float) -> float:
        value = height(s)
        size = min(max(float(abs(value)), 1e-300), 1e300)
        return 0.0 if mp.isnan(value) else math.asinh(size) * float(mp.sign(value))

    steps = 40 if coarse else 200
    rough = mp.mpf(scipy.optimize.brentq(squeezed, a, b, xtol=1e-15, maxiter=steps, disp=False))
    if coarse:
        return axis.place(rough)
    old, new = rough + 1e-13 * (1 + abs(rough)), rough
    before = height(old)
    for _ in range(20):
        now = height(new)
        if now == 0 or now == before or abs(new - old) < tiny(0.8):
            break
        old, new, before = new, new - now * (new - old) / (now - before), now
        if not abs(new - rough) < 1e-6:  # A jump, which secants cannot refine.
            return axis.place(rough)
    return axis.place(new)


def marks(density: Function, axis: Axis, *, discrete: bool = False) -> list[float]:
    """Values of s from the peak of the law out into both tails, the most probable first."""

    def height(s: float) -> float:
        x, speed = axis.place_and_speed(s)
        value = density(mp.nint(x)) if discrete else density(x) * speed
        return float(mp.log(value)) if 0 < value < mp.inf else -math.inf

    grid = axis.grid(1e-3 / (1 + min(abs(axis.low), abs(axis.high))), 27) if discrete else []
    grid = grid or axis.grid()
    heights = [height(s) for s in grid]
    if not grid or max(heights) == -math.inf:
        return [s for s in grid if abs(s) < 2]
    best = heights.index(max(heights))
    beside = (max(best - 1, 0), best, min(best + 1, len(grid) - 1))
    peak, top, width = _climb(height, *((grid[k], heights[k]) for k in beside))
    sides = [_descend(height, peak, top, width, end) for end in (grid[0], grid[-1])]
    ordered = sorted((rank, s) for side in sides for rank, s in enumerate(side))
    return list(dict.fromkeys([peak, *(s for _, s in ordered)]))


def _climb(
    height: Callable[[float], float], *bracket: tuple[float, float]
) -> tuple[float, float, float]:
    """Golden-section search, until the bracket is about as wide as the peak."""
    left, middle, right = bracket
    for _ in range(70):
        if middle[1] - min(left[1], right[1]) < 0.5 or right[0] - left[0] < 1e-13:
            break
        rightwards = right[0] - middle[0] > middle[0] - left[0]
        s = middle[0] + _GOLDEN * ((right if rightwards else left)[0] - middle[0])
        trial = (s, height(s))
        if trial[1] > middle[1]:
            left, middle, right = (middle, trial, right) if rightwards else (left, trial, middle)
        else:
            left, right = (left, trial) if rightwards else (trial, right)
    return *middle, (right[0] - left[0]) / 2


def _descend(
    height: Callable[[float], float], peak: float, top: float, width: float, end: float
) -> list[float]:
    found: list[float] = []
    side, near, far, limit = math.copysign(1, end - peak), 0.0, max(width, 1e-13), abs(end - peak)
    for wanted in _DROPS:
        beyond = math.inf
        for _ in range(60):
            far = min(far, limit)
            drop = top - height(peak + side * far)
            if drop > 1.5 * wanted:
                beyond = far
            elif drop < wanted / 1.5 and far < limit:
                near = far
            else:
                break
            far = 2.5 * near if beyond == math.inf else (near + beyond) / 2
            if beyond - near < 1e-4 * near:  # A step down, as between two integers.
                break
        found.append(peak + side * far)
        near, far = far, 2.5 * far
    return found


def rounded(value: Real, slack: Real) -> Real:
    """The shortest decimal within `slack`, as a float: a counterexample is to be retyped."""
    if not mp.isfinite(value):
        return value
    for digits in range(2, 17):
        short = mp.mpf(float(f"{float(value):.{digits}e}"))
        if abs(short - value) <= slack:
            break
    return short


def all_rounded(values: Sequence[Real], fences: Sequence[Real]) -> list[Real]:
    """Each as a short decimal that stays well clear of the others and of the `fences`."""
    others = [value for value in (*values, *fences) if mp.isfinite(value)]
    slacks = (min((abs(x - other) for other in others if other != x), default=0) for x in values)
    return [rounded(x, slack / 20) for x, slack in zip(values, slacks, strict=True)]
