"""The outcome of a verification."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

RELATIVE_TOLERANCE = 1e-8
FAMILY_SAMPLES = 200_000
# A correct estimator exceeds this once in two million checks.
STANDARD_ERRORS = 5.0


@dataclass(frozen=True)
class Check:
    """`error` is None where the method rightly refuses or the reference cannot tell.

    `note` then says why. In the second case the check is not `decided`, and does not pass.
    """

    name: str
    parameter: str
    error: float | None
    tolerance: float = RELATIVE_TOLERANCE
    unit: str = "relative"
    at: str = ""
    note: str = ""
    decided: bool = True
    broke: bool = False  # An internal error, which `note` describes.

    @property
    def passed(self) -> bool:
        return self.decided and (self.error is None or bool(self.error <= self.tolerance))

    @property
    def wrong(self) -> bool:
        return self.decided and not self.passed

    @property
    def verdict(self) -> str:
        if not self.passed:
            return "WRONG" if self.decided else "undecided"
        return "does not apply" if self.error is None else "ok"


def undecided(name: str, parameter: str, reason: str) -> Check:
    return Check(name, parameter, None, note=reason, decided=False)


def relative(
    name: str,
    parameter: str,
    found: Any,
    expected: Any,
    floor: float | None = None,
    unit: float = 1.0,
) -> Check:
    """The largest relative error. Where the reference is near 0, it is relative to `floor`.

    The default floor is a small share of the reference's typical size.
    `unit` is the quantity's natural size, for where the reference is 0 throughout.
    """
    found, expected = np.asarray(found, dtype=float), np.array(expected, dtype=float)
    floor = 1e-3 * float(np.median(np.abs(expected))) + 1e-14 * unit if floor is None else floor
    error = np.abs(found - expected) / np.maximum(np.abs(expected), floor + 1e-300)
    return Check(name, parameter, float(np.max(error)))


def statistical(name: str, parameter: str, found: Any, expected: Any, stderr: Any) -> Check:
    """The largest gap between `found` and `expected`, in standard errors."""
    expected = np.array(expected, dtype=float)
    with np.errstate(all="ignore"):
        error = np.abs(found - expected) / (stderr + 1e-9 * np.abs(expected) + 1e-300)
    return Check(name, parameter, float(np.max(error)), STANDARD_ERRORS, "standard errors")


@dataclass(frozen=True)
class Verification:
    """The worst error of each check over the parameter points tried."""

    name: str
    checks: tuple[Check, ...]
    points: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {
                "check": check.name,
                "parameter": check.parameter or None,
                "passed": check.passed,
                "verdict": check.verdict,
                "applies": check.error is not None or not check.decided,
                "error": check.error if math.isfinite(check.error or 0) else None,
                "tolerance": check.tolerance,
                "unit": check.unit,
                "at": check.at,
                "note": check.note,
            }
            for check in self.checks
        ]
        return {"passed": self.passed, "points": list(self.points), "checks": rows}


def worst_of(name: str, checks: Iterable[Check], points: Sequence[str]) -> Verification:
    def badness(check: Check) -> float:
        """Undecided ranks between what passes and what fails."""
        if check.error is None:
            return -1 if check.decided else 1
        return math.inf if math.isnan(check.error) else check.error / check.tolerance

    groups: dict[tuple[str, str], list[Check]] = {}
    for check in checks:
        groups.setdefault((check.name, check.parameter), []).append(check)
    return Verification(name, tuple(max(g, key=badness) for g in groups.values()), tuple(points))
