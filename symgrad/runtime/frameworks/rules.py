"""A family's functions in any framework, each with its partial derivatives.

No framework differentiates a formula: each function's derivatives are the derived ones.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symgrad.runtime.base import Formula
from symgrad.runtime.doubts import warn_inaccurate
from symgrad.runtime.frameworks.operations import Operations, Tensor
from symgrad.runtime.random.streams import is_common

SECOND_ORDER = "second derivatives of {} were not derived. Generate the module with --order 2."


class NoDerivativeError(NotImplementedError, ValueError):
    """The derivative asked for does not exist, or was not derived."""


class Rule(NamedTuple):
    """`partials(wanted, result, x, *values)` lists those in the arguments numbered `wanted`."""

    name: str
    value: Formula
    partials: Formula
    differentiable_partials: Formula | None = None  # Only at the second order.


class Domain(NamedTuple):
    """Of a parameter. An end that depends on other parameters is None."""

    name: str
    low: float | None
    high: float | None
    integer: bool = False


class Derived(NamedTuple):
    """The derivatives in one parameter: each a formula, or the reason why there is none.

    A pathwise derivative may be the number of its row in the numerical route.
    """

    score: Formula | str
    pathwise: Formula | int | str
    flow: Formula | str | None = None  # Of the CDF. Without it, the pathwise derivative gives it.


class ExportedFamily:
    """`kind` is continuous, discrete, point mass or with atoms. `ends` are those of the support,
    or None where they vary. `formulas` gives the functions of x or u and the parameters by name.
    """

    def __init__(
        self,
        name: str,
        kind: str,
        xp: Operations,
        domains: Sequence[Domain],
        ends: tuple[float | None, float | None],
        formulas: Mapping[str, Any],
        derived: Sequence[Derived],
    ) -> None:
        self.name, self.kind, self.xp, self.domains, self.ends = name, kind, xp, domains, ends
        self.formulas, self.derived = formulas, derived
        self.log_prob = Rule(f"{name}'s log-probability", self.log_density, self.scores)
        self.cdf = Rule(f"{name}'s cdf", self.cumulative, self.flows)
        self.quantile = Rule(f"{name}'s quantile", self.inverse, self.quantile_slopes)
        self.moved = Rule(f"{name}'s draws", lambda x, *_: x + 0.0, self.speeds)

    @property
    def objection(self) -> str:
        """Why draws cannot be differentiated in every parameter that is not a count."""
        pairs = zip(self.domains, self.derived, strict=True)
        reasons = (own.pathwise for domain, own in pairs if not domain.integer)
        return next((reason for reason in reasons if isinstance(reason, str)), "")

    def requirements(self, values: Sequence[Tensor]) -> list[tuple[Tensor, str]]:
        """Each test that the parameters must pass, with the complaint if they do not."""
        return self.formulas["requirements"](*values)

    def support(self, values: Sequence[Tensor]) -> list[Tensor]:
        return [self.xp.tensor(end) for end in self.formulas["support"](*values)]

    def if_valid(self, result: Tensor, x: Tensor, values: Sequence[Tensor]) -> Tensor:
        valid = ~self.xp.isnan(x)
        for holds, _ in self.requirements(values):
            valid = valid & holds
        return self.xp.where(valid, result, np.nan)

    def masked(self, formula: Formula, x: Tensor, values: Any, absent: Tensor, fill: Any) -> Any:
        """`formula` may give a list. At an end it may read 0 * inf, and is then taken beside it."""
        xp, (low, high) = self.xp, self.support(values)
        x = self.if_valid(x, x, values)
        inner = xp.where(absent, np.nan, x)
        found = formula(inner, *values)
        rows = list(map(xp.tensor, found if isinstance(found, list) else [found]))
        at_end = (inner == low) | (inner == high)
        if xp.any(at_end):
            step = xp.maximum(xp.abs(x) * 2.0**-52, 1e-150)
            nudged = xp.where(at_end, xp.where(x == low, x + step, x - step), np.nan)
            beside = formula(nudged, *values)
            pairs = zip(rows, beside if isinstance(found, list) else [beside], strict=True)
            rows = [xp.where(xp.isnan(row), other, row) for row, other in pairs]
        rows = [xp.where(xp.isnan(x), np.nan, xp.where(absent, fill, row)) for row in rows]
        return rows if isinstance(found, list) else rows[0]

    def on_atoms(self, x: Tensor, values: Sequence[Tensor]) -> Tensor:
        """A draw at an atom still counts as there once it is rounded to single precision."""
        if self.kind == "with atoms":
            return self.xp.call_numpy(self.formulas["on_atoms"], x, *values)
        if self.kind != "point mass":
            return x
        place = self.support(values)[0]
        return self.xp.where(x == self.xp.in_single(place), place, x)

    def inside(self, formula: Formula, x: Tensor, values: Any, outside: float = 0.0) -> Any:
        x, (low, high) = self.on_atoms(x, values), self.support(values)
        absent = (x < low) | (x > high) | self.xp.isinf(x)
        if self.kind == "discrete":
            absent = absent | (x > self.xp.floor(x))
        return self.masked(formula, x, values, absent, outside)

    def between_ends(self, formula: Formula, x: Tensor, values: Any, above: float) -> Tensor:
        """A function like the CDF, which is 0 below the support."""
        xp, (low, high) = self.xp, self.support(values)
        x = xp.floor(x) if self.kind == "discrete" else self.on_atoms(x, values)
        before = x <= low if self.kind == "continuous" else (x < low) | (x == -np.inf)
        return self.masked(formula, x, values, before | (x >= high), xp.where(before, 0.0, above))

    def log_density(self, x: Tensor, *values: Tensor) -> Tensor:
        """At an atom it is the logarithm of the atom's mass."""
        found = self.inside(self.formulas["logpdf"], x, values, -np.inf)
        if self.kind != "with atoms":
            return found
        mass = self.inside(self.formulas["logpmf"], x, values, -np.inf)
        return self.xp.where(mass > -np.inf, mass, found)

    def density(self, x: Tensor, values: Any) -> Tensor:
        return self.xp.exp(self.inside(self.formulas["logpdf"], x, values, -np.inf))

    def cumulative(self, x: Tensor, *values: Tensor) -> Tensor:
        found = self.between_ends(self.formulas["cdf"], x, values, 1.0)
        return self.xp.minimum(self.xp.maximum(found, 0.0), 1.0)

    def inverse(self, u: Tensor, *values: Tensor) -> Tensor:
        xp, (low, high) = self.xp, self.support(values)
        u = self.if_valid(xp.where((u >= 0) & (u <= 1), u, np.nan), u, values)
        x = self.formulas["quantile"](xp.where((u > 0) & (u < 1), u, np.nan), *values)
        x = xp.where(u == 0, low, xp.where(u == 1, high, xp.minimum(xp.maximum(x, low), high)))
        return xp.where(xp.isnan(u), np.nan, x)

    def draws(self, noise: Any, values: Sequence[Tensor], limits: Any) -> Tensor:
        """Those of a continuous law stay inside the support when rounded to a type's `limits`."""
        xp, (low, high) = self.xp, self.support(values)
        values = [self.if_valid(value, value, values) for value in values]
        x = self.if_valid(self.formulas["sample"](noise, *values) + noise.zeros(), 0.0, values)
        if self.kind != "continuous":
            return x
        largest, margins = float(limits.max), []
        for end in (low, high):
            margin = xp.maximum(xp.abs(end) * float(limits.eps), float(limits.tiny))
            margins.append(xp.where(xp.isinf(end), 0.0, margin))
        lower, upper = (
            xp.maximum(low + margins[0], -largest),
            xp.minimum(high - margins[1], largest),
        )
        if is_common(xp.count((x < lower) | (x > upper)), math.prod(x.shape)):
            warn_inaccurate(
                f"many draws of {self.name} are too near an end of its support for "
                f"{limits.dtype}, and were moved inside, which biases what is computed from them"
            )
        return xp.minimum(xp.maximum(x, lower), upper)

    def formula_or_refusal(self, found: Any, what: str, number: int) -> Any:
        if isinstance(found, str):
            name = self.domains[number - 1].name if number else "its argument"
            raise NoDerivativeError(
                f"{self.name}: {what} cannot be differentiated in {name}: {found}"
            )
        return found

    def scores(self, wanted: Sequence[int], _: Tensor, x: Tensor, *values: Tensor) -> list[Tensor]:
        formulas = [self.formulas["slope"], *(own.score for own in self.derived)]
        chosen = [self.formula_or_refusal(formulas[k], "the log-probability", k) for k in wanted]
        return [self.inside(formula, x, values) for formula in chosen]

    def speeds(self, wanted: Sequence[int], _: Tensor, x: Tensor, *values: Tensor) -> list[Tensor]:
        """Those of draws at x. All that need the numerical route share one call."""
        chosen = {
            k: self.formula_or_refusal(self.derived[k - 1].pathwise, "draws", k) for k in wanted
        }
        rows = {k: row for k, row in chosen.items() if isinstance(row, int)}
        found = {k: self.inside(chosen[k], x, values) for k in wanted if k not in rows}
        if rows:

            def numerical(*arguments: Tensor) -> list[Tensor]:
                together = self.formulas["numerical"].of_rows(list(rows.values()))
                return self.xp.rows_in_numpy(together, len(rows), *arguments)

            found |= zip(rows, self.inside(numerical, x, values), strict=True)
        return [found[k] for k in wanted]

    def flows(self, wanted: Sequence[int], _: Tensor, x: Tensor, *values: Tensor) -> list[Tensor]:
        xp, found = self.xp, {}
        own = {k: self.derived[k - 1].flow for k in wanted if k}
        for k, flow in own.items():
            if flow is not None:
                formula = self.formula_or_refusal(flow, "the cdf", k)
                found[k] = self.between_ends(formula, x, values, 0.0)
        moving = [k for k in own if k not in found]
        if moving or 0 in wanted:
            has_density = self.kind in ("continuous", "with atoms")
            found[0] = density = (
                self.density(x, values) if has_density else xp.where(x > 0, 0.0, 0.0)
            )
            for k, speed in zip(moving, self.speeds(moving, x, x, *values), strict=True):
                found[k] = xp.where((density == 0) | (speed == 0), 0.0, -speed * density)
        return [found[k] for k in wanted]

    def quantile_slopes(self, wanted: Sequence[int], x: Tensor, _: Tensor, *values: Tensor) -> Any:
        moving = [k for k in wanted if k]
        found = dict(zip(moving, self.speeds(moving, x, x, *values), strict=True))
        if 0 in wanted:
            self.formula_or_refusal(self.formulas["slope"], "the quantile", 0)
            found[0] = self.xp.exp(-self.log_density(x, *values))
            if self.kind == "with atoms":
                on_atom = self.inside(self.formulas["logpmf"], x, values, -np.inf) > -np.inf
                found[0] = self.xp.where(on_atom, 0.0, found[0])
        return [found[k] for k in wanted]
