"""Choose the valid method with the least variance for its cost, and audit it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import takewhile

import sympy as sp

from symgrad.errors import BeyondArraysError, InputError, NotApplicableError, SymgradError
from symgrad.families.derive.records import Refusal
from symgrad.formula.algebra.dag import holds
from symgrad.models.entries import UNBIASED, Analysis, Entry
from symgrad.models.estimators import Options
from symgrad.models.nodes import root, sign_change
from symgrad.run.audit import audit
from symgrad.run.pilots import Pilot, PilotSlope
from symgrad.runtime.simulation.cautions import Caution

Target = tuple[str, sp.Symbol]  # An output and a parameter.
RefusedMethods = Mapping[
    tuple[str, str], frozenset[str]
]  # Methods, by the names of output and parameter.


@dataclass
class _Choice:
    """`refused` entries failed in a run, `failed` ones in a pilot, and `disputed` ones an audit."""

    target: Target
    refused: list[Entry] = field(default_factory=list)
    failed: list[Entry] = field(default_factory=list)
    disputed: dict[Entry, str] = field(default_factory=dict)
    thorough: bool = True  # Whether every method is tried, even once one serves.
    glr_put_off: bool = False  # Until SPA's pilot has been seen.

    @property
    def excluded(self) -> list[Entry]:
        return [*self.failed, *self.refused, *self.disputed]

    def with_audit_notes(self, entry: Entry) -> Entry:
        dropped = (f"the audit dropped {e.method}, which {why}" for e, why in self.disputed.items())
        cautions = (*entry.cautions, *(Caution("audit", text) for text in dropped))
        return replace(entry, cautions=cautions) if self.disputed else entry

    def last_resort(self) -> Entry:
        """With no candidate left: a disputed entry, marked, or one whose run will say why not."""
        for entry, why in self.disputed.items():
            return entry.doubted(
                Caution("undecided", f"validity is undecided: in the audit {entry.method} {why}")
            )
        return self.excluded[0]


def choose(
    analysis: Analysis,
    wanted: Sequence[Target],
    options: Options,
    refused: RefusedMethods,
    *,
    thorough: bool = True,
) -> list[Entry]:
    """An entry for each target. Unless it is `thorough`, IPA is taken wherever it serves."""
    thorough = thorough and not analysis.model.has_arrays
    choices = [_Choice(target, thorough=thorough) for target in wanted]
    chosen: dict[Target, Entry] = {}
    for choice in choices:
        output, wrt = choice.target
        methods = (m for m in UNBIASED if m in refused.get((output, wrt.name), ()))
        entries = (analysis.entry(output, wrt, method, options) for method in methods)
        choice.refused += [entry for entry in entries if isinstance(entry, Entry)]
    trials: dict[Entry, PilotSlope | None] = {}
    while choices := [choice for choice in choices if choice.target not in chosen]:
        candidates = [_candidates(analysis, choice, options) for choice in choices]
        for method in UNBIASED:
            untried = [e for found in candidates for e in _worth_a_pilot(found, trials)]
            trials |= _tried([e for e in untried if e.method == method], analysis, options)
        leaders = {}
        for choice, found in zip(choices, candidates, strict=True):
            ran = {entry: trial for entry in found if (trial := trials.get(entry))}
            choice.failed += [entry for entry in found if entry in trials and entry not in ran]
            if not found:
                chosen[choice.target] = choice.last_resort()
            elif ran:
                best = min(ran.items(), key=lambda pair: rank(*pair))
                serves = _is_precise(best[1]) if choice.glr_put_off else not best[1].cautions
                if choice.thorough or serves:
                    leaders[best[0]] = (choice, best[1])
                choice.thorough = True
        disputes = audit(analysis, {entry: pair[1] for entry, pair in leaders.items()}, options)
        for entry, (choice, _) in leaders.items():
            if entry in disputes:
                choice.disputed[entry] = disputes[entry]
            else:
                chosen[choice.target] = choice.with_audit_notes(entry)
    return [chosen[target] for target in wanted]


def _candidates(analysis: Analysis, choice: _Choice, options: Options) -> list[Entry]:
    """The distinct valid entries that are not yet excluded. Raises if there never was one."""
    (output, wrt), excluded = choice.target, choice.excluded
    found: list[Entry] = []
    reasons = {}
    for method in UNBIASED:
        if not choice.thorough and any(entry.method == "ipa" for entry in found):
            break  # A derivative along the path is seldom beaten.
        if method == "glr" and _skips_glr(analysis, choice, options):
            continue
        if method == "glr" and not choice.thorough and _has_direct_spa(analysis, choice, options):
            choice.glr_put_off = True
            continue  # It is dearer to derive, and its weight adds noise for each component.
        if any(entry.method == "ipa" for entry in found) and method not in ("score", "mvd"):
            continue  # With no moving threshold and no discrete law, the others are IPA again.
        served = not choice.thorough and any(entry.method == "glr" for entry in found)
        if method == "spa" and served and analysis.compares_pairs(output):
            continue  # SPA would search for one of very many thresholds in each sample.
        entry = analysis.entry(output, wrt, method, options)
        if isinstance(entry, Refusal):
            reasons[method] = entry
        elif any(entry.content == other.content for other in excluded):
            continue
        elif entry.is_zero and not entry.cautions:
            return [entry]
        else:
            # A hybrid's name says more than that of a method which came down to it.
            same = [other for other in found if other.content == entry.content]
            if "+" in method and same and same[0].method in ("glr", "spa"):
                found[found.index(same[0])] = entry
            if not same:
                found.append(entry)
    if not found and not excluded:
        pure = (method for method in UNBIASED if "+" not in method)
        listed = "".join(f"\n  {method}: {reasons[method].reason}." for method in pure)
        beyond = any(refusal.kind == "beyond arrays" for refusal in reasons.values())
        raise (BeyondArraysError if beyond else NotApplicableError)(
            f"no unbiased method applies to {output} in {wrt}.{listed}\nfd gives a biased estimate."
        )
    return found


def _worth_a_pilot(
    found: Sequence[Entry], trials: Mapping[Entry, PilotSlope | None]
) -> list[Entry]:
    """Replays cost dozens of paths a sample, and do not repay that beside a precise method."""
    served = any((trial := trials.get(entry)) and _is_precise(trial) for entry in found)
    untried = [entry for entry in found if entry not in trials]
    return [e for e in untried if not (served and any(part.trace for part in e.estimators))]


def _is_precise(trial: PilotSlope) -> bool:
    return not (trial.cautions or trial.unreliable) and trial.noise < trial.norm / 10


def _has_direct_spa(analysis: Analysis, choice: _Choice, options: Options) -> bool:
    """Whether SPA applies to a static model with arrays, and has a formula for each root."""
    (output, wrt), model = choice.target, analysis.model
    if choice.excluded or model.process or not model.has_arrays or analysis.compares_pairs(output):
        return False
    entry = analysis.entry(output, wrt, "spa", options)
    if isinstance(entry, Refusal) or entry.cautions:
        return False
    return not any(holds(part.term, root, sign_change) for part in entry.estimators)


def _skips_glr(analysis: Analysis, choice: _Choice, options: Options) -> bool:
    """GLR is the dearest to derive. In a process it is passed over if SPA applies, and GLR has
    been refused for this output in the first parameter that needed either."""
    output, wrt = choice.target
    if analysis.model.process is None or choice.excluded:
        return False
    earlier = takewhile(lambda parameter: parameter != wrt, analysis.model.parameters)
    needing = (p for p in earlier if isinstance(analysis.entry(output, p, "ipa", options), Refusal))
    first = next(needing, None)
    refused = first is not None and isinstance(
        analysis.entry(output, first, "glr", options), Refusal
    )
    return refused and isinstance(analysis.entry(output, wrt, "spa", options), Entry)


def _tried(
    entries: Sequence[Entry], analysis: Analysis, options: Options
) -> dict[Entry, PilotSlope | None]:
    """Each entry's pilot, or None if that refuses it."""
    if not entries:
        return {}
    try:
        return dict(zip(entries, Pilot(analysis.model, entries, options).run(), strict=True))
    except SymgradError:
        _require_stable(analysis, options)
    if len(entries) == 1:
        return {entries[0]: None}
    return {entry: _tried([entry], analysis, options)[entry] for entry in entries}


def _require_stable(analysis: Analysis, options: Options) -> None:
    """No method helps a process that does not stop or settle, and each is slow to say so."""
    process = analysis.model.process
    if process and not process.has_fixed_horizon:
        with suppress(InputError):
            Pilot(analysis.model, (), options).run()


def rank(entry: Entry, trial: PilotSlope) -> tuple[float, ...]:
    """A key for sorting, the best first: variance times cost, and ten times that for each doubt.

    Estimators that are not finite come last, and those that cannot be trusted just before.
    """
    doubts = sum(caution.kind != "assumed" for caution in trial.cautions)
    unseen = any(caution.kind == "few terms" for caution in trial.cautions)
    undecided = any(estimator.validity == "undecided" for estimator in entry.estimators)
    score = trial.noise**2 * trial.work * 10**doubts
    return (undecided, unseen, score) if math.isfinite(score + trial.value) else (math.inf,)
