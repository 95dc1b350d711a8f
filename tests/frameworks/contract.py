"""One contract for every family, in both frameworks and both floating types."""

import pytest

import symgrad as sg
from symgrad.checking.verify.exported import TOLERANCES, ExportTrial
from symgrad.families import catalog
from symgrad.families.complete.oracle import quietly
from tests.frameworks.extremes import extreme_points
from tests.support import EXAMPLES

COMBINED = {
    "truncated": ({"mu": "real", "a": "real"}, "truncated(normal(mu, 1), low=a)"),
    "mixture": ({"w": "unit", "m": "real"}, "mixture([w, 1 - w], [normal(m, 1), normal(0, 2)])"),
    "censored": ({"r": "positive"}, "min(exponential(rate=r), 1)"),
}
FILES = {f"examples/{path.stem}": path for path in sorted((EXAMPLES / "families").glob("*.toml"))}
FAMILIES = [*catalog.entries(), *FILES, *COMBINED]
# One of each kind of route, support and law. The others are left to the sweep.
IN_CI = {
    *"normal gamma beta weibull student_t cauchy gev uniform triangular inverse_gaussian".split(),
    *"poisson binomial negative_binomial yule_simon dirac examples/failures".split(),
    *COMBINED,
}


def as_cases(names):
    return [pytest.param(name, marks=() if name in IN_CI else pytest.mark.sweep) for name in names]


def family_named(name):
    if name in COMBINED:
        return sg.Distribution(name, COMBINED[name][0], law=COMBINED[name][1])
    return sg.load(FILES.get(name, name))


def broken_checks(name, target):
    derivation, broken = family_named(name)._derivation, []
    family = derivation.family
    ordinary = [float(family.shape.domain.points[0][symbol]) for symbol in family.symbols]
    for dtype in TOLERANCES:
        for values in (ordinary, *extreme_points(family, dtype)):
            samples = 20_000 if values is ordinary else 9
            with quietly():
                checks = list(ExportTrial(derivation, target, dtype, values).checks(samples, 0))
            assert len(checks) >= 3
            broken += [(values, c.name, c.parameter, c.error) for c in checks if not c.passed]
    return broken
