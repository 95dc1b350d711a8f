"""Supports and domains as constraints. PyTorch and NumPyro give theirs the same names."""

import inspect
from typing import Any

import numpy as np

from symgrad.runtime.frameworks.rules import Domain, ExportedFamily


def is_at(end: Any, place: float) -> bool:
    return isinstance(end, int | float) and end == place


def support_constraint(constraints: Any, low: Any, high: Any, discrete: bool) -> Any:
    """An end is a number, or an array of the framework."""
    if discrete:
        counts = is_at(low, 0) and is_at(high, np.inf)
        return (
            constraints.nonnegative_integer if counts else constraints.integer_interval(low, high)
        )
    if is_at(high, np.inf):
        if is_at(low, 0):
            return constraints.nonnegative
        return constraints.real if is_at(low, -np.inf) else constraints.greater_than_eq(low)
    if is_at(low, -np.inf):
        return constraints.less_than(high)
    unit = is_at(low, 0) and is_at(high, 1)
    return constraints.unit_interval if unit else constraints.interval(low, high)


def domain_constraint(constraints: Any, domain: Domain) -> Any:
    if domain.integer:
        return constraints.nonnegative_integer
    if domain.low is None or domain.high is None:
        return constraints.dependent(is_discrete=False, event_dim=0)
    if domain.high == np.inf and domain.low > -np.inf:
        return constraints.greater_than(domain.low) if domain.low else constraints.positive
    return support_constraint(constraints, domain.low, domain.high, False)


def class_signature(family: ExportedFamily) -> inspect.Signature:
    names = [domain.name for domain in family.domains]
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    listed = [inspect.Parameter(name, kind) for name in names]
    option = [] if "validate_args" in names else ["validate_args"]
    return inspect.Signature(listed + [inspect.Parameter(o, kind, default=None) for o in option])


def bound_arguments(family: ExportedFamily, arguments: Any, keywords: Any) -> tuple[list[Any], Any]:
    """The parameters in order, and `validate_args`."""
    try:
        given = dict(class_signature(family).bind(*arguments, **keywords).arguments)
    except TypeError as error:
        names = ", ".join(domain.name for domain in family.domains) or "none"
        raise TypeError(f"{family.name}: {error}. Its parameters are: {names}.") from None
    return [given.pop(domain.name) for domain in family.domains], given.get("validate_args")
