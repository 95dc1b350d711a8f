"""The symbols of a printed law, and their domains."""

import re
from typing import Any

import sympy as sp

from symgrad.checking.reference.laws import arguments_of, families_in
from symgrad.errors import InputError
from symgrad.families.combine.laws import LawExpression, Mixture, read_law
from symgrad.formula.syntax.latex.tokens import GREEK, is_latex
from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.text import as_text

_NOT_SYMBOLS = {"pi", "oo", "inf", "x", "u", "if", "else", "and", "or", "not"}


def declared_domains(cell: str) -> dict[str, Any]:
    """From text such as: alpha = 2:oo; sigma = positive."""
    found: dict[str, Any] = {}
    for part in filter(str.strip, re.split("[;,]", cell)):
        name, equals, domain = map(str.strip, part.partition("="))
        if not equals:
            raise InputError(f"expected NAME=DOMAIN, such as a=positive or a=2:oo, not {name!r}.")
        found[canonical_name(name)] = domain.split(":") if ":" in domain else domain
    return found


def inferred_domains(text: str) -> dict[str, Any]:
    """Each symbol of a law, with the domain of the argument that it fills. Any other is real."""
    if not text:
        raise InputError("the cell is empty. Name the law.")
    symbols = {name: sp.Symbol(name, real=True) for name in _names_in(text)}
    law, found = read_law(text, symbols, {}), dict[str, Any]()
    if not isinstance(law, LawExpression):
        return dict.fromkeys(symbols, "real")
    for family in families_in(law):
        values = arguments_of(family)
        for parameter, arg in zip(family.declaration.parameters, family.args, strict=True):
            ends = [end.xreplace(values) for end in (parameter.low, parameter.high)]
            known = all(symbol.name in found for end in ends for symbol in end.free_symbols)
            if arg.is_Symbol and known and found.get(arg.name, "real") == "real":
                found[arg.name] = "count" if parameter.count else _named(*ends)
            # Under a power or a factor, as in 1/theta or sqrt(v), a symbol is taken as positive.
            # In a sum or an exponential it may have either sign.
            sized = ends[0].is_nonnegative and not arg.has(sp.Add, sp.Function)
            for symbol in sp.ordered(arg.free_symbols):
                found.setdefault(symbol.name, "positive" if sized else "real")
    if isinstance(law, Mixture):
        found |= {weight.name: "unit" for weight in law.weights if weight.is_Symbol}
    return found | {name: "real" for name in symbols if name not in found}


def _named(low: sp.Expr, high: sp.Expr) -> Any:
    names = {(-sp.oo, sp.oo): "real", (0, sp.oo): "positive", (0, 1): "unit"}
    return names.get((low, high), [as_text(low), as_text(high)])


def _names_in(text: str) -> list[str]:
    """The names in a law that stand for symbols: not a call, an argument's label or a keyword."""
    if is_latex(text):
        text = re.sub(r"\\(text|mathrm|operatorname)\s*\{[^}]*\}|\\(left|right)", " ", text)
        text = re.sub(r"_\{(\w+)\}", r"_\1", text)
        text = re.sub(r"\\([A-Za-z]+)", lambda command: f" {_letter_of(command[1])}", text)
    words = re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*(?:\(|=(?!=)))", text)
    return [name for name in dict.fromkeys(map(canonical_name, words)) if name not in _NOT_SYMBOLS]


def _letter_of(command: str) -> str:
    """The name of the letter that a LaTeX command sets, or "" for any other command."""
    letter = command.removeprefix("var")
    return letter if letter in GREEK else ""
