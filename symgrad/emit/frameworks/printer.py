"""Print formulas in a framework's operations, and call NumPy only for what that lacks."""

from collections.abc import Mapping, Sequence

import sympy as sp

from symgrad.program.printer import ATOM, Printer

CALL_NUMPY = "xp.call_numpy"
_ELEMENTARY = "exp expm1 log log1p logaddexp sqrt hypot abs sign floor maximum minimum divide"
_CIRCULAR = "sin cos tan sinh cosh tanh arcsin arccos arctan arctan2 arcsinh arccosh arctanh"
_SPECIAL = "gammaln digamma betaln erf erfc erfinv ndtr ndtri log_ndtr exprel"
_SHARED = {
    *(f"np.{name}" for name in f"{_ELEMENTARY} {_CIRCULAR} where greater positive".split()),
    *(f"special.{name}" for name in _SPECIAL.split()),
}
# In JAX these cannot run in double precision, unless all of JAX does.
_TORCH_ONLY = {f"special.{name}" for name in ("gammainc", "gammaincc", "i0e", "i1e")}
NATIVE = {"torch": _SHARED | _TORCH_ONLY, "jax": _SHARED}
# The routines of `runtime.stable` that need no other operations.
_TRANSLATED = {
    *"log1mexp log_abs_expm1 log1p_ratio log1p_square log_cosh exp_difference".split(),
    *"ndtr_difference log_ndtr_difference ndtri_of_tails scaled_difference".split(),
    *"log_gamma_ratio digamma_difference reduced_loggamma log_excess".split(),
}
_ORDERS = {"scaled_besseli": 1, "besseli_deficit": 2}  # How many come first among the arguments.


class FrameworkPrinter(Printer):
    def __init__(self, target: str, names: Mapping[sp.Symbol, str], prefix: str) -> None:
        super().__init__(names, prefix)
        self.native = NATIVE[target]

    def call(self, function: str, codes: Sequence[str]) -> str:
        if function in self.native:
            return super().call(f"xp.{function.partition('.')[2]}", codes)
        low_order = function in _ORDERS and set(codes[: _ORDERS[function]]) <= {"0", "1"}
        translated = function in _TRANSLATED or (low_order and "special.i0e" in self.native)
        way = "xp.run" if translated else CALL_NUMPY
        return super().call(way, [function, *codes])

    def indicator(self, test: str) -> tuple[str, int]:
        return self.where(test, "1.0", "0.0"), ATOM
