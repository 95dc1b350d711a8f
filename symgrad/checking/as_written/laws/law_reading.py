"""Draw from a law as it is written: `mu - weibull(2, s)`, `truncated(D, low=0)` and so on."""

import keyword
from collections.abc import Callable, Container, Mapping, Sequence
from functools import cache, partial

import numpy as np

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written import arrays
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.arrays import Value
from symgrad.checking.as_written.formulas import Interpreter
from symgrad.checking.as_written.functions import FUNCTIONS
from symgrad.checking.as_written.laws import joint_laws
from symgrad.checking.as_written.laws.declared import Tabulated, law_of_formulas
from symgrad.checking.as_written.laws.family_text import FamilyText, family_text
from symgrad.checking.as_written.laws.kinds import MixtureLaw, Point, ReferenceLaw, TransformedLaw
from symgrad.checking.as_written.laws.scipy_laws import SCIPY_LAWS
from symgrad.checking.as_written.noise import Levels
from symgrad.checking.as_written.trees import tree_of
from symgrad.families import catalog
from symgrad.families.declare.declaration import Declaration, Written
from symgrad.formula.syntax.parser import Node

Families = Mapping[str, Declaration]
_SIGNATURES = {
    "truncated": ("law", "low", "high"),
    "mixture": ("weights", "laws"),
    "categorical": ("p", "values"),
    "dirichlet": ("alpha",),
    "multivariate_normal": ("mean", "cov"),
    "clayton": ("theta", "size"),
    "ali_mikhail_haq": ("theta", "size"),
    "archimedean": ("generator", "variable", "frailty", "size"),
}
_ESCAPED_KEYWORDS = {f"{word}_" for word in keyword.kwlist}


def draw(law: object, names: Interpreter, families: Families, levels: Levels) -> Value:
    reader = _LawReader(names, families, levels)
    return _each(lambda x: x.draw(levels) if isinstance(x, ReferenceLaw) else x, reader.read(law))


def law_of_family(family: FamilyText, *values: Number) -> ReferenceLaw:
    arguments = dict(zip(family.parameters, values, strict=True))
    family.check_domains(arguments)
    if "law" not in family.fields:
        return law_of_formulas(family, arguments)
    return _LawReader(Interpreter(arguments), family.families, None).read(family.fields["law"])


def unescaped(name: str, known: Container[str]) -> str:
    """`lambda` for `lambda_`, unless that is a name of its own."""
    return name[:-1] if name not in known and name in _ESCAPED_KEYWORDS else name


def _each(function: Callable[[Number], Number], value: Value) -> Value:
    return [_each(function, item) for item in value] if isinstance(value, list) else function(value)


@cache
def _built_in(name: str) -> FamilyText:
    return FamilyText(Written(name, catalog.entries()[name], {}))


def _built_in_law(family: FamilyText, *values: Number) -> ReferenceLaw:
    if family.name not in SCIPY_LAWS:
        return law_of_family(family, *values)
    arguments = dict(zip(family.parameters, values, strict=True))
    family.check_domains(arguments)
    law = SCIPY_LAWS[family.name](*values)
    if family.forms.keys() & {"pdf", "pmf"}:
        law.in_far_tails = lambda: Tabulated(family, arguments, *family.support(arguments))
    return law


def _bound(node: Node, names: Sequence[str]) -> dict[str, Node]:
    """The arguments of a call by name, whether it gives them by label or by position."""
    pairs = enumerate(zip(node.labels, node.children, strict=True))
    return {unescaped(label, names) or names[place]: child for place, (label, child) in pairs}


class _LawReader(Interpreter):
    """Its values may be laws. A joint law is drawn at once, from `levels`."""

    def __init__(self, names: Interpreter, families: Families, levels: Levels | None) -> None:
        super().__init__({})
        self.names, self.families, self.levels = names, families, levels
        self.by_rows = names.by_rows

    def read(self, formula: object) -> Value:
        return self.value(tree_of(formula, self.names.known, families=self.families))

    def name(self, name: str) -> Value:
        return self.names.name(name)

    def numbers(self, node: Node) -> Value:
        return _each(ar.plain, self.names.value(node))

    def apply(self, function: Callable[..., Number], scalars: Sequence[Number]) -> Number:
        law = next((value for value in scalars if isinstance(value, ReferenceLaw)), None)
        if law is None:
            return function(*scalars)
        return TransformedLaw(law, lambda x: function(*(x if v is law else v for v in scalars)))

    def call(self, node: Node) -> Value:
        name = node.text
        if name in self.families:
            return self.named(node, family_text(self.families[name]), law_of_family)
        is_function = name in FUNCTIONS and len(node.children) == 1 and not any(node.labels)
        if name in catalog.entries() and not is_function:
            by_scale = "scale" in node.labels and f"{name}_scale" in catalog.entries()
            return self.named(node, _built_in(name + ("_scale" if by_scale else "")), _built_in_law)
        if name not in _SIGNATURES:
            return super().call(node)
        given = _bound(node, _SIGNATURES[name])
        if name in ("truncated", "mixture", "categorical"):
            return self.repeated(self.combined(name, given), given.get("size"))
        return self.joint(name, given)

    def named(self, node: Node, family: FamilyText, make: Callable[..., ReferenceLaw]) -> Value:
        given = _bound(node, list(family.parameters))
        values = [self.numbers(given.pop(name)) for name in family.parameters]
        laws = self.names.broadcast(partial(make, family), values)
        return self.repeated(laws, given.get("size"))

    def repeated(self, law: Value, size: Node | None) -> Value:
        sizes = [] if size is None else arrays.flattened(self.numbers(size))
        return arrays.filled([round(float(length)) for length in sizes], law)

    def combined(self, name: str, given: Mapping[str, Node]) -> Value:
        if name == "mixture":
            weights = self.numbers(given["weights"])
            return self.names.broadcast(
                lambda *laws: MixtureLaw(weights, list(laws)), self.value(given["laws"])
            )
        if name == "categorical":
            weights = self.numbers(given["p"])
            values = self.numbers(given.get("values") or tree_of(range(len(weights))))
            return MixtureLaw(weights, list(map(Point, values)))
        low = self.numbers(given["low"]) if "low" in given else np.float64(-np.inf)
        high = self.numbers(given["high"]) if "high" in given else np.float64(np.inf)
        values = [self.value(given["law"]), low, high]
        return self.names.broadcast(lambda law, *ends: law.between(*ends), values)

    def joint(self, name: str, given: Mapping[str, Node]) -> Value:
        levels = self.levels
        assert levels is not None  # A family is the law of one scalar.
        if name == "dirichlet":
            return joint_laws.dirichlet(self.numbers(given["alpha"]), levels)
        if name == "multivariate_normal":
            mean, cov = self.numbers(given["mean"]), self.numbers(given["cov"])
            return joint_laws.multivariate_normal(mean, cov, levels)
        size = round(self.numbers(given["size"]))
        if name != "archimedean":
            return getattr(joint_laws, name)(self.numbers(given["theta"]), size, levels)

        def generator(t: Number) -> Number:
            return ar.plain(self.names.binding(given["variable"].text, t).value(given["generator"]))

        return joint_laws.archimedean(generator, self.value(given["frailty"]), size, levels)
