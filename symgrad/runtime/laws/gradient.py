"""Estimate the gradient of E[h(X)] for one family, in chunks."""

import keyword
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symgrad.runtime.base import Array, BiasedMethodError, Formula, Values
from symgrad.runtime.doubts import warn
from symgrad.runtime.laws.blind_spots import BlindSpots, collapsed_draws
from symgrad.runtime.laws.law import Law
from symgrad.runtime.laws.payoffs import check_slope, payoff_at
from symgrad.runtime.simulation.moments import (
    MAIN_STREAM,
    PILOT_STREAM,
    Moments,
    chunk_sizes,
    generator,
    moments_of,
    whole_number,
)

METHOD_NAMES = {"ipa": "ipa", "pathwise": "ipa", "score": "score", "mvd": "mvd", "weak": "mvd"}
PILOT_DRAWS = 4096


class Estimators(NamedTuple):
    """For one parameter: each method's formula, or the reason why there is none."""

    ipa: Formula | str
    score: Formula | str
    mvd: Formula | str
    atoms: Formula | None = None  # The places and masses that the score leaves out.


class Gradient:
    def __init__(
        self,
        law: Law,
        names: Sequence[str],
        sample: Formula,
        rules: Mapping[str, Estimators],
        tails: Sequence[Formula],
    ) -> None:
        self.tails = tails
        self.law, self.names, self.sample, self.rules = law, names, sample, rules

    @np.errstate(all="ignore")
    def __call__(
        self,
        h: Formula,
        params: Mapping[str, float],
        method: str,
        samples: int,
        seed: int,
        dh: Formula | None,
        wrt: str | Sequence[str] | None,
    ) -> dict[str, dict[str, Any]]:
        samples, seed = whole_number("samples", samples, 2), whole_number("seed", seed, 0)
        if method not in METHOD_NAMES:
            raise ValueError(f"unknown method {method!r}. Choose ipa, score or mvd.")
        method, values = METHOD_NAMES[method], self.values_of(params)
        wanted = self.rules if wrt is None else [wrt] if isinstance(wrt, str) else wrt
        names = (unescaped(name, self.names) for name in wanted)
        formulas = {name: self.formula(name, method, values) for name in names}

        pilot = self.sample(generator(seed, PILOT_STREAM), PILOT_DRAWS, *values)
        weight = self.weight(method, h, dh, pilot)
        totals = dict.fromkeys(formulas, Moments())
        for number, size in enumerate(chunk_sizes(samples)):
            rng = generator(seed, MAIN_STREAM, number)
            terms = self.terms(method, list(formulas.values()), weight, rng, size, values)
            for name, term in zip(formulas, terms, strict=True):
                totals[name] = totals[name].merged(moments_of(term, size))
        for doubt in collapsed_draws(self.law, values, pilot):
            warn(f"{self.law.name}: {doubt}", depth=4)
        spots = None if method == "mvd" else BlindSpots(self.law, self.tails, values, h, pilot)
        for name, total in totals.items():
            unseen = spots and spots.doubts(self.names.index(name), method, samples)
            for doubt in unseen or [caution.text for caution in total.doubts()]:
                warn(f"gradient in {name}: {doubt}", depth=4)
        return {
            name: {"value": total.mean, "stderr": total.stderr, "method": method}
            for name, total in totals.items()
        }

    def values_of(self, params: Mapping[str, float]) -> Values:
        given = {unescaped(name, self.names): value for name, value in params.items()}
        if given.keys() != set(self.names) or any(map(np.ndim, given.values())):
            raise ValueError(
                f"{self.law.name}: params must give one number for each of {list(self.names)}, "
                f"not {dict(params)}."
            )
        values = [np.asarray(given[name], dtype=float)[()] for name in self.names]
        return self.law.checked(self.off_the_boundary(values) if self.law.discrete else values)

    def off_the_boundary(self, values: Values) -> Values:
        """A discrete law may have a limit at an end of a domain, as a Poisson rate has at 0."""

        def inward(step: float) -> list[Array]:
            rows = zip(self.names, values, self.law.bounds(*values), strict=True)
            return [
                v + step * max(abs(v), 1) * (1.0 * (v == b.low) - (v == b.high)) * (n in self.rules)
                if np.isfinite(v)
                else v
                for n, v, b in rows
            ]

        near = inward(1e-13)
        if near == values:
            return values
        draws = [self.sample(generator(0), 64, *self.law.checked(v)) for v in (near, inward(1e-10))]
        return near if np.array_equal(*draws) else values

    def formula(self, name: str, method: str, values: Values) -> Formula:
        if name not in self.rules:
            raise ValueError(f"no gradient in {name!r}. Choose among {list(self.rules)}.")
        rule = self.rules[name]
        formula = getattr(rule, method)
        low, high = self.law.support(*values)
        for place, mass in rule.atoms(*values) if method == "score" and rule.atoms else ():
            if low <= place <= high and np.isfinite(place) and mass != 0:
                formula = (
                    f"the support or a jump of the density moves with it at x = {place:g}, "
                    "which the plain score estimator misses. Use ipa or mvd."
                )
        if isinstance(formula, str):
            raise BiasedMethodError(f"{self.law.name}: no {method} estimator in {name}: {formula}")
        return formula

    def weight(self, method: str, h: Formula, dh: Formula | None, pilot: Array) -> Formula:
        """The function of a draw that the method multiplies or subtracts."""
        if method == "ipa":
            if dh is None:
                raise ValueError("ipa needs dh, the derivative of h. Give it, or use score or mvd.")
            check_slope(h, dh, pilot)
            return lambda x: payoff_at(dh, x)
        # The pilot is not reused, so subtracting its mean leaves the score estimator unbiased.
        baseline = np.nan_to_num(payoff_at(h, pilot).mean(), posinf=0, neginf=0)
        return lambda x: payoff_at(h, x) - baseline if method == "score" else payoff_at(h, x)

    def terms(
        self,
        method: str,
        formulas: Sequence[Formula],
        weight: Formula,
        rng: np.random.Generator,
        size: int,
        values: Values,
    ) -> Iterator[Array]:
        if method == "mvd":
            for formula in formulas:
                c, plus, minus = formula(rng, size, *values)
                yield c * (weight(plus) - weight(minus))
            return
        x = self.sample(rng, size, *values)
        factor = weight(x)
        for formula in formulas:
            term = formula(x, *values)
            if method == "ipa" and np.isnan(np.sum(term)):  # A draw rounded onto an end.
                term = self.law.inside(formula, x, values)
            yield factor * term


def unescaped(name: str, known: Container[str]) -> str:
    """`lambda_` stands for `lambda`, unless it is a name itself."""
    escaped = name.endswith("_") and keyword.iskeyword(name[:-1]) and name not in known
    return name[:-1] if escaped else name
