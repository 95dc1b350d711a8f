"""Check a family's generated module, and the formulas shown for it, against the reference."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from symgrad.checking.reference.declared_law import FORMULA_DIGITS
from symgrad.checking.verify.atoms import AtomTrial
from symgrad.checking.verify.checks import FAMILY_SAMPLES, Check, Verification, worst_of
from symgrad.checking.verify.exported import exported_checks
from symgrad.checking.verify.failures import recording_failures
from symgrad.checking.verify.second_family import SecondOrderTrial
from symgrad.checking.verify.trial import FamilyTrial
from symgrad.checking.verify.written_family import written_checks
from symgrad.emit.frameworks.modules import checked_target, require_extra
from symgrad.errors import InputError
from symgrad.families.complete.oracle import quietly
from symgrad.families.declare.declaration import Declaration
from symgrad.families.declare.parameters import describe_point
from symgrad.families.derive.family import Derivation, derive_family
from symgrad.families.family import Kind
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.run.compiled import own_errors
from symgrad.runtime.simulation.moments import whole_number

POINTS = 3


def verify_family(
    derivation: Derivation,
    points: Sequence[Point] | None = None,
    samples: int = FAMILY_SAMPLES,
    seed: int = 0,
    declaration: Declaration | None = None,
    target: str = "numpy",
    order: int = 1,
) -> Verification:
    """`declaration` is the user's own, with its text. Equal ones share one derivation."""
    with own_errors():
        samples, seed = whole_number("samples", samples, 2), whole_number("seed", seed, 0)
    if checked_target(target) != "numpy":
        require_extra(target)
    family = derivation.family
    points = points or family.shape.domain.points[:POINTS]
    checks: list[Check] = []
    for number, point in enumerate(points):
        _check_conditions(family.declaration, point)
        found: list[Check] = []
        with mp.workdps(FORMULA_DIGITS), quietly(), recording_failures("the module", found.append):
            own_seed = seed * len(points) + number
            # One at a time, so that those made before an error are kept.
            for check in _checks_at(derivation, point, samples, own_seed, declaration, order):
                found.append(check)
            if target != "numpy":
                values = [float(point[symbol]) for symbol in family.symbols]
                found += exported_checks(derivation, target, values, samples, own_seed)
        checks += [replace(check, at=describe_point(point)) for check in found]
    if family.spread:
        with recording_failures("the law without atoms", checks.append):
            rest = verify_family(
                derive_family(family.spread.declaration), points, samples, seed, order=order
            )
            checks += [replace(check, name=f"{check.name}, without atoms") for check in rest.checks]
    return worst_of(family.name, checks, [describe_point(point) for point in points])


def _check_conditions(declaration: Declaration, point: Point) -> None:
    for condition in declaration.conditions:
        if evaluate(condition.holds, point) != 1:
            raise InputError(f"at {describe_point(point)}, {condition.complaint}.")


def _checks_at(
    derivation: Derivation,
    point: Point,
    samples: int,
    seed: int,
    declaration: Declaration | None,
    order: int,
) -> Iterator[Check]:
    kind = derivation.family.kind
    trial = (AtomTrial if kind == Kind.MIXED else FamilyTrial)(derivation, point, samples, seed)
    yield from trial.point_mass() if kind == Kind.POINT else trial.checks()
    if order == 2 and kind in (Kind.CONTINUOUS, Kind.DISCRETE):
        yield from SecondOrderTrial(trial).checks()
    if declaration and declaration.written:
        values = {symbol.name: float(value) for symbol, value in point.items()}
        yield from written_checks(declaration, trial.call, values, samples, seed)
