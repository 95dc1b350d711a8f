"""A check of `verify` as a row of a table, in the terminal and on a page."""

from symgrad.checking.verify.checks import Check

HEADINGS = ("Check", "In", "Worst error", "Limit", "Verdict")


def check_cells(check: Check) -> tuple[str, ...]:
    if check.error is None or check.broke:
        return check.name, check.parameter, "", "", check.verdict
    form = "{:.0e}" if check.unit == "relative" else "{:.1f} s.e."
    figures = form.format(check.error), form.format(check.tolerance)
    return check.name, check.parameter, *figures, check.verdict
