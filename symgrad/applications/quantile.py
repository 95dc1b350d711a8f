"""A quantile (VaR), the mean beyond it (CVaR), and their gradients.

With F(z) = P(Z <= z), the quantile's error is that of F divided by the density dF/dz, and its
gradient is -(dF/dtheta)/(dF/dz). Both slopes of F are estimated without bias on the same samples.
At the level p with quantile q, CVaR = q + E[max(Z - q, 0)]/(1 - p). That is stationary in q, so its
gradient is that of the expectation with q held, over 1 - p.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symgrad.applications.order_statistics import Neighbourhood
from symgrad.emit.model_module import Program
from symgrad.errors import InputError, NotApplicableError
from symgrad.formula.algebra.exclusive import letting_others_in
from symgrad.formula.switches import LessEqual, Maximum
from symgrad.models.entries import Analysis
from symgrad.models.records import expectation_of
from symgrad.run.compiled import Compiled, Execution, own_errors
from symgrad.run.planning import Request, selected
from symgrad.run.projections import combined_stderr
from symgrad.run.runner import Runner
from symgrad.run.study import Study, Values
from symgrad.runtime.base import Array
from symgrad.runtime.doubts import Collecting
from symgrad.runtime.simulation.moments import chunk_sizes
from symgrad.runtime.simulation.summary import with_interval

LEVEL = sp.Symbol("_threshold", real=True)
_CDF, _EXCESS = "distribution", "excess"
_SLOPE_SAMPLES = 100_000
_FEWEST_BEYOND = 10


class Quantiles:
    def __init__(self, study: Study, of: str, request: Request, *, cvar: bool = False) -> None:
        self.name, self.cvar, self.study = of.strip(), cvar, study
        if study.model.steady:
            raise NotApplicableError(
                "a steady state's quantile is not derived. Sweep the threshold of average(X <= z)."
            )
        key = "quantile_of"
        model = study.with_tables(
            {**study.tables, "outputs": {**study.tables["outputs"], key: of}}
        ).model
        if key not in model.outputs or not model.outputs[key].plain:
            raise InputError(
                f"--of {of}: expected one random number, such as a name under [define]."
            )
        self.quantity = model.outputs[key].quantities[0]
        self.model = replace(model, outputs={key: model.outputs[key]})
        self.wrt = selected("parameter", request.wrt, study.model.values)
        self.request = replace(request, options=request.options.for_plain_run())
        self.values = Compiled(Program(self.model, (key,), (), self.request.options))
        self.runner: Runner | None = None

    def derived(self, threshold: float) -> Runner:
        if self.runner is None:
            outputs = {_CDF: expectation_of(LessEqual(self.quantity, LEVEL))}
            if self.cvar:
                outputs[_EXCESS] = expectation_of(Maximum(self.quantity - LEVEL, 0))
            model = replace(
                self.model, parameters={**self.model.parameters, LEVEL: threshold}, outputs=outputs
            )
            # Score and MVD cannot move a threshold, so the density is then left to auto.
            own = {LEVEL.name: "auto"} if self.request.method in ("score", "mvd") else {}
            request = replace(self.request, outputs=None, wrt=None, methods=own)
            analysis = Analysis(model, conditions=False)
            self.runner = Runner(
                analysis,
                replace(request, wrt=[*self.wrt, LEVEL.name]),
                lambda p: replace(p, joint=True),
            )
        return self.runner

    def chunks(self, params: Values, samples: int, seed: int) -> Iterator[Array]:
        job = self.values.simulation.prepare(params, samples, seed)[0]
        experiment = self.values.simulation.experiments[0]
        sample = experiment.bound(job)[0]
        for number, size in enumerate(chunk_sizes(job["size"], job["chunk"])):
            for columns, part in experiment.blocks(sample, job, number, size):
                yield np.broadcast_to(columns[0], part)

    def run(
        self, level: float, params: Values, samples: int, seed: int, execution: Execution
    ) -> dict[str, Any]:
        if not 0 < level < 1:
            raise InputError(
                f"the level must lie strictly between 0 and 1, as 0.9 does, not {level}."
            )
        with (
            self.study.locating(),
            _in_own_words(self.name),
            own_errors(),
            np.errstate(all="ignore"),
        ):
            with letting_others_in(), Collecting():  # The run at the quantile warns of the same.
                near = Neighbourhood(self.chunks(params, samples, seed), level)
            place, sides = near.just_above(), (near.just_above(-3), near.just_above(3))
            whole = replace(execution, interruptible=False)
            centre = self.measured(params, place, samples, seed, whole)
            beside = [
                self.measured(params, z, min(samples, _SLOPE_SAMPLES), seed, Execution())
                for z in sides
            ]
            outputs = self.outputs(
                level, place, centre, beside, sides[1] - sides[0], execution.confidence
            )
        warnings = [_reworded(warning, self.name) for warning in centre.report["warnings"]]
        if samples * min(level, 1 - level) < _FEWEST_BEYOND:
            warnings.append(
                f"{self.name}: too few samples lie beyond this level to trust the interval"
            )
        return centre.report | {"warnings": warnings, "level": level, "outputs": outputs}

    def measured(
        self, params: Values, threshold: float, samples: int, seed: int, execution: Execution
    ) -> "_Measured":
        return self.derived(threshold).falling_back(
            {**params, LEVEL.name: threshold},
            samples,
            seed,
            lambda compiled, values: _Measured(compiled, values, samples, seed, execution),
        )

    def outputs(
        self,
        level: float,
        place: float,
        centre: "_Measured",
        beside: list["_Measured"],
        gap: float,
        confidence: float,
    ) -> dict[str, Any]:
        density, unit = centre.mean(_CDF, LEVEL.name), centre.unit
        if not density > 0:
            raise NotApplicableError(
                "the density at the quantile comes out as 0 or less. Use more samples."
            )
        shift = -unit(_CDF) / density  # How the quantile's error follows from the columns' errors.

        def entry(value: float, influence: Array) -> dict[str, Any]:
            return with_interval(value, centre.stderr(influence), centre.size, confidence)

        def gradient(
            output: str,
            formula: Callable[["_Measured", str], float],
            influence: Callable[[str], Array],
        ) -> dict[str, Any]:
            found = {}
            for name in self.wrt:
                # The formula's slope in z, through which the quantile's own error enters.
                drift = np.nan_to_num((formula(beside[1], name) - formula(beside[0], name)) / gap)
                found[name] = entry(formula(centre, name), influence(name) + drift * shift)
                used = [centre.readings[output, name], centre.readings[_CDF, LEVEL.name]]
                doubtful = any(reading.details["validity"] == "undecided" for reading in used)
                # A ratio at an estimated level is never proved.
                found[name] |= {
                    "method": used[0].method,
                    "validity": "undecided" if doubtful else "checked",
                }
            return found

        def slope(at: _Measured, name: str) -> float:
            return float(np.divide(-at.mean(_CDF, name), at.mean(_CDF, LEVEL.name))) + 0.0

        bend = np.nan_to_num(np.diff([at.mean(_CDF, LEVEL.name) for at in beside])[0] / gap)
        at_quantile = entry(density, unit(_CDF, LEVEL.name) + bend * shift)
        outputs = {self.name: entry(place, shift) | {"density": at_quantile}}
        outputs[self.name]["gradient"] = gradient(
            _CDF,
            slope,
            lambda name: (
                -(unit(_CDF, name) + slope(centre, name) * unit(_CDF, LEVEL.name)) / density
            ),
        )
        if self.cvar:
            tail = 1 - level
            found = entry(place + centre.mean(_EXCESS) / tail, unit(_EXCESS) / tail)
            found["gradient"] = gradient(
                _EXCESS,
                lambda at, name: at.mean(_EXCESS, name) / tail,
                lambda name: unit(_EXCESS, name) / tail,
            )
            outputs[f"{self.name}_cvar"] = found
        return outputs


class _Measured:
    """The means at one threshold, and the errors of their linear combinations."""

    def __init__(
        self, compiled: Compiled, values: Values, samples: int, seed: int, execution: Execution
    ) -> None:
        with own_errors(), letting_others_in():
            jobs = compiled.simulation.prepare(values, samples, seed)
            totals, _ = compiled.totals(jobs, execution)
        self.total, self.report = totals[0], compiled.simulation.report(jobs, totals)
        self.size = self.total.moments[0].size
        self.readings = {
            (r.output, r.component[0] if r.component else r.parameter): r
            for r in compiled.simulation.experiments[0].readings
        }

    def mean(self, output: str, parameter: str = "") -> float:
        return self.total.moments[self.readings[output, parameter].columns[0]].mean

    def unit(self, output: str, parameter: str = "") -> Array:
        """The weights that pick one column, from which linear combinations are built."""
        return 1.0 * (
            np.arange(len(self.total.moments)) == self.readings[output, parameter].columns[0]
        )

    def stderr(self, influence: Array) -> float:
        return combined_stderr(self.total, influence)


@contextmanager
def _in_own_words(name: str) -> Iterator[None]:
    try:
        yield
    except NotApplicableError as error:
        message = str(error).replace(f"to {_CDF} in", f"to P({name} <= z) in")
        raise NotApplicableError(message.replace(LEVEL.name, "z")) from None


def _reworded(warning: str, name: str) -> str:
    warning = warning.replace(f"{_CDF}, gradient in {LEVEL.name}", f"the density of {name}")
    return re.sub(f"^{_EXCESS}", f"{name}_cvar", re.sub(f"^{_CDF}", lambda _: name, warning))
