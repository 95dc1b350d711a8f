"""A compiler for Monte Carlo gradient estimators. Only the names in `__all__` are public."""

from symgrad.api.check import check
from symgrad.api.distribution import Distribution
from symgrad.api.glr import glr_weights
from symgrad.api.load import load
from symgrad.api.model import Model
from symgrad.api.result import EstimateWarning
from symgrad.errors import InputError, NotApplicableError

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
