"""What `check` finds. The mappings are the JSON of the command."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symgrad.formula.syntax.text import as_text

VERDICTS = ("correct", "wrong", "undecided")

# A formula by name: the kind of claim, the components of r, or c, plus and minus.
Statement = Mapping[str, sp.Expr | str]


def texts_of(statement: Statement) -> dict[str, str]:
    return {name: v if isinstance(v, str) else as_text(v) for name, v in statement.items()}


@dataclass(frozen=True)
class Counterexample:
    """At `point` the claim makes `quantity` equal to `claimed`, which is NaN if it is undefined."""

    point: Mapping[str, float]
    quantity: str
    claimed: float
    true: float
    text: str


@dataclass(frozen=True)
class Verdict:
    label: str
    verdict: str
    kind: str = ""
    about: str = ""
    claimed: Statement | None = None
    proved: bool = False
    evidence: str = ""
    points: int = 0
    counterexample: Counterexample | None = None
    correct: Statement | None = None
    diagnosis: str = ""
    reason: str = ""  # Why it is undecided.
    error: str = ""  # Why it is malformed.
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"label": self.label, "verdict": self.verdict}
        if self.claimed:
            entry |= {"kind": self.kind, "about": self.about, "claimed": self._shaped(self.claimed)}
        if self.verdict == "correct":
            entry |= {"proved": self.proved, "evidence": self.evidence, "points": self.points}
        if example := self.counterexample:
            sides = {"claimed": example.claimed, "true": example.true}
            entry |= {
                "diagnosis": self.diagnosis,
                "correct": self._shaped(self.correct or {}),
                "counterexample": dict(example.point),
                "values": {"quantity": example.quantity}
                | {side: v if math.isfinite(v) else None for side, v in sides.items()},
            }
        remarks = {"reason": self.reason, "error": self.error, "notes": list(self.notes)}
        return entry | {key: value for key, value in remarks.items() if value}

    def _shaped(self, statement: Statement) -> Any:
        """In the shape that a table gives it. Words stand where there is no formula."""
        texts = texts_of(statement)
        if "c" in texts:
            return texts
        listed = self.kind == "r" and not any(isinstance(v, str) for v in statement.values())
        return list(texts.values()) if listed else "".join(texts.values())


@dataclass(frozen=True)
class Cell:
    text: str
    claim: int  # Its place among the claims.


@dataclass(frozen=True)
class PrintedRow:
    distribution: str
    wrt: str
    cells: Mapping[str, Cell]  # By kind.


@dataclass(frozen=True)
class Layout:
    """Where the claims stand in a printed table."""

    kinds: tuple[str, ...]
    rows: tuple[PrintedRow, ...]


@dataclass(frozen=True)
class Verdicts:
    title: str
    claims: tuple[Verdict, ...]
    layout: Layout | None = None

    @property
    def counts(self) -> dict[str, int]:
        """A malformed claim is also undecided."""
        counts = {name: sum(claim.verdict == name for claim in self.claims) for name in VERDICTS}
        return counts | {"malformed": sum(bool(claim.error) for claim in self.claims)}

    @property
    def status(self) -> int:
        return 2 if self.counts["malformed"] else 1 if self.counts["wrong"] else 0

    def to_dict(self) -> dict[str, Any]:
        claims = [claim.to_dict() for claim in self.claims]
        return {"format": 1, "title": self.title, "counts": self.counts, "claims": claims}
