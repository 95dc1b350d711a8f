"""A generated module as a class of SciPy's distributions."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats

from symgrad.errors import NotApplicableError
from symgrad.families.family import Family, Kind
from symgrad.formula.syntax.names import python_name

# The generated function for each of SciPy's methods.
_CONTINUOUS = {"pdf": "pdf", "logpdf": "logpdf", "cdf": "cdf", "ccdf": "sf", "icdf": "quantile"}
_DISCRETE = {"pmf": "pmf", "logpmf": "logpmf", "cdf": "cdf", "sf": "sf", "ppf": "quantile"}


def scipy_class(family: Family, module: ModuleType) -> type:
    if family.kind not in (Kind.CONTINUOUS, Kind.DISCRETE):
        raise NotApplicableError(f"{family.name}: SciPy has no laws with atoms. Use lambdify().")
    names = [python_name(symbol.name) for symbol in family.symbols]
    # SciPy's domains are constant. The module checks the rest, and says what is wrong.
    domains = {
        name: (
            float(p.low) if p.low.is_number else -math.inf,
            float(p.high) if p.high.is_number else math.inf,
        )
        for name, p in zip(names, family.declaration.parameters, strict=True)
    }

    @np.errstate(all="ignore")
    def end(side: int, values: dict[str, Any]) -> Any:
        ends = module._support(*(np.asarray(values[name], dtype=float) for name in names))
        return np.asarray(ends[side], dtype=float)

    def sample(size: Sequence[int], rng: Any, values: dict[str, Any]) -> Any:
        return module.sample(np.random.default_rng(rng), size, **values)

    if family.kind == Kind.DISCRETE:
        return stats.make_distribution(_on_integers(family.name, module, domains, end, sample))
    members = {
        "__make_distribution_version__": "1.16.0",
        "parameters": {name: {"endpoints": ends} for name, ends in domains.items()},
        "support": {
            "endpoints": (lambda **v: end(0, v), lambda **v: end(1, v)),
            "inclusive": (True, True),
        },
        "sample": lambda _, full_shape=(), *, rng=None, **v: sample(full_shape, rng, v),
    }
    for theirs, ours in _CONTINUOUS.items():
        members[theirs] = _as_method(getattr(module, ours))
    return stats.make_distribution(type(family.name, (), members)())


def _as_method(function: Callable[..., Any]) -> Callable[..., Any]:
    """SciPy marks a parameter outside its domain with NaN, and expects NaN back."""

    def call(_: object, x: Any, /, **values: Any) -> Any:
        x, *spread = np.broadcast_arrays(x, *values.values())
        kept = ~np.isnan(spread).any(axis=0) if values else np.True_
        if kept.all():
            return function(x, **values)
        result = np.full(x.shape, np.nan)
        result[kept] = function(
            x[kept], **{n: v[kept] for n, v in zip(values, spread, strict=True)}
        )
        return result

    return call


def _on_integers(
    name: str,
    module: ModuleType,
    domains: dict[str, tuple[float, float]],
    end: Callable[..., Any],
    sample: Callable[..., Any],
) -> Any:
    """`make_distribution` takes a discrete law only in SciPy's older form.

    All but `_shape_info` are its documented hooks for subclasses. That one bounds SciPy's version.
    """
    shapes = [
        SimpleNamespace(name=n, endpoints=e, inclusive=(False, False)) for n, e in domains.items()
    ]
    members: dict[str, Any] = {
        "_shape_info": lambda _: shapes,
        "_get_support": lambda _, **v: (end(0, v), end(1, v)),
        "_rvs": lambda _, size=None, random_state=None, **v: sample(size, random_state, v),
        # Nothing here goes through the older interface, so none of it is set up.
        "__new__": object.__new__,
        "__init__": lambda _: None,
        "name": name,
        "a": -math.inf,
        "b": math.inf,
    }
    for theirs, ours in _DISCRETE.items():
        members["_" + theirs] = _as_method(getattr(module, ours))
    return type(name, (stats.rv_discrete,), members)()
