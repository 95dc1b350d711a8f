"""Check each of a model's estimators against plain simulation, and against the other methods."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from symgrad.applications.compare import compare_methods
from symgrad.codegen.model_module import Program
from symgrad.distributions.parameters import describe_point
from symgrad.estimators.records import Options
from symgrad.models.records import Model
from symgrad.numerics.base import Array
from symgrad.run.compiled import Compiled, Execution, own_errors
from symgrad.run.planning import Request
from symgrad.run.study import Study
from symgrad.verify.checks import STANDARD_ERRORS, Check, Verification, statistical
from symgrad.verify.plain_simulation import batch_values, jackknife

VERIFY_SAMPLES = 200_000
_STEPS = (0.04, 0.01, 0.001)  # Relative. The first that stays inside the laws' domains is taken.


def verify_model(study: Study, samples: int, seed: int) -> Verification:
    model, checks = study.model, list[Check]()
    paths, lengths = samples, list[int]()
    if model.process and model.process.steady:
        samples *= 5
        with study.locating(), own_errors():
            job = Compiled(Program(model, tuple(model.outputs), (), Options())).simulation.prepare(
                None, samples, seed
            )[0]
        # Nearby parameters may settle more slowly.
        paths, lengths = job["size"], [job["lengths"][0] + job["lengths"][1], 2 * job["lengths"][1]]
    found = compare_methods(study, Request(), samples, seed, Execution())["outputs"]
    for name, values in batch_values(model, model.parameters, paths, seed, lengths).items():
        checks.append(_against(f"{name}: mean", "", found[name], *jackknife(values)))
    for wrt in model.parameters:
        slopes = _differences(model, wrt, paths, seed, lengths)
        for name, output in found.items():
            rows = {m: row for m, row in output["gradient"][wrt.name].items() if m != "fd"}
            checks += _of_methods(name, wrt.name, rows, slopes.get(name))
    return Verification(model.name, tuple(checks), (describe_point(model.parameters),))


def _differences(
    model: Model, wrt: sp.Symbol, paths: int, seed: int, lengths: Sequence[int]
) -> dict[str, tuple[float, float]]:
    """Richardson's extrapolation of two central differences. Part of their gap counts as error."""
    value = model.parameters[wrt]
    for relative in _STEPS:
        step = relative * (abs(value) or 1)
        try:
            at = {
                k: batch_values(
                    model, {**model.parameters, wrt: value + k * step}, paths, seed, lengths
                )
                for k in (-2, -1, 1, 2)
            }
        except ValueError:
            continue

        def slope(
            name: str, at: Mapping[int, Mapping[str, Array]] = at, step: float = step
        ) -> tuple[float, float]:
            near, far = ((at[k][name] - at[-k][name]) / (2 * k * step) for k in (1, 2))
            found, stderr = jackknife((4 * near - far) / 3)
            return found, math.hypot(stderr, (near - far).mean() / STANDARD_ERRORS)

        return {name: slope(name) for name in model.outputs}
    return {}


def _against(
    name: str, parameter: str, entry: Mapping[str, Any], value: float, stderr: float
) -> Check:
    joint = math.hypot(entry["stderr"], stderr, 1e-7 * value)
    check = statistical(name, parameter, entry["value"], value, joint)
    resolution = (
        f"; a bias over {STANDARD_ERRORS * joint / abs(value):.1%} would show" if value else ""
    )
    return replace(check, note=f"{entry['value']:.6g} against {value:.6g}{resolution}")


def _of_methods(
    output: str,
    parameter: str,
    rows: Mapping[str, Mapping[str, Any]],
    reference: tuple[float, float] | None,
) -> Iterator[Check]:
    valid = {method: row for method, row in rows.items() if row["applies"]}
    for method, row in rows.items():
        if method not in valid:
            yield Check(f"{output}: {method}", parameter, None, note=row["reason"])
            continue
        if reference is None:
            yield Check(
                f"{output}: {method}",
                parameter,
                None,
                note="no differences fit in the laws' domains",
            )
        else:
            yield _against(f"{output}: {method} against differences", parameter, row, *reference)
        # Differences of a jump are noisy, and another method is often the sharper test.
        others = [
            m
            for m, other in valid.items()
            if other["value"] != row["value"] and not other["warnings"]
        ]
        if others:
            best = min(others, key=lambda m: valid[m]["stderr"])
            yield _against(
                f"{output}: {method} against {best}",
                parameter,
                row,
                valid[best]["value"],
                valid[best]["stderr"],
            )
