"""Warnings as records, so that nothing has to read their wording."""

from typing import Literal, NamedTuple

CautionKind = Literal[
    "biased",
    "undecided",  # The method was neither shown to be valid nor refused.
    "assumed",  # A time average is taken to be consistent.
    "audit",
    "guard",
    "not finite",
    "few terms",  # Hardly any sample is non-zero.
    "heavy tails",
    "large variance",
    "constant",
    "unsettled",
    "note",
]


class Caution(NamedTuple):
    """It concerns the run, or an `output`, or that output's gradient in `parameter`."""

    kind: CautionKind
    text: str
    output: str = ""
    parameter: str = ""
    components: tuple[str, ...] = ()  # Those concerned, if the parameter is an array.

    @property
    def message(self) -> str:
        first, *others = self.components or [self.parameter]
        more = f" and {len(others)} more components" if others else ""
        subject = self.output + (f", gradient in {first}{more}" if first else "")
        return f"{subject}: {self.text}" if subject else self.text
