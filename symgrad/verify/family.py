"""Check a family's generated module, and the formulas shown for it, against the reference."""

from collections.abc import Sequence
from dataclasses import replace

import mpmath as mp

from symgrad.derive.family import Derivation, derive_family
from symgrad.distributions.family import Kind
from symgrad.distributions.oracle import quietly
from symgrad.distributions.parameters import describe_point
from symgrad.formula.precise import Point
from symgrad.verify.atoms import AtomTrial
from symgrad.verify.checks import Verification, worst_of
from symgrad.verify.reference import DIGITS
from symgrad.verify.trial import Trial, keywords_of

__all__ = ["POINTS", "SAMPLES", "keywords_of", "verify_family"]

SAMPLES = 200_000
POINTS = 3


def verify_family(
    derivation: Derivation,
    points: Sequence[Point] | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
) -> Verification:
    family = derivation.family
    points = points or family.shape.domain.points[:POINTS]
    checks = []
    with mp.workdps(DIGITS), quietly():
        for number, point in enumerate(points):
            kind = AtomTrial if family.kind == Kind.MIXED else Trial
            trial = kind(derivation, point, samples, seed * len(points) + number)
            found = trial.point_mass() if family.kind == Kind.POINT else trial.checks()
            checks += [replace(check, at=describe_point(point)) for check in found]
    if family.spread:
        rest = verify_family(derive_family(family.spread.declaration), points, samples, seed)
        checks += [replace(check, name=f"{check.name}, without atoms") for check in rest.checks]
    return worst_of(family.name, checks, [describe_point(point) for point in points])
