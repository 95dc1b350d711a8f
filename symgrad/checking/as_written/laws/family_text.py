"""A family's declaration as it was written: its domains, its support and its formulas."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.formulas import Interpreter
from symgrad.checking.as_written.obstacles import BeyondReference, OutsideDomain
from symgrad.checking.as_written.trees import tree_of
from symgrad.families.declare.declaration import FORMS, Declaration, Written
from symgrad.formula.syntax.convert import to_sympy
from symgrad.formula.syntax.names import name_of

_DOMAINS = {"real": ("-oo", "oo"), "positive": (0, "oo"), "unit": (0, 1), "count": (0, "oo")}


class FamilyText:
    def __init__(self, written: Written) -> None:
        self.name, self.fields, self.families = written.name, written.fields, written.families
        self.parameters = {name_of(k): v for k, v in self.fields.get("parameters", {}).items()}
        variables = {form: _variable_of(form) for form in FORMS if form in self.fields}
        self.forms = {
            form: tree_of(self.fields[form], [*self.parameters, variable], variable)
            for form, variable in variables.items()
        }
        self.normalize = str(self.fields.get("normalize")).lower() == "true"

    def check_domains(self, arguments: Mapping[str, Number]) -> None:
        """The ends are let in: a probability of 0 is a law still, and so is a sum of no terms."""
        for name, domain in self.parameters.items():
            word = domain.strip().lower() if isinstance(domain, str) else ""
            low, high = _ends(_DOMAINS.get(word, domain), arguments)
            value = arguments[name]
            if np.any((value < low) | (value > high) | ((word == "count") & (value % 1 > 0))):
                raise OutsideDomain(f"{self.name}'s {name} is outside its domain")

    def support(self, arguments: Mapping[str, Number]) -> tuple[Number, Number]:
        default = (0 if "pmf" in self.forms else "-oo", "oo")
        return _ends(self.fields.get("support", default), arguments)

    def formula(self, form: str, at: Number, arguments: Mapping[str, Number]) -> Number:
        return Interpreter({**arguments, _variable_of(form): at}).value(self.forms[form])

    def log_density(self, x: Number, arguments: Mapping[str, Number]) -> Number:
        if "logpdf" in self.forms:
            return ar.plain(self.formula("logpdf", x, arguments))
        return ar.log(self.formula("pmf" if "pmf" in self.forms else "pdf", x, arguments))


def _variable_of(form: str) -> str:
    return "u" if form == "quantile" else "x"


_text_of = lru_cache(maxsize=256)(FamilyText)


def family_text(declaration: Declaration) -> FamilyText:
    return _text_of(declaration.written or _written_out(declaration))


@lru_cache(maxsize=256)
def _written_out(declaration: Declaration) -> Written:
    """A family imported from sympy.stats has no text, so its formulas stand in."""
    if declaration.atoms:
        raise BeyondReference(f"{declaration.name} has atoms, and no written declaration")

    def public(*formulas: sp.Expr) -> list[sp.Expr]:
        return [to_sympy(formula, {}) for formula in formulas]

    fields: dict[str, Any] = dict(
        zip(declaration.forms, public(*declaration.forms.values()), strict=True)
    )
    fields["parameters"] = {p.name: public(p.low, p.high) for p in declaration.parameters}
    fields["normalize"] = declaration.normalize
    if declaration.support:
        fields["support"] = public(*declaration.support)
    return Written(declaration.name, fields, {})


def _ends(interval: Any, arguments: Mapping[str, Number]) -> tuple[Number, Number]:
    low, high = (interval.start, interval.end) if isinstance(interval, sp.Interval) else interval
    read = Interpreter(arguments).read
    return np.asarray(ar.plain(read(low))), np.asarray(ar.plain(read(high)))
