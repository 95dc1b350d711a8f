"""Parameters, their domains, and probe points across them."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symgrad.errors import InputError, located, shortened, unknown
from symgrad.files.toml_files import table
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.evaluate.region import DIGITS, Region, between
from symgrad.formula.precision import mp
from symgrad.formula.syntax.build import parse
from symgrad.formula.syntax.names import declared_name, name_of, python_name
from symgrad.formula.syntax.text import as_text
from symgrad.runtime.laws.gradient import unescaped

MAX_PARAMETERS = 40
TYPICAL_PROBES = 6
EXTREME_PROBES = 8

_NAMED_DOMAINS = {
    "real": (-sp.oo, sp.oo),
    "positive": (sp.S.Zero, sp.oo),
    "unit": (sp.S.Zero, sp.S.One),
    "count": (sp.S.NegativeOne, sp.oo),
}


@dataclass(frozen=True)
class Parameter:
    """Lies strictly between `low` and `high`, which may hold earlier parameters."""

    symbol: sp.Symbol
    low: sp.Expr
    high: sp.Expr
    count: bool = False

    @property
    def name(self) -> str:
        return self.symbol.name

    def is_within_bounds(self, point: Point) -> bool:
        return bool(evaluate(self.low, point) < point[self.symbol] < evaluate(self.high, point))

    @property
    def description(self) -> str:
        if self.count:
            return "a whole number" + (", 0 or more" if self.low == -1 else "")
        if self.high == sp.oo:
            named = {-sp.oo: "a real number", sp.S.Zero: "positive"}
            return named.get(self.low, f"above {as_text(self.low)}")
        if self.low == -sp.oo:
            return f"below {as_text(self.high)}"
        return f"strictly between {as_text(self.low)} and {as_text(self.high)}"


def read_parameters(
    domains: object, reserved: Sequence[str] = ("x", "u"), limit: int = MAX_PARAMETERS
) -> tuple[Parameter, ...]:
    if len(table(domains)) > limit:
        raise InputError(f"there are more than {limit} parameters, which is the limit.")
    parameters: list[Parameter] = []
    for key, domain in table(domains).items():
        name = declared_name(key)
        if name in reserved:
            raise InputError(f"'{name}' is the variable of the formulas. Rename the parameter.")
        if python_name(name) in [python_name(earlier.name) for earlier in parameters]:
            raise InputError(f"'{name}' is declared twice. Remove or rename one.")
        with located(name):
            parameters.append(_parameter(name, domain, symbols_of(parameters)))
    return tuple(parameters)


def symbols_of(parameters: Sequence[Parameter]) -> dict[str, sp.Symbol]:
    return {parameter.name: parameter.symbol for parameter in parameters}


def _parameter(name: str, domain: object, earlier: Mapping[str, sp.Symbol]) -> Parameter:
    word = domain.strip().lower() if isinstance(domain, str) else None
    if word is not None and word not in _NAMED_DOMAINS:
        raise unknown("domain", domain, _NAMED_DOMAINS)
    low, high = _NAMED_DOMAINS[word] if word else read_interval(domain, earlier)
    if word == "count":
        return Parameter(sp.Symbol(name, integer=True, nonnegative=True), low, high, count=True)
    facts = {"positive": True} if low.is_nonnegative else {"real": True}
    return Parameter(sp.Symbol(name, **facts), low, high)


def read_interval(ends: object, names: Mapping[str, sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
    if isinstance(ends, sp.Interval):
        ends = (ends.start, ends.end)
    if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2:
        raise InputError(f'expected two ends such as ["0", "oo"], not {shortened(repr(ends))}.')
    low, high = (parse(end, names) for end in ends)
    if (high - low).is_extended_negative or sp.oo in (low, -high):
        raise InputError(f"the lower end {as_text(low)} is not below the upper end. Swap them.")
    return low, high


def probe(parameters: Sequence[Parameter], keep: sp.Expr = sp.S.One) -> Region:
    """Typical points of the domain, then extreme ones, among those where `keep` is true."""
    source = random.Random(0)
    points: list[Point] = []
    for wanted, margin in ((TYPICAL_PROBES, 0.2), (EXTREME_PROBES, 0.04)):
        found = []
        for _ in range(40):
            columns = [_latin_column(source, wanted, margin) for _ in parameters]
            with mp.workdps(DIGITS):
                rows = [_point(parameters, [c[row] for c in columns]) for row in range(wanted)]
                found += [row for row in rows if row is not None and evaluate(keep, row) == 1]
            if len(found) >= wanted:
                break
        points += found[:wanted]
    if not points:
        raise InputError("no parameter values fit the domains and leave a support. Check the ends.")
    return Region(tuple(points if parameters else points[:1]))


def _latin_column(source: random.Random, count: int, margin: float) -> list[float]:
    """One parameter's positions in a Latin hypercube, kept about `margin` away from 0 and 1."""
    order = sorted(range(count), key=lambda _: source.random())
    span = (1 - 2 * margin) / (count - 1)
    return [margin + span * rank + 0.02 * (source.random() - 0.5) for rank in order]


def _point(parameters: Sequence[Parameter], positions: Sequence[float]) -> Point | None:
    point: dict[sp.Symbol, object] = {}
    for parameter, position in zip(parameters, positions, strict=True):
        low, high = evaluate(parameter.low, point), evaluate(parameter.high, point)
        if not low < high:
            return None
        value = mp.ceil(12 * position) + 1 if parameter.count else between(low, high, position)
        if not low < value < high:
            return None
        short = mp.mpf(float(f"{float(value):.4g}"))  # Reads well in messages.
        point[parameter.symbol] = short if low < short < high else mp.mpf(float(value))
    return point


def describe_point(point: Point) -> str:
    return ", ".join(f"{symbol} = {float(value):.6g}" for symbol, value in point.items())


def at_point(point: Point) -> str:
    """The words " at a = 1, b = 2" for a message, or nothing if there are no parameters."""
    return f" at {describe_point(point)}" if point else ""


def point_from(values: Mapping[Any, Any], parameters: Sequence[Parameter], domain: Region) -> Point:
    """The given values, with typical ones for the rest. Refuses any outside its domain."""
    symbols = symbols_of(parameters)
    point = dict(domain.points[0])
    for key, value in values.items():
        name = unescaped(name_of(key), symbols)
        if name not in symbols:
            raise unknown("parameter", name, symbols)
        with located(name):
            point[symbols[name]] = mp.mpf(read_number(value))
    for parameter in parameters:
        value = point[parameter.symbol]
        if not parameter.is_within_bounds(point) or (parameter.count and value != int(value)):
            raise InputError(
                f"{parameter.name} = {float(value):g} is outside its domain: "
                f"it must be {parameter.description}."
            )
    return point


def read_number(value: object) -> float:
    """A number, quoted or not, or a constant formula such as "1/3"."""
    with mp.workdps(30):
        number = float(evaluate(parse(value, {}), {}))
    if not math.isfinite(number):
        raise InputError(f"{shortened(repr(value))} is not a finite number. Give one.")
    return number
