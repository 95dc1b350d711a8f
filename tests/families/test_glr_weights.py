import mpmath as mp
import pytest
import sympy as sp

import symgrad as sg
from tests.support import at

u, y, theta, z = sp.symbols("u y theta z")
POINT = {"u": 0.3, "y": 1.7, "theta": 0.6}


def test_clayton():
    weights = sg.glr_weights((1 - sp.log(u) / y) ** (-1 / theta), over=[u], wrt=theta)
    s = 1 - sp.log(u) / y
    assert at(weights.r[0], **POINT) == pytest.approx(at(u * y * s * sp.log(s) / theta, **POINT))
    assert at(weights.d, **POINT) == pytest.approx(
        at((1 + (1 - s * y) * sp.log(s)) / theta, **POINT)
    )
    assert weights.limits == ((0, 0),)


def test_ali_mikhail_haq():
    weights = sg.glr_weights(["(1 - theta)/(u^(-1/y) - theta)"], over=["u"], wrt="theta")
    r = -u * y * (1 - u ** (1 / y)) / (1 - theta)
    assert at(weights.r[0], **POINT) == pytest.approx(at(r, **POINT))
    assert at(weights.d, **POINT) == pytest.approx(at(-r.diff(u), **POINT))
    assert weights.limits == ((0, 0),)


def test_activity_network_in_the_callers_symbols():
    us, rates = sp.symbols("u1:7", positive=True), sp.symbols("l1:7")
    times = [-sp.log(v) / rate for v, rate in zip(us, rates, strict=True)]
    g = [sum(times[k] for k in path) - z for path in ((0, 3, 5), (1, 4, 5), (0, 2, 4, 5))]
    weights = sg.glr_weights(g, over=us[:3], wrt=z)
    assert weights.r == (rates[0] * us[0], rates[1] * us[1], 0)
    assert weights.d == -rates[0] - rates[1]
    assert weights.limits == ((0, rates[0]), (0, rates[1]), (0, 0))
    assert weights.J[2, 0] == -1 / (rates[0] * us[0])


def test_a_full_jacobian_against_numerical_differences():
    weights = sg.glr_weights(["exp(t*a) + b^2", "a*b - t*log(b)"], over=["a", "b"], wrt="t")

    def r(a, b, t=0.7):
        jacobian = mp.matrix([[t * mp.exp(t * a), 2 * b], [b, a - t / b]])
        return mp.lu_solve(jacobian, mp.matrix([a * mp.exp(t * a), -mp.log(b)]))

    d = -mp.diff(lambda a: r(a, 0.4)[0], 0.3) - mp.diff(lambda b: r(0.3, b)[1], 0.4)
    assert at(weights.r[1], a=0.3, b=0.4, t=0.7) == pytest.approx(float(r(0.3, 0.4)[1]))
    assert at(weights.d, a=0.3, b=0.4, t=0.7) == pytest.approx(float(d))


def test_a_symbol_is_matched_by_name_whatever_its_assumptions():
    weights = sg.glr_weights([theta * u], over=[u], wrt=sp.Symbol("theta", positive=True))
    assert weights.d == -1 / theta


def test_a_singular_jacobian_is_refused():
    with pytest.raises(sg.NotApplicableError, match="singular"):
        sg.glr_weights(["a + b - t", "2*a + 2*b"], over=["a", "b"], wrt="t")
