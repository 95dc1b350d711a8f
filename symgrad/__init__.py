"""A compiler for Monte Carlo gradient estimators. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING

from symgrad.errors import InputError, NotApplicableError

if TYPE_CHECKING:
    from symgrad.api.check import check
    from symgrad.api.distribution import Distribution
    from symgrad.api.glr import glr_weights
    from symgrad.api.load import load
    from symgrad.api.model import Model
    from symgrad.api.result import EstimateWarning

__all__ = [
    "Distribution",
    "EstimateWarning",
    "InputError",
    "Model",
    "NotApplicableError",
    "check",
    "glr_weights",
    "load",
]


def __getattr__(name: str) -> object:
    """The first use of any name imports them all. Until then SymPy is spared, as `--help` needs."""
    if name not in __all__:
        raise AttributeError(f"module 'symgrad' has no attribute {name!r}")
    homes = {"glr_weights": "glr", "EstimateWarning": "result"}
    for public in sorted(set(__all__) - globals().keys()):
        module = import_module(f"symgrad.api.{homes.get(public, public.lower())}")
        globals()[public] = getattr(module, public)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
