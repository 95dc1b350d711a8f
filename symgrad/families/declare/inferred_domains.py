"""The parameters' domains of a `sympy.stats` distribution, found by trying its own checks.

SymPy keeps domains only as tests on numbers, and a user's symbols may have no assumptions at all.
"""

import random
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy.stats.crv import ContinuousDistribution

from symgrad.errors import InputError, located, unknown
from symgrad.families.declare.parameters import Parameter, read_parameters
from symgrad.files.toml_files import table
from symgrad.formula.switches import Maximum, Minimum
from symgrad.formula.syntax.names import declared_name, name_of

Trial = dict[sp.Symbol, sp.Rational]
_SIGNS = ("positive", "negative", "nonnegative", "nonpositive")


def infer_parameters(
    law: Any, others: Iterable[sp.Symbol], domains: Mapping[Any, Any]
) -> tuple[Parameter, ...]:
    """In the order of the law's arguments. `domains` overrides what would be inferred."""
    held = [s for arg in law.args for s in sp.ordered(arg.free_symbols)]
    symbols = list(dict.fromkeys([*held, *sp.ordered(others)]))
    names = [declared_name(symbol.name) for symbol in symbols]
    if len(set(names)) < len(names):
        raise InputError(
            "two different symbols have one name. Make each with the same assumptions."
        )
    with located("parameters"):
        given = {name_of(key): value for key, value in table(domains).items()}
        for key in given.keys() - set(names):
            raise unknown("parameter", key, names)
    constants = (sp.Rational(str(arg)) for arg in law.args if arg.is_Number and arg.is_finite)
    marks = sorted({sp.S.Zero, sp.S.One, *constants})  # Where a domain is likely to end.
    trials, whole = _accepted(law, symbols, marks)
    found: dict[str, Any] = {}
    count_ends = {}
    for index, (symbol, name) in enumerate(zip(symbols, names, strict=True)):
        # A family defined on whole numbers by habit, such as the chi, keeps its derivative.
        count = bool(symbol.is_integer) or (symbol in whole and hasattr(law, "pmf"))
        candidates = [*marks, *symbols[:index]]
        ends = [
            _bound(symbol, candidates, trials, side, symbol in whole, count) for side in (1, -1)
        ]
        found[name] = given.get(name, "count" if count else ends)
        if count and name not in given:
            count_ends[name] = ends
    parameters = read_parameters(found)
    own = dict(zip(symbols, (parameter.symbol for parameter in parameters), strict=True))
    return tuple(
        _count_between(p, *(end.xreplace(own) for end in count_ends[p.name]))
        if p.name in count_ends
        else p
        for p in parameters
    )


def _count_between(parameter: Parameter, low: sp.Expr, high: sp.Expr) -> Parameter:
    return Parameter(parameter.symbol, Maximum(parameter.low, low), high, count=True)


def _accepted(
    law: Any, symbols: Sequence[sp.Symbol], marks: Sequence[sp.Expr]
) -> tuple[list[Trial], set[sp.Symbol]]:
    """Values that pass the law's checks, and the symbols that had to be whole for any to."""
    integers = {symbol for symbol in symbols if symbol.is_integer}
    cuts = [marks[0] - 4, *marks, marks[-1] + 4]
    for whole in (integers, *(integers | {symbol} for symbol in symbols), set(symbols)):
        source, trials = random.Random(0), []
        for _ in range(100 * min(len(symbols), 4) ** 2 or 1):
            # Half of the trials keep all values between two marks, where any order is likely.
            windows = list(pairwise(cuts))
            windows = [source.choice(windows)] if source.random() < 0.5 else windows
            trial = {s: _value(source, source.choice(windows), s in whole) for s in symbols}
            if _passes(law, trial):
                trials.append(trial)
        if trials:
            return trials, whole
    raise InputError("no values of the parameters pass SymPy's own checks. Correct the arguments.")


def _value(source: random.Random, window: tuple[sp.Expr, sp.Expr], whole: bool) -> sp.Rational:
    if whole:
        return sp.Integer(source.randint(-1, 9))
    return window[0] + (window[1] - window[0]) * sp.Rational(source.randint(1, 100_002), 100_003)


def _passes(law: Any, trial: Trial) -> bool:
    for symbol, value in trial.items():
        if any(
            getattr(symbol, f"is_{sign}") and not getattr(value, f"is_{sign}") for sign in _SIGNS
        ):
            return False
    try:
        args = [arg.xreplace(trial) for arg in law.args]
        law.check(*args)
        if isinstance(law, ContinuousDistribution):
            return bool(law.func(*args).set.measure > 0)
        if hasattr(law, "pmf") and all(arg.is_Integer for arg in args):  # Some check nothing.
            masses = law.func(*args).dict.values()
            return sum(masses) == 1 and all(mass >= 0 for mass in masses)
        return True
    except (ValueError, TypeError, ZeroDivisionError):
        return False


def _bound(
    symbol: sp.Symbol,
    candidates: Sequence[sp.Expr],
    trials: Sequence[Trial],
    side: int,
    whole: bool,
    count: bool,
) -> sp.Expr:
    """The open lower (`side` 1) or upper end: the tightest of the candidates that always hold."""

    def gaps(first: sp.Expr, second: sp.Expr) -> list[sp.Expr]:
        return [side * (trial.get(first, first) - trial.get(second, second)) for trial in trials]

    least = {candidate: min(gaps(symbol, candidate)) for candidate in candidates}
    holding = [c for c, gap in least.items() if gap > 0 or (gap == 0 and (count or not whole))]
    tight = [c for c in holding if not any(d != c and min(gaps(d, c)) >= 0 for d in holding)]
    ends = [c - side if count and least[c] == 0 else c for c in tight]
    return (Maximum if side > 0 else Minimum)(-side * sp.oo, *ends) if ends else -side * sp.oo
