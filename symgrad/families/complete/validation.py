"""Refuse declarations that are not distributions, naming a point that shows it."""

import numpy as np
import sympy as sp

from symgrad.errors import BreakdownError, InputError
from symgrad.families.complete.oracle import (
    TOLERANCE,
    Oracle,
    floats,
    floats_at,
    grid,
    precisely,
    quietly,
)
from symgrad.families.complete.precise_mass import precise_mass
from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.families.declare.parameters import at_point
from symgrad.families.family import Shape
from symgrad.families.lower.engines import compiled
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.evaluate.region import DIGITS, Region
from symgrad.formula.precision import mp
from symgrad.formula.syntax.text import as_text

MASS_TOLERANCE = 1e-8
_CONFIRMING_SECONDS = 2
_REMEDY = "Correct the formula, the support or the parameters' domains."
_FINE_SIZES = np.concatenate(
    [np.geomspace(1e-9, 1e-2, 30), np.geomspace(1.1e-2, 1e2, 400), [1e3, 1e5]]
)
_FAULTS = {
    "pdf": "the density is negative",
    "pmf": "the probability is negative",
    "cdf": "the CDF is decreasing",
    "quantile": "the quantile function is decreasing",
}


def check_nonnegative(
    form: str,
    expr: sp.Expr,
    declaration: Declaration,
    ends: tuple[sp.Expr, sp.Expr],
    domain: Region,
) -> None:
    """`expr` is the density, or the slope of the declared CDF or quantile function."""
    variable = U if form == "quantile" else X
    function = compiled(expr, (variable, *declaration.symbols), Region(()))
    for point in domain.points:
        low, high = floats_at(point, *ends)
        x = grid(low - (form == "pmf"), high + (form == "pmf"), _FINE_SIZES)
        x = np.unique(np.clip(np.round(x), low, high)) if form == "pmf" else x
        with quietly():
            values = np.broadcast_to(function(x, *floats(point)), x.shape)
        # Rounding alone can make a value negative or NaN, so the worst are checked precisely.
        undefined = x[np.isnan(values) & (np.abs(x) < 1e3)]
        suspects = [*x[np.argsort(values)[:2]], *undefined[len(undefined) // 2 :][:1]]
        for place, value in zip(suspects, precisely(expr, suspects, point, variable), strict=True):
            where = at_point({variable: place, **point})
            if value < -1e-40:
                raise InputError(f"{form}: {_FAULTS.get(form, _FAULTS['pdf'])}{where}. {_REMEDY}")
            if np.isnan(value) and undefined.size > 1:
                raise InputError(f"{form}: the formula is not a real number{where}. {_REMEDY}")


def check_mass(form: str, oracle: Oracle) -> None:
    """The total must be 1, or finite and positive if it is yet to be normalized."""
    shape = oracle.shape
    verb = "sums" if form == "pmf" else "integrates"
    for point in shape.typical.points:
        try:
            log_mass = oracle.log_mass(point)
        except ValueError:
            log_mass = -np.inf
        if not -1e290 < log_mass < 200 and (shape.normalized or _diverges(log_mass, oracle, point)):
            _confirm_mass(form, shape, point)
            amount = "infinity" if log_mass > 0 else "0"
            raise InputError(f"{form}: it {verb} to {amount}, not 1,{at_point(point)}. {_REMEDY}")
        if shape.normalized and abs(log_mass) > MASS_TOLERANCE:
            mass = f"{np.exp(log_mass):.9g}"
            if _has_mass_beyond_floats(shape, point):
                raise InputError(
                    f"{form}: a part of its mass lies beyond 1e300{at_point(point)}, where floats "
                    "cannot follow. Declare the law of a logarithm of the variate."
                )
            _confirm_mass(form, shape, point)
            if form in ("cdf", "quantile"):
                raise InputError(
                    f"{form}: the CDF rises by {mass}, not 1,{at_point(point)}. {_REMEDY}"
                )
            raise InputError(
                f"{form}: it {verb} to {mass}, not 1,{at_point(point)}. {_REMEDY} "
                "If it is known only up to a constant, set normalize = true."
            )


def _confirm_mass(form: str, shape: Shape, point: Point) -> None:
    """Raise a BreakdownError if the total is right in high precision, and only floats failed."""
    mass, error = attempt(lambda: precise_mass(shape, point), _CONFIRMING_SECONDS) or (0, 1)
    settled = error < 1e-7 * min(mass, 1)  # The estimate of the error never exceeds 1.
    if settled and (abs(mass - 1) < MASS_TOLERANCE + error or not shape.normalized):
        raise BreakdownError(
            f"{form}: the formula is a distribution{at_point(point)}, but symgrad cannot "
            "evaluate it accurately enough in floating point. Write it so that no terms cancel in "
            "a tail or at an end, and so that a narrow peak lies at the zero of a term such as "
            "(x - m)^2."
        )


def _has_mass_beyond_floats(shape: Shape, point: Point) -> bool:
    """Whether a tail falls so slowly that it is integrable, but only just."""
    with mp.workdps(DIGITS):
        for end in (evaluate(shape.low, point), evaluate(shape.high, point)):
            far = [mp.sign(end) * mp.mpf(10) ** power for power in (150, 300)]
            logs = [evaluate(shape.log_kernel, {**point, X: x}) + mp.log(abs(x)) for x in far]
            if mp.isinf(end) and -25 < logs[1] < logs[0] - 0.7:
                return True
    return False


def _diverges(log_mass: float, oracle: Oracle, point: Point) -> bool:
    """An unnormalized kernel may be huge. It diverges if its mass is all in the far ends."""
    if not abs(log_mass) < 1e290:
        return True
    low, high = floats_at(point, oracle.shape.low, oracle.shape.high)
    x = grid(low, high)
    x = np.floor(x) if oracle.shape.declaration.discrete else x
    levels = oracle.cdf([x[0], x[-1]], point)
    return not levels[1] - levels[0] > 1e-9


def check_cdf_is_continuous(cdf: sp.Expr, shape: Shape) -> None:
    """A declared CDF starts at 0, ends at 1 and does not jump."""
    with mp.workdps(4 * DIGITS):
        tiny = mp.mpf(10) ** (-3 * DIGITS)
        for point in shape.typical.points:
            low, high = evaluate(shape.low, point), evaluate(shape.high, point)
            ends = (
                (max(low + tiny, -1 / tiny), 0, "starts"),
                (min(high - tiny, 1 / tiny), 1, "ends"),
            )
            for x, wanted, verb in ends:
                value = evaluate(cdf, {**point, X: x})
                if abs(value - wanted) > TOLERANCE:
                    raise InputError(
                        f"cdf: it {verb} at {float(value):.6g}, not {wanted},{at_point(point)}. "
                        f"{_REMEDY} For an atom at an end, write its jump, as in (x >= 0)*(...)."
                    )
            for place in shape.breaks:
                x = evaluate(place, point)
                step = evaluate(cdf, {**point, X: x + tiny}) - evaluate(cdf, {**point, X: x - tiny})
                if low < x < high and abs(step) > TOLERANCE:
                    fault = "is decreasing" if step < 0 else "jumps"
                    raise InputError(
                        f"cdf: the CDF {fault} at x = {as_text(place)}. Declare a law with atoms "
                        "by its cdf alone, and a law on the integers by its pmf."
                    )


def check_integer_support(shape: Shape) -> None:
    for end in (shape.low, shape.high):
        whole = all(mp.isinf(v) or v == mp.floor(v) for v in shape.domain.values(end))
        if not whole or end.free_symbols & set(shape.differentiable):
            raise InputError(
                f"support: the end {as_text(end)} of a pmf must be a whole number. "
                'Give its parameters the domain "count".'
            )


def disagreement(first: str, second: str, point: Point | None = None) -> InputError:
    return InputError(
        f"{first} and {second} disagree{at_point(point or {})}. Correct or remove one."
    )


def check_quantile(quantile: sp.Expr, other: str, oracle: Oracle) -> None:
    levels = np.array([0.02, 0.31, 0.57, 0.83, 0.99])
    for point, _, _ in oracle.cdf_grids:
        x = precisely(quantile, levels, point, U)
        if oracle.shape.declaration.discrete:
            right = (oracle.cdf(x - 1, point) < levels) & (levels <= oracle.cdf(x, point))
        else:
            slack = 4 * np.spacing(np.abs(x))
            below, above = oracle.cdf(x - slack, point), oracle.cdf(x + slack, point)
            right = (below - TOLERANCE < levels) & (levels < above + TOLERANCE)
        if not right.all():
            raise disagreement("quantile", other, {U: levels[~right][0], **point})
