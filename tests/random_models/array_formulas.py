"""Random formulas over arrays, as text and as functions of NumPy arrays with the samples last."""

import operator
from typing import NamedTuple

import numpy as np
from scipy import special


class Formula(NamedTuple):
    text: str
    evaluate: object


def named(name):
    return Formula(name, lambda values: values[name])


def applied(template, function, *parts):
    text = template.format(*(part.text for part in parts))
    return Formula(text, lambda values: function(*(part.evaluate(values) for part in parts)))


def _ranks(x):
    return 1.0 + np.argsort(np.argsort(x, axis=0, kind="stable"), axis=0)


def _picked(x, index):
    return np.take_along_axis(x + 0 * index, index[None].astype(int) - 1, axis=0)[0]


ELEMENTWISE = {
    "tanh({})": np.tanh,
    "exp(tanh({}))": lambda x: np.exp(np.tanh(x)),
    "(({})^2/3)": lambda x: x**2 / 3,
    "abs({} - 0.7)": lambda x: np.abs(x - 0.7),
    "max({}, 0.6)": lambda x: np.maximum(x, 0.6),
    "sqrt(max({}, 0) + 0.2)": lambda x: np.sqrt(np.maximum(x, 0) + 0.2),
    "sigmoid({})": special.expit,
    "softplus({})": lambda x: np.logaddexp(0, x),
    "sin({})": np.sin,
    "({0}*({0} > 0.8037))": lambda x: x * (x > 0.8037),
    "floor({} + 0.31)": lambda x: np.floor(x + 0.31),
}
MIXING = {
    "(cumsum({})/3)": lambda x: np.cumsum(x, axis=0) / 3,
    "cumprod(1 + tanh({})/3)": lambda x: np.cumprod(1 + np.tanh(x) / 3, axis=0),
    "sort({})": lambda x: np.sort(x, axis=0),
    "(3*softmax({}))": lambda x: 3 * special.softmax(x, axis=0),
    "({0} - mean({0}))": lambda x: x - x.mean(axis=0),
    "({0} >= max({0}))": lambda x: 1.0 * (x >= x.max(axis=0)),
}
REDUCTIONS = {
    "sum({})/3": lambda x: x.sum(axis=0) / 3,
    "mean({})": lambda x: x.mean(axis=0),
    "max({})": lambda x: x.max(axis=0),
    "min({})": lambda x: x.min(axis=0),
    "prod(1 + tanh({})/4)": lambda x: np.prod(1 + np.tanh(x) / 4, axis=0),
    "(sum(max({} - 1.4037, 0)) > 0)": lambda x: 1.0 * (x > 1.4037).any(axis=0),
    "logsumexp({})": lambda x: special.logsumexp(x, axis=0),
}
JOINING = {
    "({} + {})": operator.add,
    "({} - {}/2)": lambda a, b: a - b / 2,
    "({}*{})": operator.mul,
    "min({}, {})": np.minimum,
}


class Grammar:
    """`sample` has values of all names, by which thresholds are put where they are crossed.

    Every formula holds one of the `random` vectors. `fixed` vectors and `scalars` join them.
    """

    def __init__(self, source, sample, random, fixed, scalars):
        self.source, self.sample = source, sample
        self.random, self.fixed, self.scalars = random, fixed, scalars

    def one_of(self, table, *parts):
        return applied(*self.source.choice(list(table.items())), *parts)

    def compared(self, part):
        level = np.quantile(part.evaluate(self.sample), self.source.uniform(0.25, 0.75))
        level = round(float(level), 2) + 0.0037
        if self.source.random() < 0.5:
            return applied(f"({{}} > {level:.4f})", lambda x: 1.0 * (x > level), part)
        return applied(f"({{}} <= {level:.4f})", lambda x: 1.0 * (x <= level), part)

    def vector(self, depth):
        source, roll = self.source, self.source.random()
        if depth <= 0:
            return source.choice(self.random)
        inner = self.vector(depth - 1)
        if roll < 0.22:
            return self.one_of(ELEMENTWISE, inner)
        if roll < 0.52:
            return self.one_of(JOINING, inner, source.choice(self.fixed + self.scalars))
        if roll < 0.62:
            return self.one_of(JOINING, inner, self.vector(depth - 2))
        if roll < 0.77:
            return self.compared(inner)
        if roll < 0.88:
            return self.one_of(MIXING, inner)
        return self.rearranged(inner)

    def rearranged(self, inner):
        matrix, order = named("A"), named("order")
        options = [
            applied("({} @ {})", lambda a, x: a[..., 0] @ x, matrix, inner),
            applied("({} @ {})", lambda x, a: a[..., 0].T @ x, inner, matrix),
            applied("sum({}*{}, axis=1)", lambda a, x: (a * x).sum(axis=1), matrix, inner),
            applied("max({}*{}, axis=0)", lambda a, x: (a * x).max(axis=0), matrix, inner),
            applied("({})[{}]", lambda x, k: x[k[:, 0].astype(int) - 1], inner, order),
        ]
        return self.source.choice(options)

    def reduced(self, depth):
        source, roll, inner = self.source, self.source.random(), self.vector(depth)
        if roll < 0.12:
            weights = source.choice(self.fixed)
            return applied("({} @ {})/3", lambda w, x: (w * x).sum(axis=0) / 3, weights, inner)
        if roll < 0.2 and "K" in self.sample:
            return applied("({})[{}]", _picked, inner, named("K"))
        if roll < 0.24:
            return applied("({})[2]", lambda x: x[1], inner)
        if roll < 0.26:
            ranked = source.choice(self.random)
            return applied(
                "sum({}*(rank({}) == 2))", lambda x, y: (x * (_ranks(y) == 2)).sum(0), inner, ranked
            )
        return self.one_of(REDUCTIONS, inner)

    def scalar(self, depth):
        roll, first = self.source.random(), self.reduced(depth)
        if roll < 0.3:
            return first
        if roll < 0.55:
            return self.compared(first)
        if roll < 0.7:
            return self.one_of(ELEMENTWISE, first)
        other = self.reduced(depth - 1)
        return self.one_of(JOINING, self.compared(first) if roll < 0.88 else first, other)
