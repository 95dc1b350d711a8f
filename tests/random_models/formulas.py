"""Random formulas, each written twice: as text, and as a NumPy function of the named values."""

import operator
from typing import NamedTuple

import numpy as np

from tests.random_models.functions import INF, KINKS_AND_JUMPS, POWERS, ROOTS, SMOOTH

# Every law has eight moments, so a formula of this degree has a variance.
HIGHEST_DEGREE = 3
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Term(NamedTuple):
    """`text` can stand as an operand. It grows no faster than the draws to the power `degree`."""

    text: str
    evaluate: object
    degree: float = 0


def combined(text, function, *parts, degree=0):
    def evaluate(values):
        found = function(*(part.evaluate(values) for part in parts))
        return np.asarray(found, dtype=values["precision"])

    return Term(text.format(*(part.text for part in parts)), evaluate, degree)


def named(name, degree=1):
    return combined("{}", lambda x: x, Term(name, operator.itemgetter(name)), degree=degree)


def number(value):
    return combined(f"({value})" if value < 0 else str(value), lambda: value)


def plus(a, b):
    return combined("({} + {})", np.add, a, b, degree=max(a.degree, b.degree))


def minus(a, b):
    return combined("({} - {})", np.subtract, a, b, degree=max(a.degree, b.degree))


def times(a, b):
    return combined("({}*{})", np.multiply, a, b, degree=a.degree + b.degree)


def over(a, b):
    """The divisor must be bounded away from 0, unless the quotient is only compared."""
    return combined("({}/{})", np.divide, a, b, degree=a.degree)


def least(a, b):
    return combined("min({}, {})", np.minimum, a, b, degree=max(a.degree, b.degree))


def greatest(a, b):
    return combined("max({}, {})", np.maximum, a, b, degree=max(a.degree, b.degree))


def compared(a, relation, b):
    return combined(f"({{}} {relation} {{}})", RELATIONS[relation], a, b)


def chosen(a, condition, b):
    def choose(a, condition, b):
        return np.where(condition != 0, a, b)

    return combined("({} if {} else {})", choose, a, condition, b, degree=max(a.degree, b.degree))


def squashed(a):
    return combined("tanh({})", np.tanh, a)


def of_degree(limit, a):
    return a if a.degree <= limit else combined("asinh({})", np.arcsinh, a, degree=0.1)


class Formulas:
    """Draws formulas in the `leaves` from the random `source`."""

    def __init__(self, source, leaves):
        self.source, self.leaves = source, leaves

    def constant(self):
        """It has three decimals and theta has four, so the two never tie."""
        return number(round(self.source.uniform(0.2, 1.8), 3))

    def leaf(self):
        if self.source.random() < 0.82:
            return self.source.choice(self.leaves)
        return self.constant() if self.source.random() < 0.8 else number(0)

    def formula(self, depth, degree=HIGHEST_DEGREE):
        if depth <= 0 or self.source.random() < 0.1:
            return of_degree(degree, self.leaf())
        forms = {self.arithmetic: 36, self.call: 38, self.condition: 19, self.branch: 7}
        (form,) = self.source.choices(list(forms), list(forms.values()))
        return of_degree(degree, form(depth))

    def arithmetic(self, depth):
        operation = self.source.choice([plus, minus, minus, times, times, least, greatest, over])
        a, b = self.formula(depth - 1), self.formula(depth - 1)
        return operation(a, self.within(b, 0.57, INF) if operation is over else b)

    def call(self, depth):
        (table,) = self.source.choices([SMOOTH, KINKS_AND_JUMPS, POWERS, ROOTS], [52, 24, 20, 4])
        function = self.source.choice(table)
        parts = [
            self.within(self.formula(depth - 1), function.low, function.high)
            for _ in range(function.text.count("{}"))
        ]
        if table is ROOTS and "root" in parts[0].text:  # Both would call their unknown s.
            return parts[0]
        degree = function.degree * parts[0].degree
        return combined(function.text, function.evaluate, *parts, degree=degree)

    def within(self, a, low, high):
        if low == -INF:
            return a
        if high == INF:
            size = combined("abs({})", np.abs, a, degree=a.degree)
            square = combined("({}^2)", np.square, a, degree=2 * a.degree)
            shifted = [plus(number(low), part) if low else part for part in (size, square)]
            return self.source.choice([*shifted, greatest(a, number(low))])
        middle, half = number(round((low + high) / 2, 3)), number(round((high - low) / 2, 3))
        waves = [squashed(a), combined("sin({})", np.sin, a)]
        clipped = least(greatest(a, number(low)), number(high))
        return self.source.choice([*(plus(middle, times(half, w)) for w in waves), clipped])

    def branch(self, depth):
        return chosen(self.formula(depth - 1), self.condition(depth - 1), self.formula(depth - 2))

    def condition(self, depth):
        kind = self.source.random()
        if kind < 0.72:
            return self.comparison(depth)
        if kind < 0.82:
            a, b = self.formula(depth - 1), self.formula(depth - 2)
            if kind < 0.77:
                return combined("({0} == max({0}, {1}))", operator.ge, a, b)
            return combined("(0.13 < {} < {})", lambda a, b: (a > 0.13) & (a < b), a, b)
        a, b = self.comparison(depth - 1), self.comparison(depth - 1)
        text, function = self.source.choice(
            [
                ("({} and {})", np.logical_and),
                ("({} or {})", np.logical_or),
                ("({} and not {})", lambda a, b: (a != 0) & (b == 0)),
            ]
        )
        return combined(text, function, a, b)

    def comparison(self, depth):
        """Poles and multiple roots stand here, where they leave the variance finite."""
        a, b = self.formula(depth - 1), self.formula(depth - 1 - self.source.randrange(2))
        kind = self.source.random()
        if kind < 0.08:
            a = combined("tan({})", np.tan, a)
        elif kind < 0.18:
            a = over(self.leaf(), minus(a, self.constant()))
        elif kind < 0.26:
            power = self.source.choice([3, 3, 5])
            a, b = combined(f"({{}}^{power})", lambda x: x**power, minus(a, b)), number(0)
        return compared(a, self.source.choice(list(RELATIONS)), b)
