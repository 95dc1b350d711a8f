"""A family's Hessian, second pathwise derivative and Fisher information."""

from itertools import product

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats

import symgrad as sg
from tests.catalog_table import TABLE
from tests.exact_information import exact_information, information_error
from tests.support import at, import_file, run, run_json


def second_differences(function, point, step=2e-3):
    """Of fourth order. The two axes of the parameters come last."""
    point, steps = np.array(point, dtype=float), np.eye(len(point))

    def entry(h, k):
        return sum(a * b * function(*point + a * h + b * k) for a, b in product((1, -1), repeat=2))

    near, far = (
        np.array([[entry(size * h, size * k) for k in steps] for h in steps]) / (4 * size**2)
        for size in (step, 2 * step)
    )
    return np.moveaxis((4 * near - far) / 3, (0, 1), (-2, -1))


def quantiles(law, levels):
    """SciPy's, after a Newton step, since some are good to ten digits only."""
    x = law.ppf(levels)
    below = [integrate.quad(law.pdf, 0, end, epsabs=1e-14, epsrel=1e-13)[0] for end in x]
    return x + (levels - below) / law.pdf(x)


@pytest.mark.parametrize("name", ["normal", "gamma", "beta", "weibull", "poisson", "binomial"])
def test_the_information_has_a_closed_form_that_is_mpmaths(name):
    family, point = sg.load(name), TABLE[name].point
    names = [p for p in point if p != "n"]
    formulas = [[family.fisher(p, q) for q in names] for p in names]
    assert "fisher" not in sp.srepr(formulas)
    found = np.array([[at(formula, **point) for formula in row] for row in formulas])
    assert information_error(found, exact_information(name, point)) < 1e-8
    assert family.lambdify(order=2).fisher(**point) == pytest.approx(found, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cauchy", "laplace", "logarithmic"])
def test_a_numerical_information_is_mpmaths(name):
    point = TABLE[name].point
    found = sg.load(name).lambdify(order=2).fisher(**point)
    assert information_error(found, exact_information(name, point)) < 1e-8


@pytest.mark.parametrize(
    ("fields", "law"),
    [
        ({"pdf": "x^(a - 1)*exp(-x/b)/(gamma(a)*b^a)"}, lambda a, b: stats.gamma(a, scale=b)),
        ({"quantile": "b*(u/(1 - u))^(1/a)"}, lambda a, b: stats.fisk(a, scale=b)),
        pytest.param(
            {"pdf": "x^(a - 1)*exp(-b*(x + 1/x)/2)", "normalize": True},
            stats.geninvgauss,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_matrices_are_differences_of_scipys_functions(fields, law):
    family = sg.Distribution("own", {"a": "positive", "b": "positive"}, ("0", "oo"), **fields)
    module, point, levels = family.lambdify(order=2), (2.3, 1.4), np.array([0.02, 0.4, 0.97])
    x, given = quantiles(law(*point), levels), dict(zip("ab", point, strict=True))
    hessian = second_differences(lambda *p: law(*p).logpdf(x), point)
    assert module.hessian(x, **given) == pytest.approx(hessian, abs=1e-7)
    curvature = second_differences(lambda *p: quantiles(law(*p), levels), point)
    assert module.second_pathwise(x, **given) == pytest.approx(curvature, rel=1e-6, abs=1e-6)
    assert at(family.hessian("b", "a"), x=x[1], **given) == pytest.approx(
        hessian[1, 0, 1], abs=1e-7
    )
    formula = family.second_pathwise("a", "a")
    assert at(formula, x=x[1], **given) == pytest.approx(curvature[1, 0, 0], abs=1e-6)

    def weighted(y):
        return (
            -second_differences(lambda *p: law(*p).logpdf(y), point)
            * law(*point).pdf(y)[:, None, None]
        )

    logs = np.linspace(-20, 20, 801)  # The trapezoid rule is all but exact in the logarithm.
    y = np.exp(logs)[law(*point).pdf(np.exp(logs)) > 1e-30]
    information = np.einsum("k,kij", y, weighted(y)) * (logs[1] - logs[0])
    assert module.fisher(**given) == pytest.approx(information, abs=1e-5)


def test_the_matrices_broadcast():
    module = sg.load("normal").lambdify(order=2)
    assert module.hessian(np.zeros(3), mu=0, sigma=[[1], [2]]).shape == (2, 3, 2, 2)
    assert module.fisher(mu=0, sigma=[1, 2])[1].tolist() == [[0.25, 0], [0, 0.5]]
    assert not hasattr(sg.load("normal").lambdify(), "fisher")


def test_a_moving_jump_leaves_no_information():
    pareto = sg.load("pareto")
    with pytest.raises(sg.NotApplicableError, match="differs from minus the mean of the Hessian"):
        pareto.fisher("scale", "shape")
    with pytest.warns(UserWarning, match="moves with scale"):
        matrix = pareto.lambdify(order=2).fisher(shape=2.0, scale=1.0)
    assert matrix[0, 0] == 0.25 and np.isnan(matrix.ravel()[1:]).all()


def test_a_moving_end_gives_what_is_true_at_each_shape():
    parameters = {"m": "real", "a": "positive"}
    shifted = sg.Distribution(
        "shifted", parameters, ("m", "oo"), pdf="(x - m)^(a - 1)*exp(m - x)/gamma(a)"
    )
    fisher = shifted.lambdify(order=2).fisher
    for a in (2.01, 5.0):
        expected = [[1 / (a - 2), 1 / (a - 1)], [1 / (a - 1), special.polygamma(1, a)]]
        assert fisher(m=3.0, a=a) == pytest.approx(np.array(expected), rel=1e-8)
    for a in (1.5, 2.0):
        with pytest.warns(UserWarning, match="infinite"):
            assert fisher(m=3.0, a=a)[0, 0] == np.inf
    with pytest.warns(UserWarning, match="two usual formulas differ"):
        assert np.isnan(fisher(m=3.0, a=1.0)[0, 0])


def test_an_end_at_infinity_is_no_jump():
    """At the shape 0, the generalised Pareto law has the information [[1, 1], [1, 2]]."""
    law = "generalized_pareto(0, s, k)"
    module = sg.Distribution("tail", {"s": "positive", "k": "real"}, law=law).lambdify(order=2)
    np.testing.assert_allclose(module.fisher(s=1.0, k=0.0), [[1, 1], [1, 2]], rtol=1e-7)


def test_a_polygamma_of_a_reciprocal_does_not_stall():
    density = "b/(2*gamma(1/b))*exp(-abs(x - m)^b)"
    module = sg.Distribution("power", {"m": "real", "b": "positive"}, pdf=density).lambdify(order=2)
    assert module.fisher(m=0.3, b=2.0)[0, 0] == pytest.approx(2)  # A normal of variance 1/2.


def test_the_information_of_a_law_with_an_atom():
    law = "mixture([p, 1 - p], [dirac(0), exponential(rate=r)])"
    inflated = sg.Distribution("inflated", {"p": "unit", "r": "positive"}, law=law)
    found = inflated.lambdify(order=2).fisher(p=0.2, r=2.0)
    assert found == pytest.approx(np.array([[1 / 0.16, 0], [0, 0.8 / 4]]))


def test_the_commands(tmp_path):
    rows = run_json("derive", "poisson", "--order", 2)["distributions"]["poisson"]
    assert rows["second_derivatives"]["rate"]["rate"]["fisher"]["formula"] == "1/rate"
    assert run("generate", "poisson", "--order", 2, "-o", tmp_path).exit_code == 0
    assert import_file(tmp_path / "poisson.py").hessian(3, rate=2.0).tolist() == [[-0.75]]
    checks = run_json("verify", "exponential", "--order", 2)["distributions"]["exponential"][
        "checks"
    ]
    assert {"hessian", "second pathwise", "fisher"} <= {c["check"] for c in checks if c["applies"]}
    assert run("derive", "poisson", "--order", 3).exit_code == 2
    with pytest.raises(sg.InputError, match="order must be 1 or 2"):
        sg.load("poisson").lambdify(order=3)


def test_verify_sees_a_wrong_matrix(monkeypatch):
    family = sg.Distribution("planted", {"r": "positive"}, ("0", "oo"), cdf="1 - exp(-r*x^2)")
    module = family.lambdify(order=2)
    for name in ("hessian", "second_pathwise", "fisher"):
        right = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *x, right=right, **p: 1.001 * right(*x, **p))
    checks = family.verify({"r": 1.5}, samples=1000, order=2).to_dict()["checks"]
    wrong = {check["check"] for check in checks if check["verdict"] == "WRONG"}
    assert wrong == {"hessian", "second pathwise", "fisher"}
