import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp

from symgrad import InputError
from symgrad.families.declare.parameters import probe, read_parameters
from symgrad.formula.algebra.budget import OutOfTime, attempt, budget, time_limit
from symgrad.formula.algebra.limits import limit
from tests.support import run_python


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


_NESTED_EXPIRIES = """
import sympy as sp
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.tidy import tidy

x = sp.Symbol("x", positive=True)

def work():
    while True:
        tidy((x**2 - 1) / (x + 1))
        for _ in range(100):  # tidy remembers its own attempts.
            attempt(int)

assert all(attempt(work, 0.01) is None for _ in range({rounds}))
"""


@pytest.mark.parametrize("rounds", [300, pytest.param(5000, marks=pytest.mark.slow)])
def test_budgets_that_expire_around_others_never_hang(rounds):
    run_python(_NESTED_EXPIRIES.format(rounds=rounds))


_FINALIZERS = """
import gc, sys, threading, time
from symgrad.formula.algebra.budget import attempt

class Cycle:
    alive = False

    def __init__(self):
        self.itself, Cycle.alive = self, True

    def __del__(self):
        Cycle.alive = False
        if threading.current_thread() is not threading.main_thread():
            time.sleep(1e-4)  # It lets the worker run on, as freeing a tensor does.

def descend(depth):
    return descend(depth - 1) if depth else Cycle.alive or Cycle()

def endless():
    while True:
        for depth in range(0, 400, 37):
            descend(depth)

gc.set_threshold(20)
sys.setswitchinterval(1e-5)
assert all(attempt(endless, 0.002) is None for _ in range(40))
assert gc.isenabled()
"""


def test_garbage_that_the_watching_thread_collects_crashes_nothing():
    run_python(_FINALIZERS)


@pytest.mark.parametrize("clock", ["the thread's", "the process's"])
def test_a_busy_thread_uses_up_no_budget(clock, monkeypatch):
    if clock == "the process's":  # All that macOS and Windows give.
        monkeypatch.delattr(time, "pthread_getcpuclockid", raising=False)
    finished = threading.Event()

    def spin():
        while not finished.is_set():
            sum(range(1000))

    def idle():
        for _ in range(100):
            time.sleep(0.005)
        return "done"

    with ThreadPoolExecutor(1) as pool:
        pool.submit(spin)
        try:
            assert attempt(idle, 0.1) == "done"
        finally:
            finished.set()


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
