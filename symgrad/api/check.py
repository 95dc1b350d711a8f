"""`check`: the verdicts on a table of claims."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from symgrad.checking.claims.verdicts import Verdicts
from symgrad.errors import InputError, located, shortened
from symgrad.files.toml_files import read_toml
from symgrad.formula.algebra.exclusive import exclusive


@exclusive()
def check(table: str | PathLike[str] | Mapping[str, Any]) -> Verdicts:
    """Judge a TOML or CSV file, or a mapping like the TOML whose formulas may be SymPy's.

    A fault in the table as a whole raises `InputError`. One in a claim makes that claim undecided,
    with its `error` set.
    """
    # The references are slow to import, and most programs never need them.
    from symgrad.checking.claims.judge import judge_table
    from symgrad.checking.claims.reading.printed import read_printed
    from symgrad.checking.claims.reading.table import read_table

    if isinstance(table, Mapping):
        return judge_table(read_table(table, "Claims"))
    if not isinstance(table, str | PathLike):
        raise InputError(f"expected a table's path or a mapping, not {shortened(repr(table))}.")
    path = Path(table)
    with located(str(path)):
        printed = path.suffix.lower() in (".csv", ".tsv")
        read = read_printed(path) if printed else read_table(read_toml(path), path.name)
    return judge_table(read)
