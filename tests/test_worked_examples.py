"""The worked pages run, and give the exact values that they state."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from tests.manual import console_of, run_examples, text_of
from tests.support import Z_LIMIT, assert_unbiased, run, run_json


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def barrier_price(spot=100.0, sigma=0.2, barrier=90.0):
    """Backward induction on the log-price, from Black and Scholes's price of the last month."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    logs, spread = np.log(barrier) + 0.9 * (nodes + 1), sigma / np.sqrt(12)
    d = (logs - np.log(100)) / spread + spread / 2
    value = np.exp(logs) * stats.norm.cdf(d) - 100 * stats.norm.cdf(d - spread)
    for starts in [logs[:, None]] * 10 + [np.log(spot)]:
        value = stats.norm.pdf(logs, starts - spread**2 / 2, spread) @ (0.9 * weights * value)
    return value


def daily_cost(reorder=10.0, target=40.0):
    """A cycle has one day at the target, and then days at the rate 1/10 for each unit of stock."""

    def day(level):
        return level - 10 + 100 * np.exp(-level / 10)

    cycle = 50 + day(target) + integrate.quad(day, reorder, target)[0] / 10
    return cycle / (1 + (target - reorder) / 10)


def slope(function, name, at):
    return (function(**{name: at * 1.0001}) - function(**{name: at * 0.9999})) / (0.0002 * at)


def assert_stated(page, exact):
    assert f"{exact:.3g}".replace("-", "−") in text_of(page)


def test_greeks():
    price = run_examples("worked-greeks")["greeks"]["outputs"]["price"]
    assert_unbiased(price, barrier_price())
    assert_stated("worked-greeks", barrier_price())
    for name, at in {"spot": 100, "sigma": 0.2, "barrier": 90}.items():
        assert_unbiased(price["gradient"][name], slope(barrier_price, name, at))
        assert_stated("worked-greeks", slope(barrier_price, name, at))


@pytest.mark.slow
def test_gamma():
    run_examples("worked-greeks")
    found = run_json(*console_of("worked-greeks")[0])["outputs"]["price"]["hessian"]["spot"]["spot"]
    exact = (barrier_price(100.1) - 2 * barrier_price() + barrier_price(99.9)) / 0.01
    assert abs(found["value"] - exact) < Z_LIMIT * found["stderr"] < exact / 4
    assert_stated("worked-greeks", exact)


@pytest.mark.slow
def test_inventory():
    daily = run_examples("worked-inventory")["slopes"]["outputs"]["daily"]
    assert_unbiased(daily, daily_cost())
    assert_stated("worked-inventory", daily_cost())
    for name, at in {"reorder": 10, "target": 40}.items():
        found, exact = daily["gradient"][name], slope(daily_cost, name, at)
        assert abs(found["value"] - exact) < Z_LIMIT * found["stderr"] < 0.025
        assert_stated("worked-inventory", exact)
    best = optimize.minimize_scalar(daily_cost, bounds=(0, 20)).x
    found = run_json(*console_of("worked-inventory")[0])["parameters"]["reorder"]
    assert found == pytest.approx(best, rel=0.03)
    assert_stated("worked-inventory", best)


def test_table():
    run_examples("worked-table")
    arguments, shown = console_of("worked-table")
    result = run(*arguments)
    assert result.exit_code == 1 and set(shown) <= set(result.output.splitlines())


@pytest.mark.slow
def test_pytorch():
    pytest.importorskip("torch")
    assert run_examples("worked-pytorch")["logs"].exp().tolist() == pytest.approx([1, 6], rel=0.03)
