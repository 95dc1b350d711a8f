"""Nodes that only generated code has: each is a call of a NumPy, SciPy or runtime function."""

from functools import cache
from typing import ClassVar

import sympy as sp


class Lowered(sp.Function):
    target: ClassVar[str]
    is_real = True

    def _eval_evalf(self, prec: int) -> None:
        return None


@cache
def lowered(target: str) -> type[Lowered]:
    # The prefix keeps SymPy from taking the node for its own function of that name.
    return type("call_" + target.replace(".", "_"), (Lowered,), {"target": target})
