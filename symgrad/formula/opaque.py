"""The base of the nodes that only a run can evaluate."""

import sympy as sp


class Opaque(sp.Function):
    """SymPy leaves it as it stands, even if its arguments are numbers."""

    is_real = True
    is_number = False

    def _eval_evalf(self, prec: int) -> None:
        return None
