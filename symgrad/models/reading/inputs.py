"""Reduce any law to inputs from plain families, and a formula in them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from symgrad.errors import InputError, shortened
from symgrad.families.combine import laws
from symgrad.families.combine.combinators import as_mixture, as_named
from symgrad.families.combine.laws import VARIATE, LawExpression, built_in_law
from symgrad.families.derive.family import derive_family
from symgrad.families.family import Kind
from symgrad.formula.algebra.dag import substitute, symbols_in, symbols_of_all
from symgrad.formula.arrays.linear import total
from symgrad.formula.arrays.shapes import Shape, array_symbol, has_arrays
from symgrad.formula.switches import Absolute, Equal, Floor, Less, LessEqual, Where
from symgrad.formula.syntax.array_values import Whole, expr_of, shape_written, value_of
from symgrad.formula.syntax.text import abridged
from symgrad.models.boundaries import keeps_density
from symgrad.models.conditions import any_of, within
from symgrad.models.draws import at_arguments, domain
from symgrad.models.reading.array_laws import ArrayLaw, DirichletVector, NormalVector
from symgrad.models.reading.covariances import INDEFINITE, factor_of
from symgrad.models.records import Guard, Variable
from symgrad.models.truncation import drawn_between, has_closed_inverse

MAX_NORMAL_SIZE = 30


class Inputs:
    """Collects the variables of one table. `fresh` returns a name that nothing else has."""

    def __init__(self, fresh: Callable[[str], str], parameters: Mapping[sp.Symbol, Any]) -> None:
        self.fresh, self.parameters = fresh, parameters
        self.variables: list[Variable] = []
        self.generators: list[tuple[str, laws.Archimedean, sp.Expr]] = []  # To be checked.
        self.pending: list[Guard] = []
        self.place = ""
        self.shape: Shape = ()  # Of the inputs that are being added.
        self.widest_normal = 0

    def add(self, name: str, law: LawExpression | list[LawExpression], place: str) -> Any:
        """The scalar, list or array that stands for the input."""
        self.place = place
        return self.reduce(name, law)

    def reduce(self, name: str, law: LawExpression | list[LawExpression]) -> Any:
        match law:
            case list():
                parts = self.several(name, law)
                whole = any(isinstance(part, Whole) for part in parts)
                return value_of(expr_of(parts), shape_written(parts)) if whole else parts
            case ArrayLaw(laws.Archimedean() as copula, shape):
                return Whole(self.copula(name, copula, shape)[0], shape)
            case ArrayLaw():
                return Whole(self.in_shape(name, law.law, law.shape), law.shape)
            case DirichletVector():
                shape, gamma = (law.size,), built_in_law("gamma", law.alpha, 1)
                gammas = self.in_shape(self.fresh(f"{name}_gamma"), gamma, shape)
                return Whole(gammas / total(gammas, shape), shape)
            case NormalVector():
                return Whole(self.factored_normal(name, law), (law.size,))
            case laws.Transformed():
                inner = self.reduce(self.fresh(f"{name}_base"), law.law)
                return substitute(law.formula, {VARIATE: inner})
            case laws.Truncated(laws.Named() as base) if self.shape:
                if has_closed_inverse(self.stand_in(base)):
                    return self.truncated(name, self.stand_in(base), law)
            case laws.Mixture():
                return self.mixture(name, law)
            case laws.Archimedean():
                return self.copula(name, law)
            case laws.Dirichlet():
                gammas = self.several(
                    f"{name}_gamma", [built_in_law("gamma", a, 1) for a in law.alpha]
                )
                return [value / sp.Add(*gammas) for value in gammas]
            case laws.MultivariateNormal():
                return self.normal_vector(name, law)
        named = as_named(law)
        mixture = as_mixture(named)
        self.require_conditions(self.stand_in(named))
        return self.scalar(name, named) if mixture is None else self.reduce(name, mixture)

    def stand_in(self, law: laws.Named) -> Variable:
        return Variable(VARIATE, law.declaration, law.args, self.place)

    def require_conditions(self, variable: Variable) -> None:
        for condition in variable.declaration.conditions:
            self.require(at_arguments(variable, condition.holds), condition.complaint.rstrip("."))

    def truncated(self, name: str, base: Variable, law: laws.Truncated) -> sp.Expr:
        """By inversion, since the truncated family would need a table for each component."""
        self.require_conditions(base)
        self.require_domain(base)
        low, high = (None if end.is_infinite else end for end in (law.low, law.high))
        if low is None and high is None:
            return self.scalar(name, laws.Named(base.declaration, base.args))
        chance, value = drawn_between(base, low, high, VARIATE)
        # Between two bounds it is a difference, which rounding eats.
        least = sp.Rational(1, 10 ** (190 if None in (low, high) else 9))
        self.require(Less(least, chance), "its bounds leave next to no probability. Widen them")
        level = self.reduce(self.fresh(f"{name}_level"), built_in_law("uniform", 0, 1))
        return substitute(value, {VARIATE: level})

    def in_shape(self, name: str, law: LawExpression, shape: Shape) -> sp.Expr:
        self.shape = shape
        try:
            return self.reduce(name, law)
        finally:
            self.shape = ()

    def several(self, name: str, parts: Sequence[LawExpression]) -> list[Any]:
        return [self.reduce(self.fresh(f"{name}_{k}"), law) for k, law in enumerate(parts, 1)]

    def scalar(self, name: str, law: laws.Named) -> sp.Expr:
        family = derive_family(law.declaration).family
        assumptions = {"real": True}
        if family.kind == Kind.DISCRETE:
            assumptions = {"integer": True} | (
                {"positive": True} if family.shape.low.is_positive else {}
            )
        variable = Variable(
            array_symbol(name, self.shape, sp.Symbol, **assumptions),
            law.declaration,
            law.args,
            self.place,
        )
        if family.kind == Kind.POINT:
            return at_arguments(variable, family.quantile.expr)
        self.require_domain(variable)
        self.variables.append(replace(variable, checks=tuple(self.pending)))
        self.pending = []
        return variable.symbol

    def require_domain(self, variable: Variable) -> None:
        family, declaration = variable.family, variable.declaration
        for index, (low, arg, high) in enumerate(domain(variable)):
            parameter = declaration.parameters[index]
            # A probability of 0 is a law still, and so is a sum of no terms.
            random = not symbols_of_all([low, arg, high]) <= self.parameters.keys()
            closed = not parameter.count and (random or not variable.continuous)
            valid = within(low, arg, high, closed=closed)
            for upper, end in ((False, low), (True, high)):
                reached = not (closed or parameter.count) and self.are_equal(arg, end)
                if reached and keeps_density(declaration, index, upper):
                    valid = any_of([valid, Equal(arg, end) * Less(low, high)])
            self.require(
                valid * (Equal(Floor(arg), arg) if parameter.count else 1),
                f"{family.name}'s {parameter.name} = {shortened(abridged(arg))} is outside its "
                f"domain: it must be {parameter.description}",
            )

    def are_equal(self, first: sp.Expr, second: sp.Expr) -> bool:
        """At the declared values. Of arrays, some components may be."""
        if has_arrays([first, second]):
            return not second.is_infinite
        held = symbols_in(first - second) & self.parameters.keys()
        values = {symbol: sp.Rational(repr(float(self.parameters[symbol]))) for symbol in held}
        return not second.is_infinite and substitute(first - second, values) == 0

    def require(self, condition: sp.Expr, complaint: str) -> None:
        if condition == 0:
            raise InputError(f"{complaint}.")
        if condition != 1:
            self.pending.append(Guard(1 - condition, f"{self.place}: {complaint}", "invalid"))

    def mixture(self, name: str, law: laws.Mixture) -> sp.Expr:
        """Component k is taken if its coin is the first to come up."""
        balanced = Less(Absolute(sp.Add(*law.weights) - 1), sp.Rational(1, 10**9))
        self.require(
            balanced * sp.Mul(*(LessEqual(0, weight) for weight in law.weights)),
            "the weights are negative or do not sum to 1. Divide each by their sum",
        )
        coins = []
        for k, weight in enumerate(law.weights[:-1]):
            left = sp.Add(*law.weights[k:])
            chance = Where(Less(0, left), weight / left, 0) if left != 0 else left
            coins.append(built_in_law("bernoulli", chance))
        picks, values = self.several(f"{name}_pick", coins), self.several(name, law.laws)
        result = values[-1]
        for pick, value in reversed(list(zip(picks, values, strict=False))):
            result = Where(Equal(pick, 1), value, result)
        return result

    def copula(self, name: str, law: laws.Archimedean, shape: Shape = ()) -> list[sp.Expr]:
        """Marshall and Olkin, "Families of Multivariate Distributions", 1988."""
        first = len(self.variables)
        frailty = self.reduce(self.fresh(f"{name}_frailty"), law.frailty)
        self.variables[first:] = [replace(v, frailty=True) for v in self.variables[first:]]
        if not law.trusted:
            self.generators.append((self.place, law, frailty))
        uniform = built_in_law("uniform", 0, 1)
        if shape:
            uniforms = [self.in_shape(self.fresh(f"{name}_U"), uniform, shape)]
        else:
            uniforms = self.several(f"{name}_U", [uniform] * law.size)
        return [substitute(law.generator, {VARIATE: -sp.log(u) / frailty}) for u in uniforms]

    def factored_normal(self, name: str, law: NormalVector) -> sp.Expr:
        self.widest_normal = max(self.widest_normal, law.size)
        factor = factor_of(law.cov, law.size)
        for condition, complaint in factor.conditions():
            self.require(condition, complaint)
        standard = built_in_law("normal", 0, 1)
        noise = self.in_shape(self.fresh(f"{name}_noise"), standard, (law.size,))
        level = self.reduce(self.fresh(f"{name}_level"), standard)
        return law.mean + factor.deviation(level, noise)

    def normal_vector(self, name: str, law: laws.MultivariateNormal) -> list[sp.Expr]:
        """Each component given the earlier ones, so that every method applies to it."""
        size = len(law.mean)
        if size > MAX_NORMAL_SIZE:
            raise InputError(f"written out, it may have at most {MAX_NORMAL_SIZE} components.")
        means, cov, values = list(law.mean), [list(row) for row in law.cov], []
        for k in range(size):
            self.require(Less(0, cov[k][k]), INDEFINITE)
            part = built_in_law("normal", means[k], sp.sqrt(cov[k][k]))
            values.append(self.scalar(self.fresh(f"{name}_{k + 1}"), part))
            for i in range(k + 1, size):
                slope = cov[i][k] / cov[k][k]
                means[i] += slope * (values[k] - means[k])
                cov[i] = [cov[i][j] - slope * cov[k][j] for j in range(size)]
        return values

    @property
    def symbols(self) -> frozenset[sp.Symbol]:
        return symbols_of_all(variable.symbol for variable in self.variables)
