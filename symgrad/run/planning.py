"""From what a user asks for to the program that answers it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp

from symgrad.emit.model_module import Program
from symgrad.errors import InputError, NotApplicableError, checked_order, unknown
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.syntax.names import canonical_name
from symgrad.models.entries import Analysis
from symgrad.models.estimators import Options
from symgrad.models.methods.assembly import METHODS
from symgrad.models.records import ModelDeclaration
from symgrad.run.auto import RefusedMethods, choose
from symgrad.run.hessians import MOST_PARAMETERS, second_derivative
from symgrad.runtime.arrays.components import component_names
from symgrad.runtime.laws.gradient import unescaped

ALIASES = {"pathwise": "ipa", "weak": "mvd", "lr": "score", "hybrid": "ipa+score"}
_COUNT = (lambda value: isinstance(value, int) and value >= 1, "a whole number of at least 1")
_TUNING: dict[str, tuple[Callable[[Any], bool], str]] = {
    "branches": _COUNT,
    "max_steps": _COUNT,
    "step": (lambda value: isinstance(value, float) and 1e-12 <= value < 1, "between 1e-12 and 1"),
    "sampler": (("random", "sobol").__contains__, "random or sobol"),
    "backend": (("numpy", "numba").__contains__, "numpy or numba"),
}
Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Request:
    """None stands for every output, or every parameter."""

    method: str = "auto"
    outputs: Names = None
    wrt: Names = None
    options: Options = field(default_factory=Options)
    values_only: tuple[str, ...] = ()  # Further outputs, whose gradients are not wanted.
    methods: Mapping[str, str] = field(default_factory=dict)  # For parameters that take another.
    order: int = 1


def request_for(
    method: str, /, *, output: Names = None, wrt: Names = None, **tuning: Any
) -> Request:
    for key in tuning.keys() - _TUNING.keys():
        raise unknown("argument", key, ["output", "wrt", *_TUNING])
    tuning = {
        k: v.strip().lower() if isinstance(v, str) else v
        for k, v in tuning.items()
        if v is not None
    }
    for key, value in tuning.items():
        allowed, description = _TUNING[key]
        if isinstance(value, bool) or not allowed(value):
            raise InputError(f"{key} must be {description}, not {value!r}.")
    if tuning.get("backend") == "numba":
        if tuning.get("sampler") == "sobol":
            raise InputError("the numba back end draws its own numbers. Leave sobol or numba out.")
        if find_spec("numba") is None:
            raise InputError(
                'the numba back end needs Numba. In the clone, run: pip install ".[numba]".'
            )
    outputs, parameters = (
        [str(names)] if isinstance(names, sp.Symbol) else names for names in (output, wrt)
    )
    return Request(method_named(method), outputs, parameters, Options(**tuning))


def request_with_order(method: str, /, *, order: int = 1, **choices: Any) -> Request:
    """For the commands that can give second derivatives."""
    return replace(request_for(method, **choices), order=checked_order(order))


def method_named(name: object) -> str:
    word = str(name).strip().lower()
    if word != "auto" and word not in METHODS and word not in ALIASES:
        raise unknown("method", name, ["auto", *METHODS])
    return ALIASES.get(word, word)


def selected(kind: str, asked: Names, known: Iterable[str]) -> list[str]:
    """The known names that are asked for, in their order. A vector's stands for its components."""
    known = dict.fromkeys(known)
    if asked is None:
        return list(known)
    found = set()
    for item in [asked] if isinstance(asked, str) else asked:
        name = item if item in known else unescaped(canonical_name(str(item)), known)
        parts = [name] if name in known else [k for k in known if _is_component(k, name)]
        if not parts:
            raise unknown(kind, name, known)
        found.update(parts)
    return [name for name in known if name in found]


def _is_component(name: str, array: str) -> bool:
    """As beta_2 is of beta, and y[2] of y."""
    index = name[len(array) + 1 :]
    return name.startswith((f"{array}[", f"{array}_")) and index[:1].isdigit()


def components_of(parameter: sp.Symbol) -> list[str]:
    return component_names(parameter.name, shape_of(parameter))


def wanted_components(model: ModelDeclaration, request: Request) -> tuple[str, ...] | None:
    """The components that are asked for, or None if no array is asked for only in part."""
    names = selected("parameter", request.wrt, model.values)
    whole = sum(len(components_of(p)) for p in targets(model, request)[1])
    return None if len(names) == whole else tuple(names)


def targets(model: ModelDeclaration, request: Request) -> tuple[list[str], list[sp.Symbol]]:
    """An array is among the parameters if any of its components is asked for."""
    names = set(selected("parameter", request.wrt, model.values))
    outputs = selected("output", request.outputs, model.outputs)
    if not outputs:
        raise InputError("no output is asked for. Name one, or leave the choice out.")
    return outputs, [p for p in model.parameters if not names.isdisjoint(components_of(p))]


def plan(analysis: Analysis, request: Request, refused: RefusedMethods | None = None) -> Program:
    """`auto` passes over the methods that a run has `refused`."""
    model, options, method = analysis.model, request.options, method_named(request.method)
    outputs, parameters = targets(model, request)
    if request.order == 2:
        analysis, parameters = for_second_order(analysis, request)
        model = analysis.model
    if options.sampler == "sobol" and model.process and not model.process.has_fixed_horizon:
        raise NotApplicableError(
            "sobol needs a fixed number of draws for each sample, and so a fixed horizon. "
            "Leave --sampler out."
        )
    wanted = [(output, wrt) for output in outputs for wrt in parameters]
    asked = {(output, wrt): request.methods.get(wrt.name, method) for output, wrt in wanted}
    entries = {key: analysis.required(*key, m, options) for key, m in asked.items() if m != "auto"}
    open_ = [key for key in wanted if key not in entries]
    entries |= zip(open_, choose(analysis, open_, options, refused or {}), strict=True)
    cautions = tuple(doubt for output in outputs for doubt in analysis.doubts_about(output))
    listed = tuple(entries[key] for key in wanted)
    program = Program(model, (*outputs, *request.values_only), listed, options, cautions)
    if request.order == 1:
        return replace(program, components=wanted_components(model, request))
    seconds = [
        second_derivative(analysis, output, pair, method, options, refused or {})
        for output in outputs
        for pair in combinations_with_replacement(parameters, 2)
    ]
    gradients = {s.entry.output: (s.first.output, s.first.wrt.name) for s in seconds}
    return replace(program, entries=(*listed, *(s.entry for s in seconds)), gradients=gradients)


def for_second_order(analysis: Analysis, request: Request) -> tuple[Analysis, list[sp.Symbol]]:
    """The analysis in which all that is asked for are scalar parameters, and those."""
    model = analysis.model
    names = selected("parameter", request.wrt, model.values)
    if len(names) > MOST_PARAMETERS:
        raise NotApplicableError(
            f"a Hessian in {len(names)} parameters has {len(names) * (len(names) + 1) // 2:,} "
            f"entries, each with an estimator of its own. Choose at most {MOST_PARAMETERS} with "
            f"--wrt, such as --wrt {names[0]} --wrt {names[1]}."
        )
    if model.steady:
        raise NotApplicableError(
            "second derivatives need a horizon, and this is a steady state. Give steps a number, "
            "or compare the gradients of a sweep."
        )
    analysis = analysis.with_scalars(names)
    by_name = {parameter.name: parameter for parameter in analysis.model.parameters}
    return analysis, [by_name[name] for name in names]
