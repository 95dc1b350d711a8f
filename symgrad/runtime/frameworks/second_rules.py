"""The second partial derivatives of an exported family's functions."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from symgrad.runtime.base import Formula
from symgrad.runtime.frameworks.operations import Tensor
from symgrad.runtime.frameworks.rules import ExportedFamily, NoDerivativeError

Pair = tuple[int, int]  # Of arguments, in order. The first argument, x or u, is number 0.
THIRD_ORDER = "third derivatives of {} were not derived. Take differences of the second."


def differentiate_twice(family: ExportedFamily, node: Formula, second_rules: Formula) -> None:
    """`node(rule, seconds, ...)` is the framework's way to give a rule's partials derivatives."""
    for name in ("log_prob", "cdf", "quantile", "moved"):
        rule = getattr(family, name)
        partials = partial(node, rule, partial(second_rules, name))
        setattr(family, name, rule._replace(differentiable_partials=partials))


class SecondRules:
    """`formulas` has, by kind and pair, the slope in the second argument of a derivative in the
    first: that of the log-density ("log"), of a draw ("speed") or of the CDF ("flow").
    """

    def __init__(
        self, family: ExportedFamily, formulas: Mapping[tuple[str, int, int], Formula]
    ) -> None:
        self.family, self.formulas, self.xp = family, formulas, family.xp

    def __call__(
        self, rule: str, pairs: Sequence[Pair], result: Tensor, *arguments: Tensor
    ) -> list[Tensor]:
        own = partial(getattr(self, f"of_{rule}"), result, *arguments)
        found = {pair: own(pair=pair) for pair in {(min(p), max(p)) for p in pairs}}
        return [found[min(pair), max(pair)] for pair in pairs]

    def formula(self, kind: str, first: int, second: int) -> Formula:
        if (kind, first, second) not in self.formulas:
            raise NoDerivativeError(f"{self.family.name}: this second derivative has no formula.")
        return self.formulas[kind, first, second]

    def slope(self, kind: str, first: int, second: int, x: Tensor, values: Any) -> Tensor:
        return self.family.inside(self.formula(kind, first, second), x, values)

    def of_log_prob(self, _: Tensor, x: Tensor, *values: Tensor, pair: Pair) -> Tensor:
        return self.slope("log", *pair, x, values)

    def of_moved(self, _: Tensor, x: Tensor, *values: Tensor, pair: Pair) -> Tensor:
        p, q = pair
        (speed,) = self.family.speeds([q], x, x, *values)
        return self.slope("speed", p, q, x, values) + speed * self.slope("speed", p, 0, x, values)

    def of_quantile(self, x: Tensor, u: Tensor, *values: Tensor, pair: Pair) -> Tensor:
        if pair[0]:
            return self.of_moved(x, x, *values, pair=pair)
        (stretch,) = self.family.quantile_slopes([0], x, u, *values)
        if pair[1]:
            return stretch * self.slope("speed", pair[1], 0, x, values)
        return -(stretch**2) * self.family.scores([0], x, x, *values)[0]

    def of_cdf(self, _: Tensor, x: Tensor, *values: Tensor, pair: Pair) -> Tensor:
        family, (p, q) = self.family, pair
        if p and ("flow", p, q) in self.formulas:
            return family.between_ends(self.formulas["flow", p, q], x, values, 0.0)
        (density,) = family.flows([0], x, x, *values)
        if family.kind == "discrete" or (p and family.kind != "continuous"):
            return self.slope("flow", p, q, x, values) if p else density
        (score,) = family.scores([q], x, x, *values)
        if p:  # The CDF's slope in p is -speed * density.
            (speed,) = family.speeds([p], x, x, *values)
            score = -self.slope("speed", p, q, x, values) - speed * score
        return self.xp.where(density == 0, 0.0, density * score)
