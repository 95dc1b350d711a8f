"""The one printer from formulas to NumPy. It knows every node it prints, and refuses the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from symgrad.formula import higher, special, switches
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.syntax.text import ordered_terms
from symgrad.program.lowered import Lowered

SUM, PRODUCT, POWER, ATOM = range(4)

_CALLS: dict[Any, str] = {
    **{
        getattr(sp, n): f"np.{n}"
        for n in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{getattr(sp, f"a{n}{h}"): f"np.arc{n}{h}" for n in ("sin", "cos", "tan") for h in ("", "h")},
    **{getattr(sp, n): f"special.{n}" for n in ("gamma", "beta", "erf", "erfc", "erfinv")},
    **{
        getattr(special, n): f"special.{n}"
        for n in ("gammainc", "gammaincc", "gammaincinv", "betainc", "betaincinv")
    },
    **{getattr(higher, n): f"special.{n}" for n in ("zeta", "owens_t", "expi", "expn", "hyp2f1")},
    higher.zeta_slope: "hurwitz_slope",
    higher.hyp1f1: "kummer",
    higher.lambertw: "real_lambertw",
    higher.besselj: "special.jv",
    sp.loggamma: "special.gammaln",
    sp.binomial: "special.binom",
    sp.besseli: "special.iv",
    sp.besselk: "special.kv",
    sp.Abs: "np.abs",
    sp.atan2: "np.arctan2",  # SymPy writes it into the absolute value of a root of noise.
    sp.sign: "np.sign",
    special.Phi: "special.ndtr",
    special.Phi_inv: "special.ndtri",
    switches.Absolute: "np.abs",
    switches.Sign: "np.sign",
    switches.Floor: "np.floor",
}
_OF_RECIPROCAL = {sp.acot: "np.arctan", sp.acoth: "np.arctanh"}
_RECIPROCAL_OF = {sp.cot: "np.tan", sp.coth: "np.tanh"}
_CONSTANTS = {sp.pi: "np.pi", sp.E: "np.e", sp.oo: "np.inf", sp.nan: "np.nan", sp.zoo: "np.inf"}


class Printer:
    """`names` spells the symbols, and `prefix` goes before the names of routines."""

    def __init__(self, names: Mapping[sp.Symbol, str], prefix: str = "_") -> None:
        self.names, self.prefix = names, prefix

    def code(self, expr: sp.Expr, within: int = SUM) -> str:
        text, binding = self._print(expr)
        return text if binding >= within else f"({text})"

    def number(self, expr: sp.Expr) -> str:
        """The same, with a whole number as a float."""
        return repr(float(expr)) if expr.is_Integer and abs(expr) < 1e300 else self.code(expr)

    def call(self, function: str, codes: Sequence[str]) -> str:
        return f"{function}({', '.join(codes)})"

    def where(self, test: str, then: str, otherwise: str) -> str:
        return self.call("np.where", [test, then, otherwise])

    def indicator(self, test: str) -> tuple[str, int]:
        return f"1.0 * ({test})", PRODUCT

    def test(self, condition: sp.Expr) -> str:
        """A condition as a boolean array."""
        if isinstance(condition, switches.Comparison):
            left, right = condition.args
            sign = condition.sign
            if self._constancy(left) > self._constancy(right):
                left, right, sign = right, left, sign.replace("<", ">")
            return f"{self.code(left)} {sign} {self.code(right)}"
        if switches.is_condition(condition) and (condition.is_Mul or condition.func in _JOINS):
            joint = _JOINS.get(condition.func, " & ")
            return joint.join(f"({self.test(part)})" for part in condition.args)
        code = self.code(condition)
        return code if isinstance(condition, Lowered) else f"{code} != 0"

    def _constancy(self, expr: sp.Expr) -> int:
        """Linters want the more constant side of a comparison last, and take capitals for one."""
        if expr.is_Symbol:
            return int(self.names[expr].isupper())
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
            return min(map(self._constancy, expr.args))
        return 2 * bool(expr.is_Rational)

    def _print(self, expr: sp.Expr) -> tuple[str, int]:
        if expr.is_Symbol:
            return self.names[expr], ATOM
        if expr in _CONSTANTS:
            return _CONSTANTS[expr], ATOM
        if expr.is_number and not expr.has(Lowered) and _needs_decimal(expr):
            return self._decimal(expr)
        if expr.is_Integer:
            return str(expr), ATOM if expr >= 0 else SUM
        if expr.is_Add:
            first, *rest = ordered_terms(expr)
            return self.code(first) + "".join(map(self._signed, rest)), SUM
        if expr.is_Mul or expr.is_Rational or _is_divisor(expr):
            return self._product(expr)
        if expr.is_Pow:
            return self._power(*expr.args)
        return self._function(expr)

    def _decimal(self, expr: sp.Expr) -> tuple[str, int]:
        value = float(evaluate(expr, {})) if expr.is_Atom else float(expr.evalf(30))
        return repr(value).replace("inf", "np.inf").replace(
            "nan", "np.nan"
        ), ATOM if value >= 0 else SUM

    def _signed(self, term: sp.Expr) -> str:
        if term.as_coeff_Mul()[0].is_extended_negative:
            return f" - {self.code(-term, PRODUCT)}"
        return f" + {self.code(term, PRODUCT)}"

    def _product(self, expr: sp.Expr) -> tuple[str, int]:
        factors = sp.Mul.make_args(expr)
        guards = [f for f in factors if switches.is_condition(f)]
        if guards:  # A false condition hides a factor that is undefined there.
            rest = sp.Mul(*(f for f in factors if f not in guards))
            return self.where(self.test(sp.Mul(*guards)), self.number(rest), "0.0"), ATOM
        coefficient, rest = expr.as_coeff_Mul()
        factors = [f for f in rest.as_ordered_factors() if f != 1]
        size = abs(coefficient)
        whole = size.is_Rational and not _needs_decimal(size)
        top = [sp.Integer(size.p) if whole else size] + [f for f in factors if not _is_divisor(f)]
        bottom = [sp.Integer(size.q if whole else 1)] + [1 / f for f in factors if _is_divisor(f)]
        above, below = ([self.code(f, POWER) for f in side if f != 1] for side in (top, bottom))
        text = " * ".join(above) or "1"
        if below:
            text += f" / {below[0]}" if len(below) == 1 else f" / ({' * '.join(below)})"
        return ("-" + text, SUM) if coefficient < 0 else (text, PRODUCT)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if base.is_number and exponent.is_number and base.is_negative and not exponent.is_integer:
            return "np.nan", ATOM  # As for an array. Python's own power would be complex.
        if exponent == sp.S.Half:
            return self.call("np.sqrt", [self.number(base)]), ATOM
        base_code = self.number(base) if base.is_Integer and base > 0 else self.code(base, ATOM)
        power = self.code(exponent, ATOM)
        simple = all(part.replace("_", "").isalnum() for part in (base_code, power))
        return (f"{base_code}**{power}" if simple else f"{base_code} ** {power}"), POWER

    def _function(self, expr: sp.Expr) -> tuple[str, int]:
        kind, args = expr.func, expr.args
        if isinstance(expr, switches.Comparison):
            return self.indicator(self.test(expr))
        if kind is switches.Where:
            return self.where(self.test(args[0]), *map(self.number, args[1:])), ATOM
        codes = [self.code(arg) for arg in args]
        if isinstance(expr, switches.Extremum):
            name, text = f"np.{kind.__name__.lower()}", codes[0]
            for code in codes[1:]:
                text = self.call(name, [text, code])
            return text, ATOM
        if kind in _RECIPROCAL_OF:
            return f"1 / {self.call(_RECIPROCAL_OF[kind], codes)}", PRODUCT
        if kind in _OF_RECIPROCAL:
            return self.call(_OF_RECIPROCAL[kind], [self.code(1 / args[0])]), ATOM
        if kind is sp.factorial:
            return self.call("special.gamma", [self.code(args[0] + 1)]), ATOM
        if kind is sp.polygamma:
            name, codes = ("special.digamma", codes[1:]) if args[0] == 0 else ("polygamma", codes)
        elif isinstance(expr, Lowered):
            name = expr.target
        elif isinstance(expr, special.Routine):
            name = self.prefix + kind.__name__
        elif kind in _CALLS:
            name = _CALLS[kind]
        else:
            raise NotImplementedError(f"the printer has no rule for {kind.__name__}")
        return self.call(name, codes), ATOM


_JOINS = {switches.Maximum: " | ", switches.Minimum: " & "}


def _is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)


def _needs_decimal(constant: sp.Expr) -> bool:
    """Whether it holds an integer too large for NumPy, or has no other spelling."""
    if constant.is_Atom and not constant.is_Rational:
        return True
    return any(max(abs(n.p), n.q) > 2**53 for n in constant.atoms(sp.Rational))
