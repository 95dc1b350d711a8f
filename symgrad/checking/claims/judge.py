"""From a table to its verdicts: try each claim, then prove it, or correct and diagnose it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from symgrad.checking.claims.correction import STEP_SECONDS, corrected
from symgrad.checking.claims.definitions import in_words, moving_jumps
from symgrad.checking.claims.diagnosis import is_partly_right, slips
from symgrad.checking.claims.proof import prove
from symgrad.checking.claims.reading.table import Claim, ClaimEntry, ClaimTable
from symgrad.checking.claims.trial import (
    Failure,
    identities_of,
    missing_moments,
    points_of,
    region_of,
    try_claim,
)
from symgrad.checking.claims.triples import Described, right_triple
from symgrad.checking.claims.verdicts import Counterexample, Statement, Verdict, Verdicts
from symgrad.checking.reference.arithmetic import TOLERANCE, Unsettled, close
from symgrad.checking.reference.laws import law_text
from symgrad.errors import InputError, shortened
from symgrad.families.derive.glr_weights import is_singular
from symgrad.formula.algebra.budget import OutOfTime, attempt, budget
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.syntax.text import as_text

TRIAL_SECONDS = 60


def judge_table(table: ClaimTable) -> Verdicts:
    return Verdicts(table.title, tuple(map(judge, table.entries)), table.layout)


def judge(entry: ClaimEntry, *, explain: bool = True) -> Verdict:
    """Without `explain`, a wrong claim gets its counterexample and nothing more."""
    blank = Verdict(entry.label, "undecided", notes=(entry.note,) if entry.note else ())
    claim = entry.claim
    if claim is None:
        return replace(blank, error=entry.error)
    blank = replace(blank, kind=claim.kind, about=_about(claim), claimed=_statement(claim))
    try:
        with budget(TRIAL_SECONDS):
            identities = identities_of(claim)
            points = points_of(claim, identities)
            _require_invertible(claim, points)
            outcome = try_claim(claim, identities, points)
            lacking = [] if outcome.failure else missing_moments(claim, identities, points)
            if lacking and (len(lacking) == len(points) or not claim.inferred_domains):
                outcome = replace(outcome, failure=lacking[0])
    except InputError as error:
        return replace(blank, error=str(error))
    except Unsettled as error:
        return replace(blank, reason=str(error))
    except (OutOfTime, RecursionError):
        return replace(blank, reason=f"its trial went beyond {TRIAL_SECONDS} seconds or too deep")
    except (ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError) as error:
        return replace(blank, reason=f"SymPy or mpmath gave up on it ({shortened(str(error))})")
    if outcome.failure:
        wrong = replace(blank, verdict="wrong", counterexample=_counterexample(outcome.failure))
        if 0 < len(lacking) < len(points):
            diagnosis = f"right only where the {outcome.failure.identity.subject} is finite"
            return replace(wrong, diagnosis=diagnosis, correct=_statement(claim))
        return _explained(wrong, claim, outcome.failure) if explain else wrong
    # A proof cancels what may be undefined, so it cannot speak for a branch never seen to be real.
    proved = bool(outcome.agreed) and not outcome.blind and prove(claim, points[0])
    if outcome.doubt and not proved:
        return replace(blank, reason=outcome.doubt)
    evidence = (
        f"agreed numerically to {-math.log10(TOLERANCE):.0f} digits at {outcome.agreed} points"
    )
    if outcome.unresolved:
        evidence += f" ({outcome.unresolved} more could not be compared)"
    return replace(
        blank,
        verdict="correct",
        proved=proved,
        evidence="proved symbolically" if proved else evidence,
        points=outcome.agreed,
        notes=(*blank.notes, *_cautions(claim, lacking)),
    )


def _require_invertible(claim: Claim, points: tuple[Point, ...]) -> None:
    jacobian = [[derivative(row, u) for u in claim.over] for row in claim.g]
    closed = all(is_closed(entry) for row in jacobian for entry in row)
    if claim.g and closed and is_singular(jacobian, Region(points)):
        raise InputError(
            f"over: the Jacobian of g in {', '.join(map(str, claim.over))} is singular, so there "
            "are no weights. Invert over other inputs."
        )


def _about(claim: Claim) -> str:
    if claim.law is None:
        inputs = ", ".join(map(str, claim.over))
        return f"g = [{', '.join(map(as_text, claim.g))}] over {inputs}, in {claim.wrt}"
    names = " and ".join(map(str, filter(None, (claim.wrt, claim.second_wrt))))
    return law_text(claim.law) + (f", in {names}" if claim.needs_wrt else "")


def _statement(claim: Claim | Described) -> Statement:
    if isinstance(claim, Described):
        return {"c": claim.c, "plus": claim.plus, "minus": claim.minus}
    if claim.parts:
        plus, minus = map(law_text, claim.parts)
        return {"c": claim.formulas[0], "plus": plus, "minus": minus}
    if claim.formulas[1:]:
        return {f"r for {u}": r for u, r in zip(claim.over, claim.formulas, strict=True)}
    return {claim.kind_in_words: claim.formulas[0]}


def _explained(verdict: Verdict, claim: Claim, failure: Failure) -> Verdict:
    """Adds the right formula and a diagnosis, as far as time allows. The verdict stands."""
    name = "weak derivative" if claim.parts else claim.kind_in_words
    if failure.identity.obstacle:
        return replace(verdict, diagnosis=failure.identity.obstacle, correct={name: "none exists"})
    region = attempt(lambda: region_of(claim), STEP_SECONDS) or Region(())
    right = attempt(
        lambda: (right_triple if claim.parts else corrected)(claim, region), 2 * STEP_SECONDS
    )
    formula = right if isinstance(right, Claim) else None
    found = attempt(lambda: slips(claim, failure, formula, region), 2 * STEP_SECONDS) or []
    for mended in (slip.mended for slip in found):
        if (mended.law, mended.wrt) == (claim.law, claim.wrt) and (claim.parts or not right):
            tidied = [min(f, tidy(f, region), key=length) for f in mended.formulas]
            right = replace(mended, formulas=tuple(tidied))
            break
    diagnosis = "; ".join(slip.diagnosis for slip in found) or failure.identity.fault
    if not diagnosis and attempt(lambda: is_partly_right(claim, failure), STEP_SECONDS):
        diagnosis = "right only in part of its domain"
    correct = _statement(right) if right else in_words(claim, region)
    return replace(verdict, diagnosis=diagnosis, correct=correct)


def _counterexample(failure: Failure) -> Counterexample:
    claimed, true = failure.values
    digits = next((d for d in range(6, 30) if not close(claimed, true, 10.0 ** (3 - d))), 30)
    where = ", ".join(f"{name} = {_number(v, 15)}" for name, v in failure.variables.items())
    if 0 < 1 - failure.variables.get("u", 0) < 1e-9:
        where += f" (1 - u = {_number(1 - failure.variables['u'], 15)})"
    gives = _number(claimed, digits) if mp.isfinite(claimed) else "no real number"
    right = _number(true, digits) if mp.isfinite(true) else "not finite"
    text = f"the {failure.identity.subject} is {right}, and the claim gives {gives}"
    if failure.identity.fault:
        text = failure.identity.fault
    point = {name: float(value) for name, value in failure.variables.items()}
    text = f"at {where} {text}" if where else text
    return Counterexample(point, failure.identity.subject, float(claimed), float(true), text)


def _number(value: Real, digits: int) -> str:
    return mp.nstr(value, digits).removesuffix(".0")


def _cautions(claim: Claim, lacking: list[Failure]) -> Iterator[str]:
    """Notes on a correct claim, such as that a true score may still give a biased estimator."""
    for failure in lacking[:1]:
        where = ", ".join(f"{name} = {_number(v, 6)}" for name, v in failure.variables.items())
        yield f"it holds only where the {failure.identity.subject} is finite, and so not at {where}"
    if claim.kind == "fisher" and (places := moving_jumps(claim)):
        yield (
            f"the density jumps at {places}, which moves with {claim.wrt}: this is the mean square "
            "of the score, which then differs from minus the mean of the Hessian and bounds nothing"
        )
    if claim.kind in ("score", "density_derivative") and (places := moving_jumps(claim)):
        yield (
            f"the density jumps at {places}, which moves with {claim.wrt}: the derivative of the "
            "law has an atom there, and an estimator that uses this formula alone is biased"
        )
