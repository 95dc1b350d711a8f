"""A table of claims as its file states it. A malformed claim is kept, with its error."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from symgrad.checking.claims.verdicts import Layout
from symgrad.checking.reference.laws import Alias, families_in, with_families
from symgrad.errors import InputError, located, shortened, unknown
from symgrad.families.combine.laws import JointLaw, LawExpression, Named, read_law
from symgrad.families.complete.completion import complete
from symgrad.families.declare.declaration import Declaration, U, X
from symgrad.families.declare.parameters import Parameter, read_parameters, symbols_of
from symgrad.files.toml_files import known_keys, table
from symgrad.formula.syntax.build import parse
from symgrad.formula.syntax.names import canonical_name
from symgrad.models.reading.spec import FORMAT, read_distributions


class LawKind(NamedTuple):
    variables: tuple[sp.Symbol, ...]  # Of its formula.
    needs_wrt: bool = True


MAX_SYMBOLS = 200
MAX_INPUTS = 12
# What a claim about a law may state.
LAW_KINDS = {
    "pdf": LawKind((X,), needs_wrt=False),
    "cdf": LawKind((X,), needs_wrt=False),
    "quantile": LawKind((U,), needs_wrt=False),
    "score": LawKind((X,)),
    "pathwise": LawKind((X, U)),
    "density_derivative": LawKind((X,)),
    "weak": LawKind(()),
    "mean": LawKind((), needs_wrt=False),
    "variance": LawKind((), needs_wrt=False),
    "fisher": LawKind(()),
}
MOMENT_KINDS = ("mean", "variance", "fisher")
MAP_KINDS = ("r", "d")
_KINDS = (*LAW_KINDS, *MAP_KINDS)
_KEYS = ("label", "note", "distribution", "wrt", "g", "over", *_KINDS)


@dataclass(frozen=True)
class Claim:
    """`formulas` holds one formula, the components of r, or the c of a weak derivative."""

    kind: str
    symbols: tuple[Parameter, ...]
    formulas: tuple[sp.Expr, ...]
    wrt: sp.Symbol | None = None
    law: LawExpression | None = None
    parts: tuple[LawExpression, ...] = ()  # Plus and minus.
    g: tuple[sp.Expr, ...] = ()
    over: tuple[sp.Symbol, ...] = ()
    second_wrt: sp.Symbol | None = None  # Of a Fisher information off the diagonal.
    inferred_domains: bool = False  # Then it is judged only where a moment exists.

    @property
    def fisher_pair(self) -> tuple[sp.Symbol, ...]:
        return (self.wrt, self.second_wrt or self.wrt) if self.kind == "fisher" else ()

    @property
    def kind_in_words(self) -> str:
        return self.kind.replace("_", " ")

    @property
    def needs_wrt(self) -> bool:
        return _needs_wrt(self.kind)


def _needs_wrt(kind: str) -> bool:
    return kind in MAP_KINDS or LAW_KINDS[kind].needs_wrt


@dataclass(frozen=True)
class ClaimEntry:
    label: str
    claim: Claim | None
    error: str = ""
    note: str = ""


@dataclass(frozen=True)
class ClaimTable:
    title: str
    entries: tuple[ClaimEntry, ...]
    layout: Layout | None = None


def read_table(contents: object, default_title: str) -> ClaimTable:
    if not any(key.startswith("claim") for key in _by_lowercase(contents)):
        raise InputError("it holds no claims. Add [symbols] and at least one [[claims]] table.")
    document = known_keys(contents, ("format", "title", "symbols", "distributions", "claims"))
    if str(document.get("format", FORMAT)) != str(FORMAT):
        raise InputError(f"format: this release reads format {FORMAT}. Upgrade symgrad.")
    claims = document["claims"]
    if not isinstance(claims, list | tuple) or not claims:
        raise InputError("claims: expected a list. Start each claim with the line [[claims]].")
    with located("symbols"):
        symbols = read_parameters(document.get("symbols", {}), (), MAX_SYMBOLS)
    reader = ClaimReader(symbols, document.get("distributions", {}))
    entries = tuple(reader.entry(number, claim) for number, claim in enumerate(claims, start=1))
    for error in reader.broken.values():
        if not any(error in entry.error for entry in entries):
            raise InputError(error)
    return ClaimTable(one_line(document.get("title", "")) or default_title, entries)


def _by_lowercase(contents: object) -> dict[str, Any]:
    given = contents if isinstance(contents, Mapping) else {}
    return {str(key).strip().lower(): value for key, value in given.items()}


def one_line(text: object) -> str:
    """Without control characters, which a terminal would obey."""
    composed = unicodedata.normalize("NFC", str(text))
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", composed).split())


class ClaimReader:
    def __init__(self, symbols: tuple[Parameter, ...], distributions: object) -> None:
        self.symbols, self.names = symbols, symbols_of(symbols)
        self.law_names = {name: s for name, s in self.names.items() if name not in ("x", "u")}
        self.declared: dict[str, Declaration] = {}
        self.broken: dict[str, str] = {}  # A faulty family spoils only the claims that name it.
        self.meanings: dict[Declaration, LawExpression] = {}
        earlier: dict[object, object] = {}
        with located("distributions"):
            named = table(distributions)
        for key, entry in named.items():
            name = canonical_name(str(key))
            try:
                text = _by_lowercase(entry).get("law")
                declaration = read_distributions({**(earlier if text else {}), key: entry})[name]
                with located(f"distributions.{key}"):
                    if name in self.declared:
                        raise InputError(f"'{name}' is declared twice. Rename one.")
                    complete(declaration)
                    if text:
                        names = symbols_of(declaration.parameters)
                        self.meanings[declaration] = self.law(text, names)
                self.declared[name], earlier[key] = declaration, entry
            except InputError as error:
                self.broken[name] = str(error)

    def entry(self, number: int, contents: Any) -> ClaimEntry:
        words = _by_lowercase(contents)
        label = one_line(words.get("label", "")) or f"claim {number}"
        note = one_line(words.get("note", ""))
        try:
            return ClaimEntry(label, self.claim(known_keys(contents, _KEYS)), note=note)
        except InputError as error:
            return ClaimEntry(label, None, str(error), note)

    def claim(self, fields: Mapping[str, Any]) -> Claim:
        kinds = [kind for kind in _KINDS if kind in fields]
        if not kinds:
            raise InputError(f"it states no formula. Add one of {', '.join(_KINDS)}.")
        if kinds[1:]:
            raise InputError(f"it states {' and '.join(kinds)}. Give each a claim of its own.")
        kind = kinds[0]
        needed = ["g", "over"] if kind in MAP_KINDS else ["distribution"]
        for key in needed + (["wrt"] if _needs_wrt(kind) else []):
            if key not in fields:
                raise InputError(f"'{key}' is missing, and {kind} needs it. Add it.")
        for key in ("distribution", "g", "over"):
            if key in fields and key not in needed:
                raise InputError(f"'{key}' does not go with {kind}. Remove it.")
        return (self.of_map if kind in MAP_KINDS else self.of_law)(kind, fields)

    def of_law(self, kind: str, fields: Mapping[str, Any]) -> Claim:
        with located("distribution"):
            law = self.law(fields["distribution"])
        given = fields.get("wrt")
        pair = kind == "fisher" and isinstance(given, list | tuple) and len(given) == 2
        names = [] if "wrt" not in fields else _listed(given) if pair else [given]
        wrt, second, *_ = *(self.symbol("wrt", n, self.law_names) for n in names), None, None
        symbols = tuple(p for p in self.symbols if p.name in self.law_names)
        sides: dict[str, LawExpression] = {}
        with located(kind):
            if kind == "weak":
                triple = known_keys(fields[kind], ("c", "plus", "minus"))
                if len(triple) < 3:
                    raise InputError("it needs c, plus and minus. Give all three.")
                with located("c"):
                    formula = parse(triple["c"], self.law_names)
                for side in ("plus", "minus"):
                    with located(side):
                        sides[side] = self.law(triple[side])
            else:
                variables = {variable.name: variable for variable in LAW_KINDS[kind].variables}
                formula = parse(fields[kind], self.law_names | variables)
        return Claim(kind, symbols, (formula,), wrt, law, tuple(sides.values()), second_wrt=second)

    def of_map(self, kind: str, fields: Mapping[str, Any]) -> Claim:
        g, formulas = (self.formulas(key, fields[key]) for key in ("g", kind))
        over = tuple(self.symbol("over", name, self.names) for name in _listed(fields["over"]))
        wrt = self.symbol("wrt", fields["wrt"], self.names)
        if len(g) != len(over) or not 1 <= len(g) <= MAX_INPUTS:
            raise InputError(
                f"g has {len(g)} components and over has {len(over)} inputs. "
                f"Give as many of each, from 1 to {MAX_INPUTS}."
            )
        if len({*over, wrt}) <= len(over):
            raise InputError("a name stands twice in over and wrt. Give each once.")
        for uniform in (p for p in self.symbols if p.symbol in over):
            if (uniform.low, uniform.high) != (0, 1):
                raise InputError(f"over: '{uniform.name}' is a uniform. Declare it as \"unit\".")
        wanted = len(over) if kind == "r" else 1
        if len(formulas) != wanted:
            raise InputError(f"{kind}: it has {len(formulas)} components. Give {wanted}.")
        return Claim(kind, self.symbols, formulas, wrt, g=g, over=over)

    def formulas(self, key: str, value: object) -> tuple[sp.Expr, ...]:
        with located(key):
            return tuple(parse(item, self.names) for item in _listed(value))

    def symbol(self, key: str, name: object, names: Mapping[str, sp.Symbol]) -> sp.Symbol:
        with located(key):
            if not isinstance(name, str | sp.Symbol):
                raise InputError(f"expected one name in quotes, not {shortened(repr(name))}.")
            symbol = names.get(canonical_name(str(name)))
            if symbol is None:
                raise unknown("symbol", name, names)
            if symbol.is_integer:
                raise InputError(f"'{symbol}' is a count and has no derivative. Name another.")
            return symbol

    def law(self, text: object, names: Mapping[str, sp.Symbol] | None = None) -> LawExpression:
        for name in re.findall(r"(\w+)\s*\(", canonical_name(str(text))):
            if name in self.broken:
                raise InputError(self.broken[name])
        law = read_law(text, self.law_names if names is None else names, self.declared)
        if isinstance(law, list | JointLaw):
            raise InputError("a claim is about the law of one scalar. Name one component's law.")
        aliases: dict[Named, LawExpression] = {
            family: Alias(family.declaration, family.args, self.meanings[family.declaration])
            for family in families_in(law)
            if family.declaration in self.meanings
        }
        return with_families(law, aliases)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
