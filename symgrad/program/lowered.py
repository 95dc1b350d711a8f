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


def lowered_exp(z: sp.Expr) -> sp.Expr:
    """SymPy's own exp would turn exp(a*log(b)) back into a power."""
    return lowered("np.exp")(z) if z != 0 else sp.S.One
