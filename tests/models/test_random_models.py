"""Random models from the whole language, and the reference that judges them."""

import math
import re

import pytest
from scipy import stats

from symgrad.formula.syntax.vocabulary import FUNCTIONS
from tests.random_models import laws
from tests.random_models.cases import Case, ProductCase
from tests.random_models.formulas import compared, greatest, named, number, over, times
from tests.random_models.laws import Draw
from tests.random_models.models import KINDS, random_case
from tests.random_models.reference import first_reference, refined_reference
from tests.random_models.static import FIXED, THETA, V, X
from tests.random_models.verdicts import Trial, methods_for


@pytest.mark.parametrize("seed", range(30))
def test_auto_answers_and_another_method_is_right_or_refuses(seed):
    trial = Trial(random_case(seed), seed)
    for method in methods_for(seed):
        verdict = trial.verdict(method)
        allowed = ["answered"] if method == "auto" else ["answered", "refused", "warned"]
        assert verdict.name in allowed, f"{method}: {verdict.detail}\n{trial.case.spec()}"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 116))
def test_the_same_with_arrays(seed):
    trial = Trial(random_case(seed, in_arrays=True), seed)
    for method in methods_for(seed):
        verdict = trial.verdict(method)
        allowed = ["answered"] if method == "auto" else ["answered", "refused", "warned"]
        assert verdict.name in allowed, f"{method}: {verdict.detail}\n{trial.case.spec()}"


@pytest.mark.slow
def test_the_cases_draw_on_the_whole_language():
    cases = [random_case(seed) for seed in range(2000)]
    in_arrays = [random_case(seed, in_arrays=True) for seed in range(40)]
    text = "\n".join(case.spec() for case in cases + in_arrays)
    others = "root sum prod mean total average mixture truncated categorical".split()
    assert {*FUNCTIONS, *others} <= set(re.findall(r"(\w+)\(", text))
    assert {"and", "or", "not", "if", "step", "until"} <= set(re.findall(r"\w+", text))
    for part in ("1e-12", "1000000000000.0", "^3", "^0.75", "size=60", "steps = 60", "run at"):
        assert part in text
    assert len({case.kind for case in cases}) == len(KINDS)


def case_of(output, theta=0.9, unit=1.0, **inputs):
    inputs = {"X": Draw(laws.CONTINUOUS[0], FIXED), **inputs}
    return Case(parameters={"theta": theta}, inputs=inputs, output=output, unit=unit)


ABOVE, DENSITY = compared(X, ">", THETA), stats.norm.pdf(0.9, 1.3)
RARE = laws.two_pieces("bernoulli(1e-9)", lambda a: 1e-9, laws.atom(1), laws.atom(0))
LIFE, SURVIVES = Draw(laws.CONTINUOUS[2], FIXED), compared(V, ">", over(THETA, number(60)))
CLOSED_FORMS = {
    "small output": (case_of(times(number(1e-12), ABOVE), unit=1e-12), -1e-12 * DENSITY),
    "large parameter": (
        case_of(compared(X, ">", over(THETA, number(1e12))), theta=0.9e12),
        -1e-12 * DENSITY,
    ),
    "rare branch": (
        case_of(times(named("R"), ABOVE), unit=1e-9, R=Draw(RARE, FIXED)),
        -1e-9 * DENSITY,
    ),
    "kink beside theta": (case_of(times(X, greatest(THETA, number(0.8999)))), 1.3),
    "series system": (
        ProductCase(
            **vars(case_of(X, unit=0.0)),
            factor=Case(parameters={"theta": 0.9}, inputs={"V": LIFE}, output=SURVIVES),
            count=60,
            product="prod(V > theta/60)",
        ),
        -1.3 * 1.3 * math.exp(-1.3 * 0.9),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_reference_is_within_its_own_error_of_a_closed_form(name):
    case, truth = CLOSED_FORMS[name]
    for reference in (first_reference(case), refined_reference(case)):
        assert abs(reference.value - truth) <= reference.reach
    assert reference.reach < 0.1 * abs(truth)


def test_the_reference_allows_for_a_jump_that_it_does_not_see():
    reference = first_reference(case_of(compared(X, ">", THETA), theta=8.0))
    assert abs(reference.value + stats.norm.pdf(8.0, 1.3)) <= reference.reach


@pytest.mark.parametrize("name", ["small output", "large parameter", "rare branch"])
def test_a_small_bias_is_called_wrong_at_any_scale(name):
    case, truth = CLOSED_FORMS[name]
    trial = Trial(case, 0)

    def verdict(value, *warnings):
        return trial.judged({"value": value, "stderr": 0.0, "method": "spa"}, warnings).name

    assert verdict(truth) == "answered"
    assert verdict(1.05 * truth) == verdict(math.nan) == "wrong"
    assert verdict(1.05 * truth, "y: all samples are equal") == "wrong"
    assert verdict(1.05 * truth, "y, gradient in theta: validity is undecided") == "warned"
