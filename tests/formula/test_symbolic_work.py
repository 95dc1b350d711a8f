from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp

from symgrad import InputError
from symgrad.families.declare.parameters import probe, read_parameters
from symgrad.formula.algebra.budget import OutOfTime, attempt, budget, time_limit
from symgrad.formula.algebra.limits import limit


def forever():
    while True:
        try:
            sum(range(1000))
        except Exception:
            continue


def test_a_budget_stops_endless_work_in_any_thread():
    assert attempt(forever, 0.1) is None
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(attempt, forever, 0.1).result() is None


def test_an_outer_budget_passes_through_an_inner_attempt():
    with pytest.raises(OutOfTime), budget(0.1):
        attempt(forever, 1000)


def test_work_with_no_fallback_ends_in_a_message():
    with pytest.raises(InputError, match="Simplify"), time_limit(0.1, "working"):
        forever()


def test_limits_on_which_sympy_fails():
    parameters = read_parameters({"k": "positive", "s": "positive"})
    k, s = (parameter.symbol for parameter in parameters)
    x, domain = sp.Symbol("x", real=True), probe(parameters)
    weibull = k / s * (x / s) ** (k - 1) * sp.exp(-((x / s) ** k))
    assert limit(weibull, x, sp.oo, -1, domain) == 0
    at_zero = limit(x ** (k - 1) * sp.exp(-x), x, sp.S.Zero, 1, domain)
    assert [at_zero.subs(k, shape) for shape in (1, 2)] == [1, 0]
    assert limit(sp.sin(1 / x), x, sp.S.Zero, 1, domain) is None
