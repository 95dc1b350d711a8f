"""The short runs on which `auto` chooses and audits. No estimate reuses their samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symgrad.emit.model_module import Program
from symgrad.formula.algebra.dag import symbols_of_all
from symgrad.formula.arrays.shapes import shape_of, width_of
from symgrad.models.cost import cost
from symgrad.models.draws import drawn
from symgrad.models.entries import Entry
from symgrad.models.estimators import Options
from symgrad.models.records import HORIZON, WARM_UP, ModelDeclaration
from symgrad.run.compiled import Compiled, Execution, own_errors
from symgrad.run.projections import Projections
from symgrad.runtime.arrays.components import as_argument, component_names, step_direction
from symgrad.runtime.base import Array
from symgrad.runtime.simulation.cautions import Caution

# The choice is made once, when the estimator is derived, so its pilot has a seed of its own.
PILOT_SEED = 2**127 + 1
_PILOT_SAMPLES = {"static": 16_384, "paths": 4096, "steady": 200_000}
_PILOT_STEPS, _PILOT_NUMBERS = 2_000_000, 1 << 19
_BRANCH_WORK = 4e8  # A method whose branches cost more than this in the pilot has lost.
_OVERHEAD = 3.0  # Of a column's moments, or of a step's bookkeeping.
_REPLAYS = 45  # Paths that a traced estimator replays for each sample.


@dataclass(frozen=True)
class PilotSlope:
    """A gradient as a pilot found it. It is `unreliable` if its error bar cannot be trusted.

    For an array that is the slope along the generic direction. `norm` is that of all the
    components, and `noise` that of their standard errors.
    """

    value: float
    stderr: float
    norm: float
    noise: float
    unreliable: bool
    cautions: tuple[Caution, ...]
    work: float
    paths: int
    flagged: bool  # Whether some guard warned, so that the model itself is in doubt.


class Pilot:
    """Some entries in one program. Running it raises what their guards do."""

    def __init__(self, model: ModelDeclaration, entries: Sequence[Entry], options: Options) -> None:
        self.model, self.entries = model, entries
        outputs = () if entries else tuple(model.outputs)
        self.compiled = Compiled(Program(model, outputs, tuple(entries), options.for_plain_run()))

    def run(self, multiple: int = 1, params: dict[str, float] | None = None) -> list[PilotSlope]:
        entries, simulation = self.entries, self.compiled.simulation
        limited = entries and self.model.process
        budget = multiple * _BRANCH_WORK / _work(entries[0], 0, 0, 1) if limited else 0
        samples, seed = multiple * pilot_size(self.model), PILOT_SEED + multiple - 1
        with own_errors():
            jobs = simulation.prepare(params, samples, seed, budget * len(entries))
            directions = {e: self.direction(e) for e in entries if shape_of(e.wrt)}
            projections = Projections(self.compiled, jobs, {e: [v] for e, v in directions.items()})
            totals, _ = self.compiled.totals(jobs, Execution())
        (report, cautions), trials = simulation.findings(jobs, totals), []
        for entry in entries:
            number, key = self.compiled.experiment_of(entry), (entry.output, entry.wrt.name)
            total, gradient = totals[number], report["outputs"][entry.output]["gradient"]
            components = [gradient[n] for n in component_names(entry.wrt.name, shape_of(entry.wrt))]
            if entry in directions:
                ((value, stderr, doubts),) = projections.slopes(entry, totals)
            else:
                value, stderr = components[0]["value"], components[0]["stderr"]
                columns = self.compiled.readings_of(entry)[0].columns
                doubts = [d for column in columns for d in total.moments[column].doubts()]
            paths = total.moments[0].size
            trials.append(
                PilotSlope(
                    value,
                    stderr,
                    math.hypot(*(component["value"] for component in components)),
                    math.hypot(*(component["stderr"] for component in components)),
                    bool(doubts),
                    tuple(c for c in cautions if (c.output, c.parameter) == key),
                    _work(entry, paths, total.steps, total.branch_steps / len(entries)),
                    paths,
                    any(
                        column is None
                        for _, column in simulation.experiments[number].warnings(total)
                    ),
                )
            )
        return trials

    def baselines(self, entry: Entry) -> list[list[float]]:
        """The multiples of the controls that a run would take off, for each of its estimators."""
        with own_errors():
            jobs = self.compiled.simulation.prepare(None, 8 * pilot_size(self.model), PILOT_SEED)
        multiples = jobs[self.compiled.experiment_of(entry)].get("multiples")
        columns = self.compiled.readings_of(entry)[0].columns[-len(entry.estimators) :]
        return [np.ravel(multiples[column]).tolist() if multiples else [] for column in columns]

    def means(self) -> list[tuple[float, float]]:
        """The outputs' means, with their standard errors."""
        report = self.compiled.run(None, pilot_size(self.model), PILOT_SEED + 1, Execution())
        return [(output["value"], output["stderr"]) for output in report["outputs"].values()]

    def direction(self, entry: Entry) -> Array:
        return step_direction(
            as_argument(self.model.parameters[entry.wrt]), shape_of(entry.wrt)
        ).ravel()


def pilot_size(model: ModelDeclaration) -> int:
    process = model.process
    if process is None:
        return max(min(_PILOT_SAMPLES["static"], _PILOT_NUMBERS // model.width), 64)
    if process.steady:
        return _PILOT_SAMPLES["steady"]
    steps = _PILOT_STEPS // (4 * model.width) if model.has_arrays else _PILOT_STEPS
    return max(min(_PILOT_SAMPLES["paths"], steps // int(process.steps or 1)), 64)


def _work(entry: Entry, samples: int, steps: float, branch_steps: float) -> float:
    """Nanoseconds by the cost model, for this many samples, steps and steps of branches."""
    model, estimators = entry.model, entry.estimators
    fixed = {*model.parameters, HORIZON, WARM_UP}
    once = [*map(drawn, model.inputs), *model.outputs[entry.output].quantities]
    once += [expr for estimator in estimators for expr in (estimator.term, *estimator.controls)]
    work = samples * (cost(once, fixed) + _OVERHEAD + sum(len(e.controls) for e in estimators))
    replays = _REPLAYS * sum(estimator.trace is not None for estimator in estimators)
    if model.process is None:
        return work * (1 + replays)
    plain = [*map(drawn, model.process.draws), *(state.next for state in model.process.states)]
    each = [state.next for estimator in estimators for state in estimator.carried]
    each += [
        x for e in estimators for b in e.changes[1].branches for x in (b.weight, *b.plus, *b.minus)
    ]
    work += steps * (cost([*plain, *each], fixed) + _OVERHEAD) * (1 + replays)
    # Coupled paths draw by inversion wherever the noise itself depends on their state.
    searches = sum(
        (150 if draw.continuous else 3000) * width_of(draw.symbol)
        for draw in model.process.draws
        if any(noise.args for noise in draw.family.draw.noises)
        and symbols_of_all(draw.args) - fixed
    )
    return work + branch_steps * (2 * (cost(plain, fixed) + searches) + 8 * _OVERHEAD)
