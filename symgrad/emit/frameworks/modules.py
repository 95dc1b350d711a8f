"""The module that `generate --target` writes: a class for PyTorch, or functions for JAX."""

import importlib.util
import json
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from types import ModuleType
from typing import Any

from symgrad.emit.family_module import family_source
from symgrad.emit.frameworks.lowering import FrameworkLowering
from symgrad.emit.frameworks.second_order import second_rule_definitions
from symgrad.errors import MissingExtraError, unknown
from symgrad.families.complete.completion import SYMBOLIC_SECONDS
from symgrad.families.derive.family import Derivation
from symgrad.families.family import Family, Kind
from symgrad.formula.algebra.budget import time_limit
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.syntax.names import python_name
from symgrad.program.definitions import Binding, Function
from symgrad.program.inline import runtime_names
from symgrad.program.loading import load_module
from symgrad.program.render import render_module
from symgrad.sheets.family_sheet import pathwise_sections

TARGETS = ("numpy", "torch", "jax")
_FRAMEWORKS = {"torch": "PyTorch", "jax": "JAX", "numpyro": "NumPyro"}
_DIFFERENTIABLE_PARTIALS = {"torch": "TorchPartials.apply", "jax": "jax_partials"}
# Under names that no parameter can hide.
_JAX_ROUTINES = {
    "_apply": "apply_rule",
    "_draw": "jax_sample",
    "_numpyro_class": "make_numpyro_class",
}


def checked_target(target: str) -> str:
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    return target


def require_extra(name: str) -> None:
    try:
        found = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        found = None
    if found is None:
        raise MissingExtraError(
            f"this needs {_FRAMEWORKS[name]}, which is not installed. "
            f'In the clone, run: pip install ".[{name}]".'
        )


def class_name(family: Family) -> str:
    name = "".join(word[:1].upper() + word[1:] for word in re.split("[^0-9A-Za-z]+", family.name))
    usable = name[:1].isalpha() and python_name(name) == name and name not in runtime_names()
    return name if usable else f"The{name}"


def source_for(
    derivation: Derivation,
    target: str,
    label: str,
    order: int = 1,
    *,
    keep: Sequence[str] = (),
    shared_runtime: str = "",
) -> str:
    if target == "numpy":
        return family_source(derivation, label, order=order, shared_runtime=shared_runtime)
    family, lowering = derivation.family, FrameworkLowering(derivation, target)
    name = class_name(family)
    with time_limit(2 * SYMBOLIC_SECONDS, "writing the module"):
        private = list(lowering.definitions())
        node = _DIFFERENTIABLE_PARTIALS[target]
        private.append(Binding("_extend", f"partial(differentiate_twice, _family, {node})"))
        if order == 2:
            private += second_rule_definitions(lowering)
            private.append(Binding("_twice", "_extend(_second_rules)"))
        public = list(_jax_functions(family)) if target == "jax" else []
        classes = [name] if target == "torch" else []
        private.append(Binding(name, f"torch_class(_family, {json.dumps(name)})"))
        private += [Binding(own, routine) for own, routine in _JAX_ROUTINES.items()]
        return render_module(
            "framework.py.j2",
            public,
            private,
            keep=["_twice"] if order == 2 else keep,
            order=order,
            exported=classes,
            shared_runtime=shared_runtime,
            source=label,
            name=family.name,
            framework=_FRAMEWORKS[target],
            in_numpy=lowering.in_numpy,
            sections=pathwise_sections(derivation),
        )


@lru_cache(maxsize=128)
def framework_module(derivation: Derivation, target: str, order: int = 1) -> ModuleType:
    """One of the first order has the second derived when that is first asked of it."""
    require_extra(target)
    source = source_for(derivation, target, "Python", order, keep=["_extend"])
    module = load_module(derivation.family.name, source)

    def second_rules(*arguments: Any) -> Any:
        with exclusive():
            twice = framework_module(derivation, target, 2)
        try:
            return twice._second_rules(*arguments)
        except twice.NoDerivativeError as error:
            raise module.NoDerivativeError(str(error)) from None

    if order == 1:
        module._extend(second_rules)
    return module


def _jax_functions(family: Family) -> Iterator[Function]:
    names = [python_name(symbol.name) for symbol in family.symbols]
    keywords, values = ("*", *names) if names else (), f"[{', '.join(names)}]"
    rules = [
        ("logpdf" if family.kind in (Kind.CONTINUOUS, Kind.MIXED) else "logpmf", "log_prob", "x"),
        ("cdf", "cdf", "x"),
        ("quantile", "quantile", "u"),
    ]
    docs = [
        "The log-density at x, or the log of its mass.",
        "P(X <= x).",
        "The quantile at level u.",
    ]
    for (name, rule, variable), doc in zip(rules, docs, strict=True):
        line = f"return _apply(_family.{rule}, {', '.join([variable, *names])})"
        yield Function(name, (variable, *keywords), (line,), (doc,))
    key, shape = (
        n + "_" * (1 + max(map(len, names))) if n in names else n for n in ("key", "shape")
    )
    doc = "Draws of that shape, broadcast with the parameters. They differentiate by Lemma 7.1."
    line = f"return _draw(_family, {key}, {shape}, {values})"
    yield Function("sample", (key, f"{shape}=()", *keywords), (line,), (doc,))
    line = f"return _numpyro_class(_family, {json.dumps(class_name(family))})"
    yield Function("numpyro_class", (), (line,), ("The family as a NumPyro distribution.",))
