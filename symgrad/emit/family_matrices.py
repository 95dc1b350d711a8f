"""The public functions that a family's module gains at the second order."""

import json
from collections.abc import Callable, Iterator
from functools import partial

from symgrad.families.derive.family import Derivation
from symgrad.families.derive.information import fisher_information
from symgrad.families.derive.records import Refusal
from symgrad.families.derive.second_order import second_order
from symgrad.families.family import Formula, Kind
from symgrad.families.lower.second_order import pairs_of
from symgrad.formula.syntax.names import python_name
from symgrad.program.definitions import Binding, Function

_SUMMARIES = {
    "hessian": "The second derivatives of log f at x, and 0 outside the support.",
    "second_pathwise": "The second derivatives of X at X = x, with its level held fixed.",
    "fisher": "The Fisher information: the mean of the product of two scores.",
}


def matrix_functions(derivation: Derivation) -> Iterator[tuple[Binding, Function]]:
    family, derived, rows = derivation.family, second_order(derivation), list(derivation.by_name)
    names = [python_name(symbol.name) for symbol in family.symbols]
    keywords, values = ("*", *names) if names else (), f"[{', '.join(names)}]"
    kinds: dict[str, Callable[[str, str], Formula | Refusal]] = {
        "hessian": derived.hessian,
        "second_pathwise": derived.second_pathwise,
        "fisher": partial(fisher_information, derivation),
    }
    if family.kind == Kind.DISCRETE:
        del kinds["second_pathwise"]
    for name, derive in kinds.items():
        entries, stem = [], "fisher_entry" if name == "fisher" else name
        for p, q in pairs_of(derivation):
            found = derive(p, q)
            code = json.dumps(found.reason) if isinstance(found, Refusal) else f"_{stem}_{p}_{q}"
            entries.append(f"({rows.index(p)}, {rows.index(q)}, {code})")
        fields = f'"{name}", {json.dumps(rows)}, [{", ".join(entries)}]'
        doc = (_SUMMARIES[name], "", f"The last two axes run over {', '.join(rows)}.")
        arguments, call = ("x", *keywords), f"at(_law, _quantile, x, {values})"
        if name == "fisher":
            arguments, call = keywords, f"constant(_law, {values})"
        yield (
            Binding(f"_{name}_matrix", f"MatrixOfFormulas({fields})"),
            Function(name, arguments, (f"return _{name}_matrix.{call}",), doc),
        )
