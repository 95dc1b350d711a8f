"""Small tables for the tests of `check`."""

from symgrad.checking.claims.judge import judge
from symgrad.checking.claims.reading.table import read_table

SYMBOLS = {"a": "positive", "s": "positive", "m": "real", "p": "unit", "u1": "unit", "u2": "unit"}
DECLARED = {
    "two_sided": {"parameters": {"m": "real"}, "pdf": "exp(-abs(x - m))/2"},
    "tukey": {"parameters": {"a": "positive"}, "quantile": "(u^a - (1 - u)^a)/a"},
    "arch": {"support": [0, 1], "pdf": "exp(cos(pi*x))/besseli(0, 1)"},
}


def claim(law, wrt, kind, *formulas):
    stated = (
        dict(zip(("c", "plus", "minus"), formulas, strict=True)) if kind == "weak" else formulas[0]
    )
    return {"distribution": law, kind: stated} | ({"wrt": wrt} if wrt else {})


def entry_of(fields):
    declared = {name: entry for name, entry in DECLARED.items() if name in str(fields)}
    table = read_table({"symbols": SYMBOLS, "distributions": declared, "claims": [fields]}, "")
    return table.entries[0]


def verdict_on(fields, *, explain=False):
    return judge(entry_of(fields), explain=explain)
