"""Formulas as users have them: in LaTeX, or in another language's spelling."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symgrad as sg
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.syntax.build import parse
from tests.support import Z_LIMIT, expected

VALUES = {"x": 0.7, "a": 1.3, "b": 2.1, "n": 5.0, "mu": 0.4, "sigma_1": 1.9, "x_m": 0.3}
VALUES |= {"beta": 1.7, "lam": 0.6, "c1": 2.6, "theta_hat": 3.1}
NAMES = {name: sp.Symbol(name, real=True) for name in VALUES}
x, a, b, n, mu, sigma_1, x_m, beta, lam, c1, theta_hat = VALUES.values()


def value_of(text):
    point = {NAMES[name]: mpmath.mpf(value) for name, value in VALUES.items()}
    return float(evaluate(parse(text, NAMES, "x"), point))


@pytest.mark.parametrize("case", expected("typed")["formulas"], ids=lambda case: case["typed"])
def test_the_examples_give_their_plain_forms_values(case):
    def family(formula):
        return sg.Distribution("f", case["parameters"], case["support"], **{case["key"]: formula})

    if case["plain"] is None:
        with pytest.raises(sg.InputError, match=r"ambiguous.*x\^2/\(2\*s\^2\).*\(-x\^2/2\)\*s\^2"):
            family(case["typed"])
        return
    given = {name: 1.3 + 0.4 * k for k, name in enumerate(case["parameters"])}
    given = {name.replace("lambda", "lambda_"): value for name, value in given.items()}
    typed, plain = (family(case[key]).lambdify() for key in ("typed", "plain"))
    points = plain.quantile(np.array([0.1, 0.5, 0.9]), **given)
    for name in ("cdf", "pmf" if case["key"] == "pmf" else "pdf"):
        found, right = (getattr(module, name)(points, **given) for module in (typed, plain))
        np.testing.assert_allclose(found, right, rtol=1e-10)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (r"\[ f_X(t \mid a) = at^2 e^{-t}. \]", a * x * x * math.exp(-x)),
        (r"\begin{align} P(X = k) &= a^k \\ &\quad + b \label{eq:1} \end{align}", a**x + b),
        (r"\frac12 x + \frac ab + {a \over b + 1}", x / 2 + a / b + a / (b + 1)),
        (r"\sigma^2_1 x_m c_1 \hat\theta", sigma_1**2 * x_m * c1 * theta_hat),
        (r"2\mathrm{lam}\,x^2a + lam x\cdot 2", 2 * lam * x * x * a + lam * x * 2),
        (r"\sqrt[3]{x}\sqrt2 a", x ** (1 / 3) * 2**0.5 * a),
        (r"a/b \cdot x/2/n", a / b * x / 2 / n),
        (r"-x^2 + a \times -b", -(x**2) - a * b),
        (r"\sin 2x \cos^2 a \ln b^2", math.sin(2 * x) * math.cos(a) ** 2 * math.log(b * b)),
        (r"\tan^{-1} x + \log_2(a) + \ln(b)^2", math.atan(x) + math.log2(a) + math.log(b) ** 2),
        (r"\exp\{-x\}\exp[a] cosh(b)", math.exp(a - x) * math.cosh(b)),
        (r"||x - a| - b| + \big|a - b\big| \left|\mu\right|", abs(abs(x - a) - b) + (b - a) * mu),
        (r"\lfloor b \rfloor + \lceil a \rceil + (x - a)^+ + (b - a)_{+}", 4 + b - a),
        (r"\binom{n}{2} + {n \choose 3} + 2n!", 260),
        (r"\beta(x - a) + \beta(a, b)", beta * (x - a) + special.beta(a, b)),
        (r"\gamma(a, x) + 2\Gamma(a, x)", special.gamma(a) * (2 - special.gammainc(a, x))),
        (
            r"I_x(a, b) + I_0(x) K_{a}(b)",
            special.betainc(a, b, x) + special.i0(x) * special.kv(a, b),
        ),
        (r"\phi(x)\Phi^{-1}(\mu)", stats.norm.pdf(x) * stats.norm.ppf(mu)),
        (r"\psi(a) + \psi^{(2)}(b)", special.digamma(a) + special.polygamma(2, b)),
        (r"\zeta(b) W_0(x) E_1(a)", special.zeta(b) * special.lambertw(x).real * special.exp1(a)),
        (
            r"{}_2F_1(a, b; n; \mu)\,{}_{1}F_{1}(a; b; x)",
            special.hyp2f1(a, b, n, mu) * special.hyp1f1(a, b, x),
        ),
        (r"a\mathbb{1}_{\{x > 0\}}(x) + b 1_{[1, \infty)}(x) + nI(x \le a)", a + n),
        (r"\max\{a, b\} + \min(x, 0.5)", b + 0.5),
        (r"\begin{cases} a, & \text{if $x < 0$} \\ b & x \in [0, 1), a > 1 \end{cases}", b),
        (r"\left\{\begin{array}{ll} a & x > 1 \\ b & \text{else.} \end{array}\right.", b),
        (
            r"{\displaystyle f(x)={\frac {a}{b}}\,{\textrm {erfc}}\left(x\right),}",
            a / b * special.erfc(x),
        ),
        (r"\begin{cases}a&{\text{if }}x != 0\\b&{\text{Otherwise}}\end{cases}", a),
        (r"\Pr(X{=}k)=\mathrm {B} (k;a,b)", special.beta(a, b) * special.betainc(a, b, x)),
        (r"x\,_{1}F_{1}(a;b;x)\;a", x * a * special.hyp1f1(a, b, x)),
        ("(x > 0).float()*S(1)/2 + (Eq(x, 0) | (a > 1))", 1.5),
        (r"$μx² − β$", mu * x * x - beta),
        (
            "np.power(x, a)*np.pi + math.e + math.log(a, b)",
            x**a * math.pi + math.e + math.log(a, b),
        ),
        ("np.where((x > 0) & ~(a > b), np.clip(b, 0, 1), 9)", 1),
        ("special.comb(-2, 2) + special.comb(2.5, 3) + special.comb(n, 2)", 10),
        ("np.clip(x, 1, None) + np.clip(b, None, 2) + np.clip(a, a_min=None, a_max=9)", 3 + a),
        ("(-a*x).exp()*x.pow(2) + torch.clamp(mu, min=1)", math.exp(-a * x) * x * x + 1),
        ("jax.scipy.special.betaln(a, b) + jnp.hypot(3, 4)", special.betaln(a, b) + 5),
        ("besselK(x, a)*choose(n, 2)*pmax(a, b)", special.kv(a, x) * 10 * b),
        ("pnorm(x, sd=a) + dnorm(x, mu, b)", stats.norm.cdf(x, 0, a) + stats.norm.pdf(x, mu, b)),
        (
            "stats.norm.sf(x, mu, a) + norm.logpdf(x, scale=b)",
            stats.norm.sf(x, mu, a) + stats.norm.logpdf(x, 0, b),
        ),
        ("Piecewise((a, And(x > 1, b > 1)), (Rational(1, 4), True))*Abs(-b)", b / 4),
    ],
)
def test_a_pasted_formula_has_its_value(text, value):
    assert value_of(text) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        *(r"$1/2x$ $a/b\,x$ \ln{a}/2b $x^23$ \sqrt23 2\frac{1}{2} $2e-3$ $1\,000$ $x2$".split()),
        *(r"\ln(x-a)^2 {2x}^2 {a+b}x -{a+b} $|a|b|x|$ \log^{-1}(x) $x^a!$ $a[x]$".split()),
        *(r"$x!=0$ \ln(\frac{x}{a})^2 \exp(x-a)^2 \sin{2}x".split()),
        *(r"\Gamma^{(2)}(x) 2{\frac12} $√2x$".split()),
        r"$a - \\ - x$",
        r"\begin{cases} 0 & x < 0, x > a \\ 1 & \text{else} \end{cases}",
        r"\begin{cases} 1 & 0 < x, b \le 1 \\ 0 & \text{else} \end{cases}",
        "np.where(x > 0, (x > 1) + (x > 0), 0)",
        r"\ln x a",
        r"\ln x / 2",
        r"\cos a x",
        "np.max(x, 0)",
        "np.exp(x[1])",
    ],
)
def test_what_has_two_readings_is_refused(text):
    with pytest.raises(sg.InputError, match="ambiguous"):
        value_of(text)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("Exp[-a x]", r"Mathematica.*exp\(\.\.\.\)"),
        ("Sqrt[x]", "Mathematica"),
        ("np.where((x > 1)^(x > 0), 1, 0)", "exclusive or"),
        ("pexp(x, a)", 'CDF.*law = "exponential'),
        ("scipy.stats.gamma.pdf(x, a)", "Write that formula out"),
        ("2|x|+1", r"abs\(x\)"),
        ("log(0,5*x)", "point, not a comma"),
        ("np.random.rand(3)", "unknown name or module"),
        (r"e^{-x} \quad x > 0", "support"),
        (r"{\displaystyle e^{-x} \; x > 0}", "support"),
        (r"1 - e^{-x} \qquad (3)", "number follows"),
        (r"1 - e^{-x} \; (x \ge 0)", "support"),
        (r"\begin{cases} a & x > 0 \ a > 0 \end{cases}", "condition"),
        (r"{\displaystyle \Phi(x) + 0 = \frac{1}{2}}", "left-hand side"),
        (r"\frac{x}", "the formula ends"),
        ("np.log(x, a)", "base="),
        (r"ae^{-ax}, x > 0", "support"),
        (r"f(x) = a = \frac{2a}{2}", "second '='"),
        (r"1 - F(x) = e^{-x}", "left-hand side"),
        (r"f(t) = e^{-t} x", "the variable is t"),
        (r"\int_0^x t\,dt", r"\\int cannot be read"),
        (r"a\,yx", "unknown name 'yx'"),
        (r"P(X > x) = e^{-x}", "upper tail"),
        (r"x^{0,5}", "decimals with a point"),
        ("\frac{a}{b}", "raw string"),
        ("\\frac{a}{\nu}", "raw string"),
        ("\\sqrt{" * 60 + "x" + "}" * 60, "nested"),
        ("$" + "x+" * 6000 + "x$", "limit"),
        ("$10^{10^{10}}$", "limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_refusal_helps(text, hint):
    with pytest.raises(sg.InputError, match=hint):
        value_of(text)


def test_the_declared_names_decide_how_letters_group():
    p, q, both, e = symbols = sp.symbols("p q pq e")
    assert parse("$pq$", {"p": p, "q": q}) == p * q
    assert parse("$pq$", {"p": p, "pq": both}) == both
    assert parse(r"e^p \mathrm{e}^p", {"p": p, "e": e}) == e**p * sp.exp(p)
    with pytest.raises(sg.InputError, match="ambiguous"):
        parse("$pq$", {symbol.name: symbol for symbol in symbols})


def test_a_declared_name_keeps_its_meaning():
    pi, true = sp.symbols("pi TRUE")
    assert parse("np.pi*pi*TRUE", {"pi": pi, "TRUE": true}) == sp.pi * pi * true
    with pytest.raises(sg.InputError, match="not a function"):
        parse("k1(1 + pi)", {"pi": pi, "k1": true})
    with pytest.raises(sg.InputError, match="ambiguous"):
        parse(r"\phi(2\pi)", {"phi": true})
    logit = sg.Distribution("logit", {"a": "real"}, quantile="a + log(u/(1 - u))")
    model = sg.Model({"t": 1}, {"X": "logit(t)"}, {"y": "X"}, distributions=[logit])
    assert model.estimate(samples=100, method="ipa")["outputs"]["y"]["gradient"]["t"]["value"] == 1


def test_a_pmf_keeps_only_the_tests_that_can_fail_on_its_support():
    domains = {"n": "count", "p": [0, 1]}
    pasted = sg.Distribution("b", domains, pmf="comb(n, x)*p^x*(1 - p)^(n - x)", support=[0, "n"])
    assert pasted.pmf == sg.load("binomial").pmf
    cut = sg.Distribution("g", {"p": [0, 1]}, pmf="(x > 0)*p*(1 - p)^(x - 1)", support=[0, "oo"])
    assert cut.lambdify().pmf([0, 1], p=0.25) == pytest.approx([0, 0.25])


def test_a_model_in_latex_is_estimated_and_verified():
    inputs = {"Z": r"\mathrm{normal}(\mu, 2\sigma)", "V": "np.exp(normal(0, 1))"}
    outputs = {"y": r"\mathbb{1}\{\sigma Z \le 1\} + \mu\sqrt{V}"}
    model = sg.Model({"mu": 0.3, "sigma": 0.5}, inputs, outputs)
    found = model.estimate(samples=100_000)["outputs"]["y"]["gradient"]["mu"]
    exact = math.exp(1 / 8) - stats.norm.pdf(1.7)
    assert abs(found["value"] - exact) < Z_LIMIT * found["stderr"] < 0.05 * exact
    assert model.verify(samples=20_000).passed
