"""Claims that are hard to judge: transforms, atoms, kinks, tails and rounding."""

import pytest
import sympy as sp

from symgrad.checking.claims.proof import prove
from symgrad.checking.reference.arithmetic import DIGITS, difference
from symgrad.checking.reference.chart import Chart
from symgrad.checking.reference.comparison import Finding, compare
from symgrad.families.declare.declaration import X
from symgrad.formula.precision import mp
from symgrad.formula.special import Phi
from symgrad.formula.switches import Floor, Less
from tests.checking.claims.support import claim, entry_of, verdict_on

EXPONENTIAL, UNIFORM = "exponential(rate=a)", "uniform(-s, s)"
RIGHT = [
    claim("two_sided(m)", "m", "score", "sign(x - m)"),
    claim("tukey(a)*s", "s", "pathwise", "(u^a - (1 - u)^a)/a"),
    claim("arch()*s", "s", "pathwise", "x/s"),
    claim(f"m - s*log({EXPONENTIAL})", "s", "pathwise", "(x - m)/s"),
    claim("s/(1/sqrt(uniform(0, 1)) - 1)", "s", "pathwise", "x/s"),
    claim("m*exponential(rate=1)", "m", "pathwise", "x/m"),
    claim(f"{UNIFORM}^2", "s", "pathwise", "2*x/s"),
    claim(f"min({EXPONENTIAL}, s)", "a", "score", "1/a - x if x < s else -s"),
    claim(f"floor({EXPONENTIAL})", "a", "score", "1/(exp(a) - 1) - x"),
    claim(f"truncated({EXPONENTIAL}, high=s)", "a", "score", "1/a - x - s/(exp(a*s) - 1)"),
    claim("truncated(poisson(a), low=1)", "a", "score", "x/a - 1/(1 - exp(-a))"),
    claim(
        "poisson(a)",
        "a",
        "density_derivative",
        "(1/factorial(x-1) - a/factorial(x))*a^(x-1)/exp(a)",
    ),
    claim("s*poisson(a)", "s", "pathwise", "x/s"),
    claim("bernoulli(p)", "p", "weak", "1/(1 - p)", "dirac(1)", "bernoulli(p)"),
    claim(UNIFORM, "s", "weak", "1/s", "mixture([1/2, 1/2], [dirac(s), dirac(-s)])", UNIFORM),
    {"g": ["u1^(1/a) + u2 - m"], "over": ["u2"], "wrt": "a", "r": ["-u1^(1/a)*log(u1)/a^2"]},
]
WRONG = [
    claim("two_sided(m)", "m", "score", "1"),
    claim(EXPONENTIAL, "a", "score", "1/a - min(x, 1e5/a)"),
    claim(EXPONENTIAL, "a", "score", "(1/a - x)*(1 + exp(a*x - 150)/1e6)"),
    claim(EXPONENTIAL, "a", "score", "1/a - x + exp(-1e8*(x - 3.7)^2)"),
    claim(EXPONENTIAL, "a", "score", "1/a - x + (a > 1e9)*(s < 1e-9)"),
    claim(EXPONENTIAL, "a", "score", "1/a - x + (a == 2)"),
    claim(EXPONENTIAL, "a", "score", "1/a - 1 - sqrt(x^2 - 2*x + 1)"),
    claim(EXPONENTIAL, "a", "pathwise", "log(1 - min(u, 1 - 1e-30))/a^2"),
    claim(EXPONENTIAL, "", "quantile", "-log(1 - u)/a + (0.3 < u < 0.3001)/1e6"),
    claim("m + exponential(rate=1)", "m", "pathwise", "log(x^2)/log(x)/2"),
    claim("arch()*s", "s", "pathwise", "x/s + exp(-cos(pi*x/s))/1e6"),
    claim("arch()*s", "s", "pathwise", "x/s*(1 + exp(-1e3/s)/1e6)"),
    claim("poisson(a)", "a", "score", "x/a - 1 + (x == 37)"),
    claim(f"mixture([p, 1 - p], [dirac(0), {EXPONENTIAL}])", "p", "score", "-1/(1 - p)"),
    claim(UNIFORM, "s", "weak", "1/s", "dirac(s)", UNIFORM),
    claim("uniform(0, s)", "s", "weak", "1/s", "dirac(1.000001*s)", "uniform(0, s)"),
    claim(EXPONENTIAL, "a", "weak", "1/a", "exponential(rate=abs(a - 9) + a - 9)", EXPONENTIAL),
    {"g": ["a*u1"], "over": ["u1"], "wrt": "a", "d": "-(u1 < 1 - 1e-9)/a"},
]


@pytest.mark.parametrize("fields", RIGHT, ids=str)
def test_right_claims(fields):
    verdict = verdict_on(fields)
    assert verdict.verdict == "correct", verdict
    assert verdict.evidence.startswith("proved" if verdict.proved else "agreed numerically")


@pytest.mark.parametrize("fields", WRONG, ids=str)
def test_wrong_claims(fields):
    verdict = verdict_on(fields)
    assert verdict.verdict == "wrong", verdict
    assert verdict.counterexample.point


@pytest.mark.parametrize("fields", WRONG, ids=str)
def test_no_wrong_claim_can_be_proved(fields):
    stated = entry_of(fields).claim
    assert not prove(stated, {p.symbol: mp.mpf(0.4) for p in stated.symbols})


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        (claim(EXPONENTIAL, "a", "score", "1/a - x + (sin(x) > 0.999999)"), "not found"),
        (
            claim(
                "-exponential(rate=1) + m", "m", "density_derivative", "-exp(x - m)*(x > m - 1e17)"
            ),
            "could be compared",
        ),
        (claim(f"sin({EXPONENTIAL})", "a", "score", "x"), "cannot be cut"),
    ],
)
def test_what_cannot_be_settled_is_undecided(fields, reason):
    verdict = verdict_on(fields)
    assert verdict.verdict == "undecided"
    assert reason in verdict.reason


@pytest.mark.parametrize(
    ("fields", "diagnosis", "correct"),
    [
        (claim(EXPONENTIAL, "a", "pathwise", "-1.000001*x/a"), "factor 1000000/1000001", "-x/a"),
        (claim(EXPONENTIAL, "a", "pathwise", "x/a"), "the rate is read as a scale", "-x/a"),
        (claim(EXPONENTIAL, "", "quantile", "-log(u)/a"), "1 - u for u", "-log(1 - u)/a"),
        (
            claim("geometric(p)", "p", "score", "1/p - x/(1 - p)"),
            "starts at 0",
            "1/p - (x - 1)/(1 - p)",
        ),
        (claim("poisson(a)", "a", "pathwise", "x/a"), "no pathwise derivative", "none exists"),
        (claim("dirac(a)", "a", "weak", "1", "dirac(a)", "dirac(0)"), "atom moves", "none exists"),
        (
            claim("poisson(a*s)", "s", "weak", "1", "poisson(a*s) + 1", "poisson(a*s)"),
            "a factor a is missing from c",
            {"c": "a", "plus": "poisson(rate=a*s) + 1", "minus": "poisson(rate=a*s)"},
        ),
    ],
)
def test_diagnosis_and_correction(fields, diagnosis, correct):
    entry = verdict_on(fields, explain=True).to_dict()
    assert diagnosis in entry["diagnosis"]
    assert entry["correct"] == correct


def test_a_true_score_on_a_moving_support_comes_with_a_warning():
    moving = verdict_on(claim("uniform(0, s)", "s", "score", "-1/s"))
    assert moving.verdict == "correct"
    assert "biased" in moving.notes[0]
    assert not verdict_on(claim(EXPONENTIAL, "a", "score", "1/a - x")).notes


def test_rounding_never_convicts():
    """Phi is exactly 1 here at every precision tried, so one side of each pair comes out as 0."""
    density = sp.exp(-(X**2) / 2) / sp.sqrt(2 * sp.pi)
    for x in range(60, 160):
        point = {X: mp.mpf(x)}
        assert compare(1 - Phi(X), Phi(-X), point)[0] == Finding.UNRESOLVED
        assert compare(Less(Phi(X), 1), sp.S.One, point)[0] == Finding.UNRESOLVED
        assert compare(1 - Floor(Phi(X)), sp.S.One, point)[0] == Finding.UNRESOLVED
        assert compare(density, difference(Phi(X), X), point)[0] == Finding.UNRESOLVED


@pytest.mark.parametrize(
    ("chart", "total"),
    [
        (Chart((1 - X) ** sp.Rational(-99, 100), sp.S(0), sp.S(1)), 100),
        (Chart(sp.exp(-(10**6) * (X - 900) ** 2), -sp.oo, sp.oo), sp.sqrt(sp.pi) / 1000),
        (Chart(X**-2, sp.S(1), sp.oo, discrete=True), sp.pi**2 / 6),
    ],
)
def test_quadrature_of_poles_narrow_peaks_and_heavy_tails(chart, total):
    with mp.workdps(DIGITS):
        assert abs(chart.at({}).total / mp.mpf(sp.N(total, 40)) - 1) < 1e-21
