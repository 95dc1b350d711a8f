"""Laws as users write them: `mu - weibull(shape=2, scale=s)`, `truncated(D, low=0)`, and so on."""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symgrad.errors import InputError, located, shortened, unknown
from symgrad.families import catalog
from symgrad.families.declare.declaration import Declaration
from symgrad.formula.syntax.parser import Node
from symgrad.formula.syntax.pasted import read_tree
from symgrad.formula.syntax.vectors import VectorBuilder
from symgrad.formula.syntax.vocabulary import FUNCTIONS
from symgrad.runtime.laws.gradient import unescaped

MAX_SIZE = 500
# Stands for the inner variate in a transform, and for the argument of a copula's generator.
VARIATE = sp.Symbol("_variate", real=True)


class LawExpression:
    """A law of one scalar, unless it says otherwise. A vector of independent ones is a list."""


@dataclass(frozen=True)
class Named(LawExpression):
    declaration: Declaration
    args: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Transformed(LawExpression):
    law: LawExpression
    formula: sp.Expr


@dataclass(frozen=True)
class Truncated(LawExpression):
    law: LawExpression
    low: sp.Expr
    high: sp.Expr


@dataclass(frozen=True)
class Mixture(LawExpression):
    weights: tuple[sp.Expr, ...]
    laws: tuple[LawExpression, ...]


class JointLaw(LawExpression):
    """A law of a vector whose components depend on each other."""


@dataclass(frozen=True)
class Archimedean(JointLaw):
    """`generator` is the Laplace transform of the `frailty` law. `trusted` ones need no check."""

    generator: sp.Expr
    frailty: LawExpression
    size: int
    trusted: bool = False


@dataclass(frozen=True)
class Dirichlet(JointLaw):
    alpha: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class MultivariateNormal(JointLaw):
    mean: tuple[sp.Expr, ...]
    cov: tuple[tuple[sp.Expr, ...], ...]


def built_in_law(name: str, *args: Any) -> Named:
    return Named(catalog.built_in(name), tuple(map(sp.S, args)))


def read_law(
    text: object, names: Mapping[str, Any], declared: Mapping[str, Declaration]
) -> LawExpression | list[LawExpression]:
    """`names` are the scalars and vectors in scope. `declared` families hide built-in ones."""
    return LawBuilder(names, declared).law(text)


class LawBuilder(VectorBuilder):
    def __init__(self, names: Mapping[str, Any], declared: Mapping[str, Declaration]) -> None:
        super().__init__(names)
        self.declared, self.plain = declared, VectorBuilder(names)

    def tree(self, text: str) -> Node:
        return read_tree(text, self.plain.known, families=self.declared)

    def law(self, text: object) -> Any:
        law = self.read(text) if isinstance(text, str) else None
        if not all(
            isinstance(part, LawExpression) for part in (law if isinstance(law, list) else [law])
        ):
            raise InputError(
                f'expected a law such as "normal(mu=0, sigma=1)", not {shortened(repr(text))}.'
            )
        return law

    def apply(self, function: Callable[..., sp.Expr], values: list[Any]) -> Any:
        laws = [value for value in values if isinstance(value, LawExpression)]
        if not laws or any(isinstance(value, list) for value in values):
            return super().apply(function, values)
        if len(laws) > 1 or isinstance(laws[0], JointLaw):
            raise InputError(
                "a formula may transform one scalar law. Give each law an input of its own, "
                "and combine them under [define]."
            )
        inner = laws[0] if isinstance(laws[0], Transformed) else Transformed(laws[0], VARIATE)
        scalars = [inner.formula if isinstance(value, LawExpression) else value for value in values]
        return Transformed(inner.law, super().apply(function, scalars))

    def call(self, node: Node) -> Any:
        name = node.text
        is_function = name in FUNCTIONS and len(node.children) == 1 and not any(node.labels)
        if name in self.declared or (name in catalog.entries() and not is_function):
            with located(name):
                return self.named(node)
        if name in _COMBINATORS:
            with located(name):
                return getattr(self, name)(node)
        if name in FUNCTIONS or name in self.names or name in ("sum", "prod", "mean", "rank"):
            return super().call(node)
        raise unknown("family", name, [*self.declared, *catalog.entries(), *_COMBINATORS])

    def named(self, node: Node) -> Any:
        declaration = self.declared.get(node.text) or _variant(node)
        names = [symbol.name for symbol in declaration.symbols]
        given = bound_arguments(node, names, optional=() if "size" in names else ("size",))
        size = given.pop("size") if "size" in given and "size" not in names else None
        args = [self.plain.build(given[name]) for name in names]
        return self.repeated(lambda *row: Named(declaration, row), args, size)

    def repeated(
        self, make: Callable[..., LawExpression], args: list[Any], size: Node | None
    ) -> Any:
        """One law, or a list if `size` is given or an argument is a vector."""
        lengths = {len(arg) for arg in args if isinstance(arg, list)}
        lengths |= {self.size(size)} if size else set()
        if len(lengths) > 1:
            raise InputError(
                f"its size and vectors have lengths {sorted(lengths)}. Make them equal."
            )
        rows = [
            [a[k] if isinstance(a, list) else a for a in args] for k in range(max(lengths or [1]))
        ]
        if any(isinstance(value, list) for row in rows for value in row):
            raise InputError("an argument is a list of lists. Give a number or a vector.")
        return [make(*row) for row in rows] if lengths else make(*args)

    def size(self, node: Node) -> int:
        size = self.plain.build(node)
        if not (isinstance(size, sp.Integer) and 1 <= size <= MAX_SIZE):
            raise InputError(f"size must be a constant whole number from 1 to {MAX_SIZE}.")
        return int(size)

    def scalar(self, node: Node) -> sp.Expr:
        value = self.plain.build(node)
        if isinstance(value, list):
            raise InputError("expected one number, and found a vector.")
        return value

    def vector(self, node: Node) -> tuple[sp.Expr, ...]:
        value = self.plain.build(node)
        if not isinstance(value, list) or any(isinstance(item, list) for item in value):
            raise InputError("expected a vector such as [a, b].")
        return tuple(value)

    def one_law(self, value: Any) -> LawExpression:
        if not isinstance(value, LawExpression) or isinstance(value, JointLaw):
            raise InputError("expected the law of one scalar, such as normal(0, 1).")
        return value

    def truncated(self, node: Node) -> Any:
        given = bound_arguments(node, ["law"], optional=("low", "high", "size"))
        ends = [self.plain.build(given[k]) if k in given else v for k, v in _OPEN_ENDS.items()]
        law = self.build(given["law"])
        return self.repeated(
            lambda d, *e: Truncated(self.one_law(d), *e), [law, *ends], given.get("size")
        )

    def mixture(self, node: Node) -> Any:
        given = bound_arguments(node, ["weights", "laws"], optional=("size",))
        weights, laws = self.vector(given["weights"]), self.build(given["laws"])
        if not isinstance(laws, list) or len(laws) != len(weights):
            raise InputError("expected as many laws as weights: mixture([w, 1 - w], [D1, D2]).")
        return self.mixed(weights, laws, given.get("size"))

    def mixed(self, weights: tuple[sp.Expr, ...], laws: list[Any], size: Node | None) -> Any:
        mixture = Mixture(weights, tuple(map(self.one_law, laws)))
        return self.repeated(lambda: mixture, [], size)

    def categorical(self, node: Node) -> Any:
        given = bound_arguments(node, ["p"], optional=("values", "size"))
        weights = self.vector(given["p"])
        values = self.vector(given["values"]) if "values" in given else range(len(weights))
        if len(values) != len(weights):
            raise InputError("expected as many values as probabilities.")
        return self.mixed(weights, [built_in_law("dirac", v) for v in values], given.get("size"))

    def copula(self, law: Archimedean) -> LawExpression:
        """Every copula passes through here, so that a subclass can wrap it."""
        return law

    def clayton(self, node: Node) -> LawExpression:
        given = bound_arguments(node, ["theta", "size"])
        theta = self.scalar(given["theta"])
        frailty = built_in_law("gamma", 1 / theta, 1)
        generator = (1 + VARIATE) ** (-1 / theta)
        return self.copula(Archimedean(generator, frailty, self.size(given["size"]), trusted=True))

    def ali_mikhail_haq(self, node: Node) -> LawExpression:
        given = bound_arguments(node, ["theta", "size"])
        theta = self.scalar(given["theta"])
        frailty = built_in_law("geometric", 1 - theta)
        generator = (1 - theta) / (sp.exp(VARIATE) - theta)
        return self.copula(Archimedean(generator, frailty, self.size(given["size"]), trusted=True))

    def archimedean(self, node: Node) -> LawExpression:
        given = bound_arguments(node, ["generator", "variable", "frailty", "size"])
        if given["variable"].kind != "name":
            raise InputError("the second argument names the generator's variable, such as t.")
        names: Any = self.names  # Read on demand, so it is not copied.
        inner = copy(self)
        inner.plain = copy(self.plain)
        inner.plain.names = ChainMap({given["variable"].text: VARIATE}, names)
        frailty = self.one_law(self.build(given["frailty"]))
        generator = inner.scalar(given["generator"])
        return self.copula(Archimedean(generator, frailty, self.size(given["size"])))

    def dirichlet(self, node: Node) -> LawExpression:
        return Dirichlet(self.vector(bound_arguments(node, ["alpha"])["alpha"]))

    def multivariate_normal(self, node: Node) -> LawExpression:
        given = bound_arguments(node, ["mean", "cov"])
        mean, rows = self.vector(given["mean"]), self.plain.build(given["cov"])
        square = isinstance(rows, list) and all(
            isinstance(row, list) and len(row) == len(rows) == len(mean) for row in rows
        )
        if not square or not sp.Matrix(rows).is_symmetric():
            raise InputError(
                "cov must be a symmetric matrix as wide as the mean: [[a, b], [b, c]]."
            )
        return MultivariateNormal(mean, tuple(map(tuple, rows)))


_OPEN_ENDS = {"low": -sp.oo, "high": sp.oo}
_COMBINATORS = (
    "truncated",
    "mixture",
    "categorical",
    "clayton",
    "ali_mikhail_haq",
    "archimedean",
    "dirichlet",
    "multivariate_normal",
)


def _variant(node: Node) -> Declaration:
    """A family that has both a rate and a scale needs the keyword to tell which."""
    by_scale = f"{node.text}_scale"
    if by_scale not in catalog.entries():
        return catalog.built_in(node.text)
    if ("rate" in node.labels) == ("scale" in node.labels):
        raise InputError("it is ambiguous without exactly one of rate=... and scale=.... Name one.")
    return catalog.built_in(by_scale if "scale" in node.labels else node.text)


def bound_arguments(
    node: Node, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Node]:
    names, given = [*required, *optional], {}
    positional = [name for name in names if name != "size" or name in required]
    for position, (label, child) in enumerate(zip(node.labels, node.children, strict=True)):
        if not label and (position >= len(positional) or any(node.labels[:position])):
            raise InputError(
                f"an argument is extra or follows a keyword. It takes {', '.join(names)}."
            )
        name = unescaped(label, names) or positional[position]
        if name not in names:
            raise unknown("argument", name, names)
        if name in given:
            raise InputError(f"'{name}' is given twice. Remove one.")
        given[name] = child
    missing = [name for name in required if name not in given]
    if missing:
        raise InputError(f"'{missing[0]}' is missing. It takes {', '.join(names)}.")
    return given
