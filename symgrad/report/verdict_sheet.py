"""The rows that `check` shows: a section for each wrong claim, and a line for each other one."""

from collections.abc import Iterator

from symgrad.checking.claims.verdicts import Statement, Verdict, Verdicts
from symgrad.report.verdict_table import verdict_grid
from symgrad.sheets.sheet import Row, Section, Sheet


def verdict_sheet(verdicts: Verdicts) -> Sheet:
    claims = verdicts.claims
    wrong = [claim for claim in claims if claim.verdict == "wrong"]
    groups = {
        "Malformed": [claim for claim in claims if claim.error],
        "Undecided": [claim for claim in claims if claim.reason],
        "Correct": [claim for claim in claims if claim.verdict == "correct"],
    }
    sections = [
        Section(f"Wrong: {c.label}", tuple(_findings(c)), ("Item", "Finding")) for c in wrong
    ]
    for title, group in groups.items():
        if group:
            sections.append(Section(title, tuple(map(_line, group)), ("Claim", "Grounds")))
    counts = {"Wrong": wrong, **groups}
    tally = ", ".join(
        f"{len(group)} {name.lower()}"
        for name, group in counts.items()
        if group or name != "Malformed"
    )
    summary = f"{len(claims)} claim{'' if len(claims) == 1 else 's'}: {tally}."
    return Sheet(verdicts.title, tuple(sections), summary, verdict_grid(verdicts))


def _line(claim: Verdict) -> Row:
    grounds = claim.error or claim.reason or claim.evidence
    return Row((claim.label,), claim.label, note="; ".join((grounds, *claim.notes)))


def _findings(claim: Verdict) -> Iterator[Row]:
    def words(label: str, text: str) -> Row:
        return Row((claim.label, label), label, note=text)

    def stated(prefix: str, statement: Statement | None) -> Iterator[Row]:
        for name, value in (statement or {}).items():
            label = f"{prefix} {name}"
            if isinstance(value, str):
                yield words(label, value)
            else:
                yield Row((claim.label, label), label, value)

    yield words("about", claim.about)
    yield from stated("claimed", claim.claimed)
    yield from stated("right", claim.correct)
    if claim.diagnosis:
        yield words("diagnosis", claim.diagnosis)
    if claim.counterexample:
        yield words("counterexample", claim.counterexample.text)
    for note in claim.notes:
        yield words("note", note)
