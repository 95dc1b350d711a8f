"""Check a model's estimators against the model as written, and against each other."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from symgrad.applications.compare import Directions, compare_methods
from symgrad.checking.as_written.model_text import ModelText
from symgrad.checking.as_written.obstacles import BeyondReference
from symgrad.checking.as_written.simulation import ReferenceSimulation
from symgrad.checking.verify.checks import (
    STANDARD_ERRORS,
    Check,
    Verification,
    statistical,
    undecided,
)
from symgrad.checking.verify.differences import Differences, Estimate
from symgrad.checking.verify.failures import described, failure, recording_failures
from symgrad.checking.verify.second_model import second_order_checks
from symgrad.errors import BreakdownError, InputError, SymgradError, shortened
from symgrad.families.declare.parameters import describe_point
from symgrad.models.reading.forms import BY_ROWS
from symgrad.run.compiled import Execution, own_errors
from symgrad.run.planning import Names, Request, components_of, for_second_order
from symgrad.run.study import Study
from symgrad.runtime.simulation.moments import whole_number

VERIFY_SAMPLES, _FEWEST_SAMPLES, _MOST_NUMBERS = 200_000, 4096, 4_000_000
_MOST_COMPONENTS = 6  # A longer array is checked along some directions.
Row = Mapping[str, Any]
# Generated code complains of a model by naming a place in it, or a domain.
_ABOUT_THE_MODEL = re.compile(r"^(inputs|process|define|outputs|root)\b|outside its domain")


def verify_model(
    study: Study, samples: int | None, seed: int, order: int = 1, wrt: Names = None
) -> Verification:
    """By default a model with long arrays gets fewer samples. `wrt` narrows the second order."""
    if order == 2:
        with study.locating():
            for_second_order(study.analysis, Request(wrt=wrt))  # It may refuse at once.
    if samples is None:
        samples = min(VERIFY_SAMPLES, max(_MOST_NUMBERS // study.model.width, _FEWEST_SAMPLES))
    with study.locating(), own_errors():
        samples, seed = whole_number("samples", samples, 2), whole_number("seed", seed, 0)
    checks: list[Check] = []
    with recording_failures("the estimators", checks.append):
        for check in _checks(study, samples, seed, order, wrt):
            checks.append(check)
    point = shortened(describe_point(study.values), 200)
    return Verification(study.name, tuple(replace(c, at=point) for c in checks), (point,))


def _checks(study: Study, samples: int, seed: int, order: int, chosen: Names) -> Iterator[Check]:
    text = ModelText(study.tables, study.declared, BY_ROWS in study.model.cautions)
    directions = _directions(study, seed)
    places = {name: index for index, name in enumerate(study.values)}
    ways: list[np.ndarray] = []
    for wrt, named in directions.items():
        own = [places.pop(name) for name in components_of(wrt)]
        for label, direction in named.items():
            places[label] = len(study.model.values) + len(ways)
            ways.append(np.zeros(len(study.model.values)))
            ways[-1][own] = direction
    samples *= 5 if text.steady else 1
    reference = Differences(ReferenceSimulation(text, samples, seed, study.model.width), ways)
    found = _estimates(study, samples, seed, reference, directions)
    obstacle = _obstacle(reference, found, study)
    if obstacle:
        yield obstacle
    else:
        for name, output in found.items():
            yield _against_reference(f"{name}: mean", "", output, partial(reference.mean, name))
    for parameter, index in places.items():
        for name, output in found.items():
            rows = {m: row for m, row in output["gradient"][parameter].items() if m != "fd"}
            slope = None if obstacle else _Slope(reference, name, index)
            yield from _of_methods(name, parameter, rows, slope)
    if order == 2 and not obstacle:
        yield from second_order_checks(study, reference.simulation, chosen, samples, seed)


def _directions(study: Study, seed: int) -> Directions:
    """Three directions for each long array of parameters.

    All components rise in the first. The others have random signs, to catch a misplaced one.
    """
    found, rng = {}, np.random.default_rng(seed)
    for wrt, value in study.model.parameters.items():
        if np.size(value) > _MOST_COMPONENTS:
            sizes = np.where(value == 0, np.abs(value).max() or 1, np.abs(value))
            ways = [rng.uniform(0.5, 1, value.shape), *rng.choice([-1, 1], (2, *value.shape))]
            if np.array_equal(value, value.T):  # A covariance matrix must stay symmetric.
                ways = [(way + way.T) / 2 for way in ways]
            found[wrt] = {
                f"{wrt} along direction {k}": (sizes * way).ravel()
                for k, way in enumerate(ways, start=1)
            }
    return found


class _Slope:
    """What the reference says of one gradient. Each part is computed when first needed."""

    def __init__(self, reference: Differences, output: str, index: int) -> None:
        self.estimate = cache(partial(reference.slope, output, index))
        self.hidden = cache(partial(reference.hidden_slope, output, index))
        self.rounding = partial(reference.rounding, output, index)


def _obstacle(reference: Differences, found: Mapping[str, Any], study: Study) -> Check | None:
    try:
        means = reference.centre.means
    except BeyondReference as obstacle:
        return undecided("the model as written", "", f"the reference cannot run it: {obstacle}")
    if means.keys() != found.keys() or len(reference.declared) != len(study.values):
        return failure("the model as written", "", "it has other outputs or parameters")
    return None


def _estimates(
    study: Study, samples: int, seed: int, reference: Differences, directions: Directions
) -> dict[str, Any]:
    """A run reports any ValueError as bad input. It is so only if the model is at fault."""
    try:
        return compare_methods(study, Request(), samples, seed, Execution(), directions)["outputs"]
    except InputError as error:
        cause: BaseException = error
        while isinstance(cause, SymgradError) and cause.__context__:
            cause = cause.__context__
        if isinstance(cause, SymgradError) or _ABOUT_THE_MODEL.search(str(cause)):
            raise
        if isinstance(cause, ValueError) and not _has_means(reference):
            raise
        raise BreakdownError(described(cause)) from None


def _has_means(reference: Differences) -> bool:
    try:
        return bool([reference.mean(name) for name in reference.centre.means])
    except (BeyondReference, ValueError):  # The latter from a user's own function.
        return False


def _against(name: str, parameter: str, row: Row, other: Estimate, slope: _Slope | None) -> Check:
    """A disagreement is undecided if it may come from events that few samples met."""
    joint = math.hypot(
        row["stderr"], other.stderr, 1e-7 * other.value, slope.rounding() if slope else 0
    )
    check = statistical(name, parameter, row["value"], other.value, joint)
    note = f"{row['value']:.6g} against {other.value:.6g}"
    if not check.passed and math.isfinite(row["value"]):
        excess = abs(row["value"] - other.value) - STANDARD_ERRORS * joint
        doubt = _sampling_doubt(row) if row["stderr"] else ""
        if not doubt and slope and excess <= slope.hidden():
            doubt = "an event that few samples met may be the cause"
        if doubt:
            return undecided(name, parameter, f"{note}, but {doubt}. Raise --samples")
    if other.value:
        note += f"; a bias over {STANDARD_ERRORS * joint / abs(other.value):.1%} would show"
    return replace(check, note=note)


def _against_reference(
    name: str,
    parameter: str,
    row: Row,
    reference: Callable[[], Estimate],
    slope: _Slope | None = None,
) -> Check:
    try:
        return _against(name, parameter, row, reference(), slope)
    except BeyondReference as obstacle:
        return undecided(name, parameter, f"the reference has no value: {obstacle}")


def _of_methods(
    output: str,
    parameter: str,
    rows: Mapping[str, Row],
    slope: _Slope | None,
) -> Iterator[Check]:
    valid = {method: row for method, row in rows.items() if row["applies"]}
    for method, row in rows.items():
        label = f"{output}: {method}"
        if row.get("failed"):
            yield failure(label, parameter, row["reason"])
            continue
        if method not in valid:
            yield Check(label, parameter, None, note=row["reason"])
            continue
        if slope:
            name = f"{label} against differences"
            yield _against_reference(name, parameter, row, slope.estimate, slope)
        # Differences of a jump are noisy, and another method is often the sharper test.
        others = [m for m, o in valid.items() if o["value"] != row["value"] and not o["warnings"]]
        if others and not _sampling_doubt(row):
            best = min(others, key=lambda m: valid[m]["stderr"])
            other = Estimate(valid[best]["value"], valid[best]["stderr"])
            yield _against(f"{label} against {best}", parameter, row, other, slope)


def _sampling_doubt(row: Row) -> str:
    """The first warning that the error bar cannot be trusted, if there is one."""
    warnings = zip(row.get("warnings", ()), row.get("warning_kinds", ()), strict=True)
    return next((text for text, kind in warnings if kind in ("few terms", "heavy tails")), "")
