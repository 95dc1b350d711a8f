"""Estimates at one set of parameter values from draws at another, which is importance sampling."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from symgrad.errors import InputError, NotApplicableError
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.switches import Absolute
from symgrad.models.entries import Analysis
from symgrad.models.estimators import Refused
from symgrad.models.methods.cycles import by_cycles
from symgrad.models.records import ModelDeclaration, Output, mean
from symgrad.models.reweighted import in_laws, reweighted
from symgrad.run.planning import Request, method_named, targets

COLLAPSED = 0.01  # The effective share of the samples below which a run warns.
_SHARE = "_share"


def reweightable(analysis: Analysis) -> ModelDeclaration:
    """A likelihood ratio degenerates along a chain, so a steady state is taken by its cycles."""
    model = analysis.model
    if any(shape_of(symbol) for symbol in in_laws(model)):
        raise NotApplicableError(
            "reweighting takes an array of parameters only if it is small enough to be written out."
        )
    try:
        return by_cycles(model, analysis.knowledge(model)) if model.steady else model
    except Refused as refusal:
        raise NotApplicableError(f"reweighting does not apply: {refusal}.") from None


def reference_symbols(model: ModelDeclaration, names: Mapping[str, Any]) -> list[sp.Symbol]:
    usable = {symbol.name: symbol for symbol in in_laws(model)}
    for name in names.keys() - usable.keys():
        raise InputError(
            f"reference: {name} enters no input's law, so there is nothing to reweight. "
            f"Parameters that do: {', '.join(usable) or 'none'}."
        )
    return [symbol for name, symbol in usable.items() if name in names]


def at_reference(
    analysis: Analysis, request: Request, reference: Mapping[str, float]
) -> tuple[Analysis, Request]:
    """The weighted model, with unlisted outputs that measure how even the weights are."""
    model, method = reweightable(analysis), method_named(request.method)
    if method not in ("auto", "score", "glr", "spa"):
        raise NotApplicableError(f"{method} does not go with a reference. Use score, or auto.")
    outputs, parameters = targets(model, request)
    found = reweighted(model, {p: reference[p.name] for p in reference_symbols(model, reference)})
    ratio, weighted = found.ratios["reference"], {}
    sizes = {_SHARE: ratio}
    for name in outputs:
        output = model.outputs[name]
        weighted[name] = replace(output, quantities=tuple(q * ratio for q in output.quantities))
        sizes[f"{_SHARE} {name}"] = Absolute(output.quantities[0]) * ratio
    weighted |= {
        key: Output((size, size**2), mean(0) ** 2 / mean(1)) for key, size in sizes.items()
    }
    request = Request(method, outputs, [p.name for p in parameters], request.options, tuple(sizes))
    return Analysis(replace(found.model, outputs=weighted, ratio=ratio), conditions=False), request


def with_effective_sizes(
    report: dict[str, Any], size: int, reference: Mapping[str, float]
) -> dict[str, Any]:
    """Turn the unlisted outputs into effective sample sizes."""
    outputs = report["outputs"]
    share = outputs.pop(_SHARE)["value"]
    shares = {
        name: outputs.pop(f"{_SHARE} {name}")["value"] for name in list(outputs) if name[0] != "_"
    }
    warnings = [warning for warning in report["warnings"] if not warning.startswith(_SHARE)]
    for name, own in shares.items():
        # For a rare event the weights are uneven by design, and only those on the event count.
        if not (share > COLLAPSED or own > COLLAPSED):
            warnings.append(
                f"{name}: the effective sample size has collapsed to {share * size:.0f} of {size}, "
                "so the estimate and its error bar cannot be trusted. Choose a nearer reference"
            )
        for entry in outputs[name]["gradient"].values():
            # With the draws held, the derivative of the ratio is the score.
            entry["method"] = "score" if entry["method"] == "ipa" else entry["method"]
    return report | {
        "warnings": warnings,
        "reference": dict(reference),
        "effective_sample_size": share * size,
    }
