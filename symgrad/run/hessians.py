"""Second derivatives: write a first-order estimator as a model, and take that model's gradient."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import sympy as sp

from symgrad.errors import BeyondArraysError, NotApplicableError, SymgradError
from symgrad.families.derive.records import Refusal
from symgrad.formula.evaluate.intervals import Interval
from symgrad.models.entries import Analysis, Entry, refusing
from symgrad.models.estimators import GradientFormula, Options
from symgrad.models.records import Guard
from symgrad.models.second_order.gradient_model import GradientModel, gradient_model
from symgrad.run.auto import RefusedMethods, choose, rank
from symgrad.run.pilots import Pilot, PilotSlope
from symgrad.runtime.simulation.cautions import Caution

MOST_PARAMETERS = 12
# For the first derivative, in the order tried. What is smoother has less variance the second time.
_FIRST_FOR_STATIC = ("ipa", "ipa+mvd", "ipa+score", "spa", "glr", "mvd", "score")
# A process follows just one of its branches, which costs MVD its edge.
_FIRST_FOR_PROCESSES = ("ipa", "ipa+score", "spa", "glr", "score", "ipa+mvd", "mvd")
_MOST_TRIED = 3  # Of those that work. One that is precise ends the search sooner.
_DISAGREEMENT = 6.0  # Standard errors.


@dataclass(frozen=True)
class SecondDerivative:
    """`entry` is the gradient, in its own parameter, of the estimator `first` as a model."""

    first: Entry
    entry: Entry


@dataclass(frozen=True)
class _Nested:
    gradient: GradientModel
    analysis: Analysis


# Each first derivative as a model, which all the second derivatives in its row share.
_NESTED: "WeakKeyDictionary[Entry, _Nested | Refusal]" = WeakKeyDictionary()


def second_derivative(
    analysis: Analysis,
    output: str,
    pair: tuple[sp.Symbol, ...],
    method: str,
    options: Options,
    refused: RefusedMethods,
) -> SecondDerivative:
    """`auto` passes over the methods that a run has `refused`."""
    return _Search(analysis, output, pair, options, refused).best(method)


class _Search:
    def __init__(
        self,
        analysis: Analysis,
        output: str,
        pair: tuple[sp.Symbol, ...],
        options: Options,
        refused: RefusedMethods,
    ) -> None:
        self.analysis, self.output, self.pair = analysis, output, pair
        self.options, self.refused = options, refused
        self.reasons: dict[str, Refusal] = {}
        self.failed_in_run: list[SecondDerivative] = []

    def best(self, method: str) -> SecondDerivative:
        found: list[tuple[tuple[float, ...], SecondDerivative]] = []
        for candidate in self.candidates(method):
            if method != "auto" or candidate.entry.is_zero:
                return candidate
            if (trial := self.pilot(candidate)) is None:
                self.failed_in_run.append(candidate)
                continue
            found.append((rank(candidate.entry, trial), candidate))
            precise = not trial.cautions and trial.noise < abs(trial.value) / 10
            if precise or len(found) == _MOST_TRIED:
                break
        if found:
            return min(found, key=lambda pair: pair[0])[1]
        if self.failed_in_run:  # It may serve at other values, or else the run says why not.
            return self.failed_in_run[0]
        raise self.error(method)

    def candidates(self, method: str) -> Iterator[SecondDerivative]:
        seen: list[object] = []
        preferred = _FIRST_FOR_PROCESSES if self.analysis.model.process else _FIRST_FOR_STATIC
        for inner in preferred if method == "auto" else (method,):
            for wrt, other in dict.fromkeys([self.pair, self.pair[::-1]]):
                first = self.analysis.entry(
                    self.output, wrt, inner, replace(self.options, nested=True)
                )
                if isinstance(first, Entry):
                    if (wrt, first.content) in seen:
                        continue
                    seen.append((wrt, first.content))
                found = first if isinstance(first, Refusal) else self.of(first, other, method)
                if isinstance(found, Refusal):
                    self.reasons[f"{inner} in {wrt}"] = found
                elif self.was_refused(found):
                    self.failed_in_run.append(found)
                else:
                    yield found

    def was_refused(self, found: SecondDerivative) -> bool:
        return found.entry.method in self.refused.get(
            (found.entry.output, found.entry.wrt.name), ()
        )

    def of(self, first: Entry, wrt: sp.Symbol, method: str) -> SecondDerivative | Refusal:
        if first not in _NESTED:
            _NESTED[first] = refusing(lambda: _nested(first, self.analysis, self.options))
        nested = _NESTED[first]
        if isinstance(nested, Refusal):
            return nested
        (name,) = nested.gradient.model.outputs
        second = self.gradient_of(nested.analysis, name, wrt, method)
        if isinstance(second, Entry) and second.validity == "undecided" and method != "fd":
            doubts = (c.text for c in second.cautions if c.kind in ("undecided", "heavy tails"))
            second = Refusal(next(doubts, "its validity is undecided"))
        if isinstance(second, Refusal):
            return replace(second, reason=f"in its own derivative in {wrt}, {second.reason}")
        return SecondDerivative(first, _resting_on(first, nested.gradient, second))

    def gradient_of(
        self, analysis: Analysis, name: str, wrt: sp.Symbol, method: str
    ) -> Entry | Refusal:
        try:
            if method != "auto":
                return analysis.entry(name, wrt, method, self.options)
            return choose(analysis, [(name, wrt)], self.options, {}, thorough=False)[0]
        except NotApplicableError:
            # The most general method has the reason that holds for all.
            last = analysis.entry(name, wrt, "spa", self.options)
            return last if isinstance(last, Refusal) else Refusal("no method applies")
        except SymgradError as error:
            return Refusal(str(error).rstrip("."), "failed")

    def pilot(self, candidate: SecondDerivative) -> PilotSlope | None:
        with suppress(SymgradError):
            return Pilot(candidate.entry.model, [candidate.entry], self.options).run()[0]
        return None

    def error(self, method: str) -> NotApplicableError:
        subject = f"the second derivative of {self.output} in {' and '.join(map(str, self.pair))}"
        listed = "".join(f"\n  {key}: {why.reason}." for key, why in self.reasons.items())
        beyond = any(why.kind == "beyond arrays" for why in self.reasons.values())
        if method == "auto":
            text = f"no unbiased method applies to {subject}.{listed}\nfd gives a biased estimate."
        else:
            text = f"{method} does not apply to {subject}.{listed}\nUse auto, which mixes methods."
        return (BeyondArraysError if beyond else NotApplicableError)(text)


def _nested(first: Entry, analysis: Analysis, options: Options) -> _Nested | Refusal:
    """A pilot fits the baselines. Another confirms that the model has the estimator's mean."""
    if not first.model.process:  # Its other controls are whole estimators, too long to repeat.
        weights = ((e, e.changes[0].weight) for e in first.estimators)
        kept = (replace(e, controls=(w,) if w != 0 else ()) for e, w in weights)
        first = replace(first, estimators=tuple(kept))
    try:
        gradient = gradient_model(first, Pilot(first.model, [first], options).baselines(first))
        usual = analysis.required(first.output, first.wrt, first.method, options)
        (own,) = Pilot(usual.model, [usual], options).run()
        (value, stderr), *_ = Pilot(gradient.model, (), options).means()
    except SymgradError as error:
        return Refusal(str(error).rstrip("."))
    allowance = _DISAGREEMENT * math.hypot(own.stderr, stderr) + abs(own.value) / 100
    if stderr and not own.unreliable and abs(value - own.value) > allowance:
        return Refusal(f"as a model it gave {value:.4g}, and not {own.value:.4g}", "failed")
    return _Nested(gradient, Analysis(gradient.model))


def _resting_on(first: Entry, gradient: GradientModel, second: Entry) -> Entry:
    """The second derivative holds only where the first does, and under the first's guards."""
    boxes = [estimator.box for estimator in (*first.estimators, *second.estimators)]
    box = {
        p: Interval(max(b[p].low for b in boxes if p in b), min(b[p].high for b in boxes if p in b))
        for own in boxes
        for p in own
    }

    def explained(checks: Sequence[Guard]) -> Iterator[Guard]:
        return (replace(c, message=f"in {second.output}, {c.message}") for c in checks)

    def guarded(estimator: GradientFormula) -> GradientFormula:
        return replace(
            estimator,
            checks=(*gradient.checks, *explained(estimator.checks)),
            step_checks=(*gradient.step_checks, *explained(estimator.step_checks)),
            validity=estimator.validity if first.validity == "proved" else "checked",
            box=box,
        )

    cautions: tuple[Caution, ...] = tuple(dict.fromkeys([*first.cautions, *second.cautions]))
    return replace(
        second,
        method=" of ".join(dict.fromkeys([second.method, first.method])),
        estimators=tuple(map(guarded, second.estimators)),
        cautions=cautions,
        details={**first.details, **second.details},
        in_doubt=first.validity == "undecided" or second.validity == "undecided",
    )
