"""Keep ratios and logarithms of exponentials finite, as in a steep sigmoid or a log-sum-exp.

Each part is read as mantissa * exp(exponent). Exponents are then added before any is raised.
"""

from functools import reduce

import sympy as sp

from symgrad.formula.algebra.dag import bound_by, nodes, symbols_in
from symgrad.formula.special import Phi
from symgrad.formula.switches import Absolute, Equal, Less, Maximum, Sign, Where, is_condition
from symgrad.program.lowered import lowered, lowered_exp

# SymPy's own exp would split up again what is joined here.
_logaddexp = lowered("np.logaddexp")
_expm1, _log_ndtr = lowered("np.expm1"), lowered("special.log_ndtr")
softplus, _share = lowered("softplus_from"), lowered("share_of_odds")
_unchanged = lowered("np.positive")  # Hides what it holds from these rules.
Scaled = tuple[sp.Expr, sp.Expr]  # A mantissa and an exponent.


class WithoutOverflow:
    def __init__(self) -> None:
        self.done: dict[sp.Expr, sp.Expr] = {}
        self.final: set[sp.Expr] = set()
        self.parts: dict[sp.Expr, Scaled] = {}

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if self.done.get(expr) in self.final:
            return self.done[expr]
        for node in nodes([expr], lambda node: node not in self.done and not bound_by(node)):
            if node not in self.done:
                self.done[node] = self.rewritten(node)
        # What comes out is final, and so are its parts.
        for node in nodes(
            [self.done[expr]], lambda node: node not in self.final and not bound_by(node)
        ):
            self.final.add(node)
            self.done.setdefault(node, node)
        return self.done[expr]

    def rewritten(self, node: sp.Expr) -> sp.Expr:
        if bound_by(node):  # An equation is differentiated first, and then comes here by itself.
            return node
        args = [self.done[arg] for arg in node.args]
        if isinstance(node, sp.log) and (z := _odds_in(args[0])) is not None:
            return softplus(z, lowered_exp(z))
        if isinstance(node, sp.log) and self.is_scaled(node.args[0]):
            return _or_as_written(self.logarithm(node.args[0]), sp.log(_unchanged(args[0])))
        scaled = [factor for factor in node.args if node.is_Mul and self.is_scaled(factor)]
        if (sigmoid := self.as_sigmoid(scaled)) is not None:
            return sigmoid * sp.Mul(*(self.done[arg] for arg in node.args if arg not in scaled))
        if len(scaled) > 1 and any(f.is_Pow and f.exp.is_negative for f in scaled):
            mantissa, exponent = self.split(node)
            pairs = zip(node.args, args, strict=True)
            plain = sp.Mul(*(_unchanged(new) if old in scaled else new for old, new in pairs))
            return _or_as_written(mantissa * lowered_exp(exponent), plain)
        same = all(new is old for new, old in zip(args, node.args, strict=True))
        return node if same else node.func(*args)

    def as_sigmoid(self, factors: list[sp.Expr]) -> sp.Expr | None:
        """exp(z)/(1 + exp(z)), which shares its exponential with the log(1 + exp(z)) it is from."""
        for top, bottom in (factors, factors[::-1]) if len(factors) == 2 else ():
            if isinstance(top, sp.exp) and bottom == 1 / (1 + top):
                return _share(lowered_exp(self.done[top.args[0]]))
        return None

    def is_scaled(self, node: sp.Expr) -> bool:
        return self.split(node)[1] != 0

    def split(self, node: sp.Expr) -> Scaled:
        if node not in self.parts:
            found = self.of_node(node) if symbols_in(node) and not is_condition(node) else None
            self.parts[node] = found or (self.done.get(node, node), sp.S.Zero)
        return self.parts[node]

    def of_node(self, node: sp.Expr) -> Scaled | None:
        if node.is_Add or node.is_Mul:
            if not any(map(self.is_scaled, node.args)):
                return None
            mantissas, exponents = zip(*map(self.split, node.args), strict=True)
            if node.is_Mul:
                return sp.Mul(*mantissas), sp.Add(*exponents)
            top = Maximum(*exponents)
            if len(mantissas) == 2 and mantissas[0] + mantissas[1] == 0:  # Keeps expm1's digits.
                gap = exponents[0] - exponents[1]
                return -mantissas[0] * Sign(gap) * _expm1(-Absolute(gap)), top
            pairs = zip(mantissas, exponents, strict=True)
            return sp.Add(*(m if e == top else m * lowered_exp(e - top) for m, e in pairs)), top
        if node.is_Pow:
            return self.of_power(*node.args)
        z = self.done[node.args[0]] if node.args and not bound_by(node) else node
        if isinstance(node, sp.cosh):
            return (1 + lowered_exp(-2 * Absolute(z))) / 2, Absolute(z)
        if isinstance(node, sp.sinh):
            return -Sign(z) * _expm1(-2 * Absolute(z)) / 2, Absolute(z)
        if isinstance(node, Phi | sp.erfc):
            halves = isinstance(node, sp.erfc)
            return sp.S(1 + halves), _log_ndtr(-sp.sqrt(2) * z if halves else z)
        return (sp.S.One, z) if isinstance(node, sp.exp) else None

    def of_power(self, base: sp.Expr, power: sp.Expr) -> Scaled | None:
        if base.is_number and base.is_positive:
            return sp.S.One, self.done[power] * sp.log(base)
        mantissa, exponent = self.split(base)
        return (
            (mantissa ** self.done[power], exponent * self.done[power]) if exponent != 0 else None
        )

    def logarithm(self, inner: sp.Expr) -> sp.Expr:
        terms = [self.split(term) for term in sp.Add.make_args(inner)]
        if all(mantissa.is_positive for mantissa, _ in terms):
            return reduce(_logaddexp, (sp.log(m) + exponent for m, exponent in terms))
        mantissa, exponent = self.split(inner)
        return sp.log(mantissa) + exponent


def _odds_in(node: sp.Expr) -> sp.Expr | None:
    """The z of 1 + exp(z)."""
    plain = node.is_Add and len(node.args) == 2 and node.args[0] == 1
    return node.args[1].args[0] if plain and isinstance(node.args[1], sp.exp) else None


def _or_as_written(scaled: sp.Expr, plain: sp.Expr) -> sp.Expr:
    """A term that is switched off may still set the exponent, or make it NaN."""
    sound = Less(Absolute(scaled), sp.oo) * (1 - Equal(scaled, 0))
    return Where(Less(Absolute(plain), sp.oo) * (1 - sound), plain, scaled)
