"""Check a family's module against its declaration as written.

The other checks of a family start from the formulas that were built or combined from that text.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.laws.family_text import FamilyText, family_text
from symgrad.checking.as_written.laws.law_reading import law_of_family
from symgrad.checking.as_written.noise import levels_for
from symgrad.checking.as_written.obstacles import BeyondReference
from symgrad.checking.verify.checks import Check, statistical, undecided
from symgrad.families.declare.declaration import Declaration
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.moments import generator

_LEVELS = np.array([0.002, 0.04, 0.13, 0.23, 0.35, 0.47, 0.59, 0.71, 0.83, 0.93, 0.997])
_FLOAT_TOLERANCE = 1e-6


def written_checks(
    declaration: Declaration,
    call: Callable[..., Any],
    point: Mapping[str, float],
    samples: int,
    seed: int,
) -> Iterator[Check]:
    """`call(name, *arguments)` calls a function of the module at the `point`."""
    family = family_text(declaration)
    arguments = {name: np.float64(point[name]) for name in family.parameters}
    try:
        if "law" in family.fields:
            yield from _against_draws(family, call, arguments, samples, seed)
        for form in family.forms:
            yield _against_formula(family, form, call, arguments)
    except BeyondReference as obstacle:
        yield undecided("the law as written", "", f"the reference has no value: {obstacle}")


def _against_draws(
    family: FamilyText,
    call: Callable[..., Any],
    arguments: Mapping[str, Array],
    samples: int,
    seed: int,
) -> Iterator[Check]:
    law = law_of_family(family, *arguments.values())
    draws = np.sort(law.draw(levels_for(np.arange(samples), seed)))
    if np.isnan(draws).any():
        raise BeyondReference("some of its draws are undefined")
    marks = draws[(_LEVELS * samples).astype(int)]
    margin = 1e-12 * np.abs(marks) + 1e-300  # An atom's place may differ by rounding.
    x = np.concatenate([marks - margin, marks + margin])
    levels, cdf = np.searchsorted(draws, x, "right") / samples, call("cdf", x)
    # The added counts keep the normal approximation safe in the far tails.
    spread = np.sqrt(np.maximum(levels * (1 - levels), cdf * (1 - cdf)) / samples) + 2 / samples
    yield statistical("cdf against the law as written", "", cdf, levels, spread)
    own = np.searchsorted(np.sort(call("sample", generator(seed, 4), samples)), x, "right")
    name = "sampler against the law as written"
    yield statistical(name, "", own / samples, levels, np.sqrt(2) * spread)


def _nudged(value: Array, nudge: float) -> Array:
    """A whole number other than 0 stays, since it may be a count or an exponent."""
    return np.float64(nudge) if value == 0 else value * (1 + nudge) if value % 1 else value


def _against_formula(
    family: FamilyText, form: str, call: Callable[..., Any], arguments: Mapping[str, Array]
) -> Check:
    at = _LEVELS[2:-2] if form == "quantile" else call("quantile", _LEVELS[2:-2])
    is_density = form not in ("cdf", "quantile")

    def comparable(values: Array) -> Array:
        return values - values[len(values) // 2] if is_density and family.normalize else values

    def written(nudge: float) -> Array:
        moved = {k: _nudged(value, nudge) for k, value in arguments.items()}
        x = at if "pmf" in family.forms else at * (1 - nudge)
        value = family.formula(form, x, moved)
        return comparable((ar.log(value) if form in ("pdf", "pmf") else ar.plain(value)) + 0 * at)

    found = comparable(call("log" + form if form in ("pdf", "pmf") else form, at))
    # As written it may cancel or read 0/0. Its values close by show how far it can be trusted.
    nearby = np.array([written(nudge) for nudge in (1e-8, -1e-8, 3e-10, -3e-10)])
    if not np.isfinite(nearby).all(axis=0).any():
        raise BeyondReference(f"{form} is not finite in floating point")
    excess = np.abs(found - nearby[0]) - 10 * np.ptp(nearby, axis=0)
    size = np.abs(nearby[0]).max() if form == "quantile" else 1.0
    error = np.max(excess[np.isfinite(nearby).all(axis=0)], initial=0) / (size or 1.0)
    return Check(f"{form} as written", "", float(error), _FLOAT_TOLERANCE)
