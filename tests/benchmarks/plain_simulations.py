"""The values of four jobs in plain NumPy, as a yardstick for how a run's time grows with size."""

import numpy as np
from scipy import special

from tests.jobs import patients

BATCH = 2048


def basket(factor, rng):
    count = 50 * factor
    mixing = np.linalg.cholesky(0.3 + 0.7 * np.eye(count)).T
    spot, vol = np.linspace(80, 120, count), np.linspace(0.15, 0.4, count)

    def batch():
        prices = spot * np.exp(vol * (rng.standard_normal((BATCH, count)) @ mixing) - vol**2 / 2)
        return np.maximum(prices.mean(axis=1) - 100, 0)

    return batch


def tranche(factor, rng):
    thresholds = special.ndtri(np.linspace(0.01, 0.1, 125 * factor))

    def batch():
        market, own = (rng.standard_normal((BATCH, count)) for count in (1, thresholds.size))
        loss = 0.6 * np.mean(0.3**0.5 * market + 0.7**0.5 * own < thresholds, axis=1)
        return np.clip(loss - 0.03, 0, 0.04) / 0.04

    return batch


def term_structure(factor, rng):
    vols = np.linspace(0.3, 0.2, 120 * factor) / np.sqrt(120 * factor)

    def batch():
        price, total = 100.0, 0.0
        for vol in vols:
            price = price * np.exp(vol * rng.standard_normal(BATCH) - vol**2 / 2)
            total = total + price
        return np.maximum(total / vols.size - 100, 0)

    return batch


def logistic_regression(factor, rng):
    features, outcomes = patients()
    features, outcomes = np.tile(features, (factor, 1)), np.tile(outcomes, factor)

    def batch():
        weights = rng.normal(0, 0.2, (BATCH, features.shape[1]))
        odds = weights @ features.T
        return odds @ outcomes - np.log1p(np.exp(odds)).sum(axis=1) - (weights**2).sum(axis=1) / 2

    return batch


def plain_simulation(name, factor, samples):
    """A function that gives the job's mean, at that many times its size."""
    jobs = {job.__name__: job for job in (basket, tranche, term_structure, logistic_regression)}
    batch = jobs[name](factor, np.random.default_rng(0))
    return lambda: np.mean([batch().mean() for _ in range(samples // BATCH)])
