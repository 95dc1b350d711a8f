"""Laws in one positive argument, each written twice: as text, and by masses and quantiles."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.special import ndtr, ndtri

from tests.random_models.formulas import Term


class Law(NamedTuple):
    """`text` has {a} for the argument. Each piece is a mass(a) and a quantile function(u, a)."""

    text: str
    pieces: list


def whole(text, quantile):
    return Law(text, [(lambda a: 1.0, quantile)])


def atom(value):
    return lambda u, a: float(value)


def counting(text, mass, values):
    return Law(text, [(lambda a, k=k: mass(k, a), atom(k)) for k in values])


def two_pieces(text, weight, first, second):
    return Law(text, [(weight, first), (lambda a: 1 - weight(a), second)])


def _exponential(u):
    return -np.log1p(-u)


def _normal_between(u, low, high):
    return ndtri(ndtr(low) + u * (ndtr(high) - ndtr(low)))


def _triangular(u, a):
    width = a + 2
    return np.where(u < a / width, np.sqrt(u * width * a), width - np.sqrt((1 - u) * width * 2))


def _odds(a):
    return a / (a + 1)


CONTINUOUS = [
    whole("normal({a}, 1)", lambda u, a: a + ndtri(u)),
    whole("normal(0.5, {a})", lambda u, a: 0.5 + a * ndtri(u)),
    whole("exponential(rate={a})", lambda u, a: _exponential(u) / a),
    whole("uniform(0, {a})", lambda u, a: a * u),
    whole("uniform({a} - 1, 2*{a} + 1)", lambda u, a: a - 1 + (a + 2) * u),
    whole("weibull({a} + 1, 1.5)", lambda u, a: 1.5 * _exponential(u) ** (1 / (a + 1))),
    whole("pareto(9, {a})", lambda u, a: a * (1 - u) ** (-1 / 9)),
    whole("lognormal({a}/3, 0.4)", lambda u, a: np.exp(a / 3 + 0.4 * ndtri(u))),
    whole("logistic({a}, 0.5)", lambda u, a: a + 0.5 * special.logit(u)),
    whole("laplace({a}, 0.6)", lambda u, a: a - 0.6 * np.sign(u - 0.5) * np.log1p(-abs(2 * u - 1))),
    whole("gumbel(0.3, {a}/2)", lambda u, a: 0.3 - a / 2 * np.log(-np.log(u))),
    whole("triangular(0, {a}, {a} + 2)", _triangular),
    whole("{a} - exponential(scale=0.7)", lambda u, a: a - 0.7 * _exponential(u)),
]
TABULATED = [
    whole("gamma({a} + 1, rate=2)", lambda u, a: special.gammaincinv(a + 1, u) / 2),
    whole("beta(2, {a} + 1)", lambda u, a: special.betaincinv(2, a + 1, u)),
]
COMBINED = [
    whole(
        "truncated(normal({a}, 1), low=0.11, high=2.53)",
        lambda u, a: a + _normal_between(u, 0.11 - a, 2.53 - a),
    ),
    whole(
        "truncated(normal(0.5, 1), low={a} - 1)",
        lambda u, a: 0.5 - _normal_between(1 - u, -np.inf, 1.5 - a),
    ),
    whole(
        "truncated(exponential(rate=1), high={a} + 0.5)",
        lambda u, a: _exponential(-u * np.expm1(-a - 0.5)),
    ),
    two_pieces(
        "mixture([{a}/({a} + 1), 1/({a} + 1)], [normal(0, 1), normal(1.5, 0.5)])",
        _odds,
        lambda u, a: ndtri(u),
        lambda u, a: 1.5 + 0.5 * ndtri(u),
    ),
    two_pieces(
        "mixture([0.3, 0.7], [uniform(0, {a}), exponential(rate={a})])",
        lambda a: 0.3,
        lambda u, a: a * u,
        lambda u, a: _exponential(u) / a,
    ),
    two_pieces(
        "mixture([{a}/({a} + 1), 1/({a} + 1)], [dirac(0), exponential(scale={a})])",
        _odds,
        atom(0),
        lambda u, a: a * _exponential(u),
    ),
    two_pieces(
        "mixture([0.4, 0.6], [truncated(normal({a}, 1), low=0), 1 - exponential(rate=2)])",
        lambda a: 0.4,
        lambda u, a: a - _normal_between(1 - u, -np.inf, a),
        lambda u, a: 1 - _exponential(u) / 2,
    ),
    whole("exp(uniform(-1, {a}/2))", lambda u, a: np.exp(-1 + (1 + a / 2) * u)),
    whole("log(weibull(2, {a} + 1))", lambda u, a: np.log((a + 1) * np.sqrt(_exponential(u)))),
    whole("2/uniform(1, {a} + 2)", lambda u, a: 2 / (1 + (a + 1) * u)),
    whole("sqrt(exponential(rate={a}))", lambda u, a: np.sqrt(_exponential(u) / a)),
    whole("abs(normal({a}, 1))", lambda u, a: np.abs(a + ndtri(u))),
    whole("min(exponential(rate={a}), 1.87)", lambda u, a: np.minimum(_exponential(u) / a, 1.87)),
    whole("max(normal({a}, 1), 0)", lambda u, a: np.maximum(a + ndtri(u), 0)),
]
BERNOULLI = two_pieces("bernoulli({a}/({a} + 1))", _odds, atom(1), atom(0))
DISCRETE = [
    BERNOULLI,
    # The arguments stay below 2.2, where less than 1e-10 of the mass is left out.
    counting("poisson({a}/2)", lambda k, a: stats.poisson.pmf(k, a / 2), range(14)),
    counting("binomial(3, {a}/({a} + 1))", lambda k, a: stats.binom.pmf(k, 3, _odds(a)), range(4)),
    Law(
        "categorical([0.25, 0.75*{a}/({a} + 1), 0.75/({a} + 1)], values=[-1, 0.5, 2])",
        [
            (lambda a: 0.25, atom(-1)),
            (lambda a: 0.75 * _odds(a), atom(0.5)),
            (lambda a: 0.75 / (a + 1), atom(2)),
        ],
    ),
]


class Draw(NamedTuple):
    """A law at its argument. With a `size` it is a vector, whose components come first."""

    law: Law
    argument: Term
    size: int = 0

    @property
    def text(self):
        text = self.law.text.format(a=self.argument.text)
        return f"{text[:-1]}, size={self.size})" if self.size else text

    def pieces(self, uniforms, values):
        a = self.argument.evaluate(values)
        return [(mass(a), quantile(uniforms, a)) for mass, quantile in self.law.pieces]

    def sample(self, uniforms, values):
        """By inversion: the uniform picks a piece, and then a place in it."""
        a = self.argument.evaluate(values)
        if len(self.law.pieces) == 1:
            return self.law.pieces[0][1](uniforms, a)
        below, found = 0.0, 0.0
        for mass, quantile in self.law.pieces:
            share = mass(a)
            level = np.clip((uniforms - below) / share, 1e-15, 1 - 1e-15)
            found, below = np.where(uniforms > below, quantile(level, a), found), below + share
        return found
