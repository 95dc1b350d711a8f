"""Python names for a kernel, from the user's own."""

import re
from collections.abc import Callable, Iterable, Mapping

import sympy as sp

from symgrad.emit.kernel.lowering import Namer
from symgrad.formula.arrays.shapes import array_symbol
from symgrad.models.records import ModelDeclaration
from symgrad.program.definitions import local_names

# Temporaries, a kernel's own functions and arguments, and what a loop for Numba holds.
_TAKEN = re.compile(
    r"[cfst]\d+|replay\d+_\w+|rng\d+_|(new|in|out)\d+_|(i|row|bits|stop|steps|failed|columns)_"
    r"|watch|streams|sample|start|advance|finish|proceed|stops|stopped|quantities|branching"
    r"|first|last|back|sweep|math|range|int|float|map"
)


def data_symbols(model: ModelDeclaration) -> dict[sp.Expr, sp.Symbol]:
    return {node: array_symbol(node.label, node.array_shape) for node in model.data}


def namer_for(
    symbols: Iterable[sp.Symbol],
    labels: Mapping[sp.Expr, str],
    callee: Callable[[sp.Expr], str],
    data: Mapping[sp.Expr, sp.Symbol],
) -> Namer:
    """A label that is a symbol's name too gives way to it."""
    symbols = list(dict.fromkeys(symbols))
    known = {symbol.name for symbol in symbols}
    stand_ins = {}
    for formula, label in labels.items():
        label = re.sub(r"\W+", "_", label).strip("_")
        if formula.args and label not in known:
            stand_ins[formula] = sp.Symbol(label)
            known.add(label)
    names = local_names([*symbols, *stand_ins.values()])
    for symbol, name in names.items():
        while _TAKEN.fullmatch(name) or (name != names[symbol] and name in names.values()):
            name = f"own_{name}" if name.startswith("replay") else f"{name}v"
        names[symbol] = name
    namer = Namer({symbol: names[symbol] for symbol in symbols}, callee, dict(data))
    namer.labels = {namer.safe(formula): names[symbol] for formula, symbol in stand_ins.items()}
    return namer
