"""Use a temporary's name again once its array is no longer needed, so that the memory is too."""

from collections.abc import Collection

import sympy as sp

from symgrad.program.statements import Assign, Procedure, names_read


def shared_names(routine: Procedure, temporaries: Collection[sp.Symbol]) -> dict[sp.Symbol, str]:
    """Each takes the name that came free last. One that nothing reads is `_`."""
    reads = [set(names_read(part)) for part in (*routine.statements, routine.results)]
    last_read = {symbol: index for index, symbols in enumerate(reads) for symbol in symbols}
    names: dict[sp.Symbol, str] = {}
    free: list[str] = []
    used = 0
    for index, statement in enumerate(routine.statements):
        ending = (s for s in reads[index] if s in names and last_read[s] == index)
        free += [names[symbol] for symbol in sorted(ending, key=str)]
        if not isinstance(statement, Assign) or statement.target not in temporaries:
            continue
        if statement.target not in last_read:
            names[statement.target] = "_"
        elif free:
            names[statement.target] = free.pop()
        else:
            names[statement.target], used = f"t{used}", used + 1
    return names
