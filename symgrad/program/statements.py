"""The typed program: routines of statements, each of which gives one operation's result a name.

An operand is a name, a number or a short formula in them. Back ends print these records, and never
read each other's text.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import sympy as sp

from symgrad.formula.arrays.shapes import Shape


@dataclass(frozen=True)
class Arithmetic:
    formula: sp.Expr


@dataclass(frozen=True)
class Compare:
    sign: str
    left: sp.Expr
    right: sp.Expr


@dataclass(frozen=True)
class Connect:
    """With no tests, `and` is true and `or` is false."""

    connective: Literal["and", "or", "not"]
    tests: tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class Mask:
    """A finite `value` where the test holds, and else 0."""

    test: sp.Symbol
    value: sp.Expr


@dataclass(frozen=True)
class Select:
    test: sp.Symbol
    then: sp.Expr
    otherwise: sp.Expr


@dataclass(frozen=True)
class RandomCall:
    """A `method` of NumPy's Generator. The `stream` of the model's own inputs has no name."""

    stream: str
    method: str
    arguments: tuple[sp.Expr, ...]
    shape: Shape


@dataclass(frozen=True)
class Call:
    """Of NumPy, the runtime or a family. The `literals` follow the arguments."""

    function: str
    arguments: tuple["sp.Expr | Procedure", ...]
    literals: tuple[object, ...] = ()


@dataclass(frozen=True)
class Member:
    """One of the values that a call returned."""

    results: sp.Symbol
    index: int


Operation = Arithmetic | Compare | Connect | Mask | Select | RandomCall | Call | Member


@dataclass(frozen=True)
class Assign:
    target: sp.Symbol
    operation: Operation
    shape: Shape = ()


@dataclass(frozen=True)
class Report:
    """Tell the run's watch whether the check of that number failed."""

    check: int
    failed: sp.Symbol


Statement = Assign | Report
Results: TypeAlias = "sp.Expr | int | list[Results] | tuple[Results, ...]"


@dataclass(frozen=True)
class Procedure:
    """Names that it does not assign belong to the routine around it."""

    name: str
    arguments: tuple[sp.Symbol, ...]
    statements: tuple[Statement, ...]
    results: Results
    draws: bool = False  # Whether it takes the streams and a size first.


def names_read(part: object) -> Iterator[sp.Symbol]:
    """By a statement, an operation or results, and by the routines inside them."""
    if isinstance(part, sp.Expr):
        yield from sorted(part.free_symbols, key=str)
    elif isinstance(part, list | tuple):
        for item in part:
            yield from names_read(item)
    elif isinstance(part, Assign):
        yield from names_read(part.operation)
    elif isinstance(part, Procedure):
        own = {*part.arguments, *(s.target for s in part.statements if isinstance(s, Assign))}
        yield from (s for s in names_read((part.statements, part.results)) if s not in own)
    elif isinstance(part, Operation | Report):
        yield from names_read(list(vars(part).values()))
