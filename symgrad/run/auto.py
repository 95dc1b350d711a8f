"""Choose the valid method with the least variance for its cost, from a pilot that is not reused."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from symgrad.codegen.model_module import Program
from symgrad.derive.records import Refusal
from symgrad.errors import NotApplicableError
from symgrad.estimators.cost import cost
from symgrad.estimators.entries import UNBIASED, Analysis, Entry
from symgrad.estimators.records import Options
from symgrad.formula.dag import symbols_of_all
from symgrad.models.draws import drawn
from symgrad.models.records import HORIZON, WARM_UP, Model
from symgrad.run.compiled import Compiled, Execution, own_errors

# The choice is made once, when the estimator is derived, so its pilot has a seed of its own.
PILOT_SEED = 2**127 + 1
_PILOT_SAMPLES = {"static": 16_384, "paths": 4096, "steady": 200_000}
_PILOT_STEPS = 2_000_000
_BRANCH_WORK = 4e8  # A method whose branches cost more than this in the pilot has lost.
_OVERHEAD = 3.0  # Of a column's moments, or of a step's bookkeeping.
Rank = tuple[float, ...]


def choose(
    analysis: Analysis, wanted: Sequence[tuple[str, sp.Symbol]], options: Options
) -> list[Entry]:
    candidates = [_candidates(analysis, output, wrt, options) for output, wrt in wanted]
    contested = [entry for found in candidates if len(found) > 1 for entry in found]
    ranks: dict[Entry, Rank] = {}
    for method in UNBIASED:
        ranks.update(
            _ranked(
                [entry for entry in contested if entry.method == method], options, analysis.model
            )
        )
    return [min(found, key=lambda entry: ranks.get(entry, ())) for found in candidates]


def _candidates(analysis: Analysis, output: str, wrt: sp.Symbol, options: Options) -> list[Entry]:
    found: list[Entry] = []
    reasons = {}
    for method in UNBIASED:
        if any(entry.method == "ipa" for entry in found) and method not in ("score", "mvd"):
            continue  # With no moving threshold and no discrete law, the others are IPA again.
        entry = analysis.entry(output, wrt, method, options)
        if isinstance(entry, Refusal):
            reasons[method] = entry.reason
        elif (
            all(e.term == 0 and not any(c.branches for c in e.changes) for e in entry.estimators)
            and not entry.cautions
        ):
            return [entry]
        else:
            # A hybrid's name says more than that of a method which came down to it.
            same = [other for other in found if other.content == entry.content]
            if "+" in method and same and same[0].method in ("glr", "spa"):
                found[found.index(same[0])] = entry
            found += [] if same else [entry]
    if not found:
        listed = "".join(f"\n  {method}: {reasons[method]}." for method in UNBIASED[:5])
        raise NotApplicableError(
            f"no unbiased method applies to {output} in {wrt}.{listed}\nfd gives a biased estimate."
        )
    return found


def _ranked(
    entries: Sequence[Entry], options: Options, model: Model
) -> Iterator[tuple[Entry, Rank]]:
    """Estimators that failed come last, and those that cannot be trusted just before them."""
    if not entries:
        return
    compiled = Compiled(
        Program(model, (), tuple(entries), replace(options, sampler="random", backend="numpy"))
    )
    try:
        with own_errors():
            budget = (
                len(entries) * _BRANCH_WORK / work_of(entries[0], 0, 0, 1) if model.process else 0
            )
            jobs = compiled.simulation.prepare(None, _pilot_size(model), PILOT_SEED, budget)
            totals, _ = compiled.totals(jobs, Execution())
    except NotApplicableError as error:
        if "--max-steps" in str(error):
            raise
        for entry in entries:
            yield from (
                _ranked([entry], options, model) if len(entries) > 1 else [(entry, (math.inf,))]
            )
        return
    report = compiled.simulation.report(jobs, totals)
    forms = list(dict.fromkeys(entry.model for entry in entries))
    for entry in entries:
        stderr = report["outputs"][entry.output]["gradient"][entry.wrt.name]["stderr"]
        notes = [w for w in report["warnings"] if w.startswith(entry.subject + ":")]
        total = totals[forms.index(entry.model)]
        work = work_of(entry, total.moments[0].size, total.steps, total.branch_steps / len(entries))
        doubts = sum("assumed, not established" not in note for note in notes)
        unseen = any("non-zero" in note for note in notes)
        undecided = any("undecided" in note or "hardly ever" in note for note in notes)
        score = stderr**2 * work
        yield (
            entry,
            ((undecided, unseen, score * 10**doubts) if math.isfinite(score) else (math.inf,)),
        )


def _pilot_size(model: Model) -> int:
    process = model.process
    if process is None or process.steady:
        return _PILOT_SAMPLES["steady" if process else "static"]
    return max(min(_PILOT_SAMPLES["paths"], _PILOT_STEPS // int(process.steps or 1)), 64)


def work_of(entry: Entry, samples: int, steps: float, branch_steps: float) -> float:
    model, estimators = entry.model, entry.estimators
    fixed = {*model.parameters, HORIZON, WARM_UP}
    once = [*map(drawn, model.inputs), *model.outputs[entry.output].quantities]
    once += [expr for estimator in estimators for expr in (estimator.term, *estimator.controls)]
    work = samples * (cost(once, fixed) + _OVERHEAD + sum(len(e.controls) for e in estimators))
    if model.process is None:
        return work
    plain = [*map(drawn, model.process.draws), *(state.next for state in model.process.states)]
    each = [state.next for estimator in estimators for state in estimator.carried]
    each += [
        x for e in estimators for b in e.changes[1].branches for x in (b.weight, *b.plus, *b.minus)
    ]
    work += steps * (cost([*plain, *each], fixed) + _OVERHEAD)
    # Coupled paths draw by inversion wherever the noise itself depends on their state.
    searches = sum(
        150 if draw.continuous else 3000
        for draw in model.process.draws
        if any(noise.args for noise in draw.family.draw.noises)
        and symbols_of_all(draw.args) - fixed
    )
    return work + branch_steps * (2 * (cost(plain, fixed) + searches) + 8 * _OVERHEAD)
