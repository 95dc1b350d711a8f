"""A distribution as the user declared it, parsed and nothing more."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, SupportsIndex

import sympy as sp

from symgrad.errors import InputError, located
from symgrad.families.declare.parameters import (
    Parameter,
    read_interval,
    read_parameters,
    symbols_of,
)
from symgrad.files.toml_files import known_keys
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.syntax.build import parse
from symgrad.formula.syntax.names import declared_name

if TYPE_CHECKING:
    from symgrad.families.family import Draw

X = sp.Symbol("x", real=True)
U = sp.Symbol("u", positive=True)
FORMS = ("pdf", "logpdf", "cdf", "quantile", "pmf")
Atoms = tuple[tuple[sp.Expr, sp.Expr], ...]  # Places and masses.


@dataclass(frozen=True)
class Condition:
    """Something that the parameters must satisfy besides lying in their domains."""

    holds: sp.Expr
    complaint: str


def all_hold(conditions: Iterable[Condition]) -> sp.Expr:
    return sp.Mul(*(condition.holds for condition in conditions))


def spread_weight(atoms: Iterable[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
    """The probability that the atoms leave to the rest of the law."""
    return 1 - sp.Add(*(mass for _, mass in atoms))


@dataclass(frozen=True, eq=False)
class Written:
    """A declaration before it is parsed, for `verify`. Its law may name the `families`."""

    name: str
    fields: Mapping[str, Any]
    families: Mapping[str, "Declaration"]


@dataclass(frozen=True)
class Declaration:
    """Only a `law` fills `conditions`, `atoms` and `draw`. The formulas give what atoms leave."""

    name: str
    parameters: tuple[Parameter, ...]
    support: tuple[sp.Expr, sp.Expr] | None  # None: the range of the quantile function.
    formulas: tuple[tuple[str, sp.Expr], ...]
    normalize: bool = False
    conditions: tuple[Condition, ...] = ()
    atoms: Atoms = ()
    draw: "Draw | None" = None
    # The logarithms of the atoms' masses, and last of what they leave: see combine/log_shares.py.
    log_shares: tuple[sp.Expr, ...] = field(default=(), compare=False, repr=False)
    written: Written | None = field(default=None, compare=False, repr=False)
    # Reads it anew, for pickle: a law's formulas hold classes that exist only in this process.
    reread: Callable[[], "Declaration"] | None = field(default=None, compare=False, repr=False)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        return (self.reread, ()) if self.reread else super().__reduce_ex__(protocol)

    @property
    def forms(self) -> dict[str, sp.Expr]:
        return dict(self.formulas)

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(parameter.symbol for parameter in self.parameters)

    @property
    def discrete(self) -> bool:
        return "pmf" in self.forms


@exclusive()
def read_declaration(
    name: object, entries: Mapping[str, object], declared: Mapping[str, Declaration] | None = None
) -> Declaration:
    """A `law` may name the families in `declared`, as well as the built-in ones."""
    fields = known_keys(entries, ("parameters", "support", "normalize", "law", *FORMS))
    families = dict(declared or {})
    declaration = _parsed(name, fields, families)
    return replace(
        declaration,
        written=Written(declaration.name, fields, families),
        reread=partial(read_declaration, declaration.name, fields, families),
    )


def _parsed(
    name: object, fields: Mapping[str, Any], declared: Mapping[str, Declaration]
) -> Declaration:
    with located("parameters"):
        parameters = read_parameters(fields.get("parameters", {}))
    if "law" in fields:
        from symgrad.families.combine.combinators import declare_law  # It builds on declarations.

        extra = [key for key in fields if key not in ("parameters", "law")]
        if extra:
            raise InputError(f"law says everything but the parameters. Remove {extra[0]}.")
        with located("law"):
            return declare_law(declared_name(name), parameters, fields["law"], declared)
    names = symbols_of(parameters)
    formulas = {}
    for form in FORMS:
        if form in fields:
            with located(form):
                variable = U if form == "quantile" else X
                formulas[form] = parse(
                    fields[form], {**names, variable.name: variable}, variable.name
                )
    normalize = _flag(fields.get("normalize", False))
    _check_forms(formulas, normalize)
    support: tuple[sp.Expr, sp.Expr] | None = None
    if "support" in fields:
        with located("support"):
            support = read_interval(fields["support"], names)
    elif "quantile" not in formulas or "pmf" in formulas:
        support = (sp.S.Zero if "pmf" in formulas else -sp.oo, sp.oo)
    return Declaration(declared_name(name), parameters, support, tuple(formulas.items()), normalize)


def _flag(value: object) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"normalize: expected true or false, not {value!r}.")
    return str(value).lower() == "true"


def _check_forms(formulas: Mapping[str, sp.Expr], normalize: bool) -> None:
    if not formulas:
        raise InputError(f"no formula is given. Add one of {', '.join(FORMS)}, or a law.")
    if "pmf" in formulas and formulas.keys() & {"pdf", "logpdf"}:
        raise InputError("a law has a pmf or a density, not both. Remove one.")
    if normalize and not formulas.keys() & {"pdf", "logpdf", "pmf"}:
        raise InputError("normalize applies to a pdf, logpdf or pmf only. Remove it.")
