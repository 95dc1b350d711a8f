"""A formula as the user has it, in LaTeX or another language's spelling, as a plain syntax tree."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cache

from symgrad.errors import InputError, unknown
from symgrad.formula.syntax import spellings
from symgrad.formula.syntax.latex.tokens import is_latex, refuse_lost_backslash
from symgrad.formula.syntax.latex.translate import as_plain
from symgrad.formula.syntax.parser import Node, is_condition_node, parse_tree
from symgrad.formula.syntax.vocabulary import FUNCTIONS

_R_LAWS = {
    "exp": "exponential",
    "lnorm": "lognormal",
    "unif": "uniform",
    "pois": "poisson",
    "binom": "binomial",
    "nbinom": "negative_binomial",
    "geom": "geometric",
    "t": "student_t",
    "chisq": "chi_squared",
    "logis": "logistic",
    "norm": "normal",
    **{name: name for name in ("gamma", "beta", "weibull", "cauchy")},
}
_R_FUNCTION = re.compile(f"([dpqr])({'|'.join(_R_LAWS)})")
_R_ROLES = {"d": "density", "p": "CDF", "q": "quantile function", "r": "sampler"}
_parsed = cache(parse_tree)
_NONE = Node("name", "None")


def read_tree(
    text: str, names: Collection[str], variable: str = "", families: Collection[str] = ()
) -> Node:
    """The plain syntax tree of a formula. Declared `names` and `families` are not respelled."""
    tree = parse_tree(as_plain(text, names, variable) if is_latex(text) else text)
    respeller = _Respeller(names, families)
    plain = respeller.respelled(tree)
    if respeller.saw_python and any(node.kind == "index" for node in _nodes(tree)):
        raise InputError(
            "an index beside Python's spellings is ambiguous: [1] is the first component here, and "
            "the second there. Write the formula without the modules' names."
        )
    if respeller.saw_python and any(map(_has_boolean_meaning, _nodes(tree))):
        raise InputError(
            "'^' or '+' between two comparisons is ambiguous beside Python's spellings: in NumPy "
            "they are 'exclusive or' and 'or'. Write '!=' or '|' for those, and 1*(...) to add."
        )
    return plain


def is_respelled(text: str, names: Collection[str]) -> bool:
    return read_tree(text, names) != parse_tree(text)


def refuse_foreign(text: str, names: Collection[str]) -> None:
    """For text that could not be read: names the likely cause, if it lies in how it was pasted."""
    refuse_lost_backslash(text)
    for name in re.findall(r"\b([A-Z]\w+)\[", text):
        if name not in names and (plain := name.lower()) in FUNCTIONS:
            raise InputError(
                f"{name}[...] is Mathematica's spelling. Write {plain}(...) in round brackets, "
                "with '*' for each product, or paste the formula's TeXForm."
            )


def _nodes(tree: Node) -> Iterator[Node]:
    yield tree
    for child in tree.children:
        yield from _nodes(child)


def _has_boolean_meaning(node: Node) -> bool:
    joins = node.kind == "power" or (node.kind == "sum" and node.labels[0] == "+")
    return joins and all(map(is_condition_node, node.children[:2]))


def _is_one_integer(arguments: tuple[Node, ...]) -> bool:
    return len(arguments) == 1 and arguments[0].text.isdigit()


def _no_law_function(written: str, role: str, law: str) -> InputError:
    return InputError(
        f"{written} is another language's {role}, which has no formula here. Write that formula "
        f'out, or use the law itself, as in law = "{law}(...)". See: symgrad families.'
    )


class _Respeller:
    def __init__(self, names: Collection[str], families: Collection[str]) -> None:
        self.names, self.families, self.saw_python = names, families, False

    def respelled(self, node: Node) -> Node:
        if node.kind == "name":
            is_other = node.text in spellings.CONSTANTS and node.text not in self.names
            return _parsed(spellings.CONSTANTS[node.text]) if is_other else node
        if node.kind in ("member", "method"):
            self.saw_python = True
            return self.member(node)
        node = replace(node, children=tuple(map(self.respelled, node.children)))
        if node.kind != "call" or node.text in self.families or node.text in self.names:
            return node
        if node.text == "S" and _is_one_integer(node.children):  # As in SymPy's S(1)/2.
            return node.children[0]
        return _plain_call(node)

    def module_of(self, node: Node) -> str | None:
        if node.kind == "member" and (outer := self.module_of(node.children[0])):
            return f"{outer}.{node.text}"
        return node.text if node.kind == "name" and node.text not in self.names else None

    def member(self, node: Node) -> Node:
        name, module = node.text, self.module_of(node.children[0])
        written = f"{module or '(...)'}.{name}"
        if node.kind == "member":
            if module in spellings.MODULES and name in spellings.MODULE_CONSTANTS:
                return _parsed(spellings.MODULE_CONSTANTS[name])
            raise InputError(f"unknown name '{written}'. Declare it, with no dot in it.")
        skipped = module is not None
        arguments = tuple(map(self.respelled, node.children[skipped:]))
        call = Node("call", name, arguments, node.labels[skipped:])
        if module in spellings.NORMAL_MODULES and (found := _expanded(call, spellings.OF_NORMAL)):
            return self.respelled(found)
        if module and "stats" in module.split("."):
            raise _no_law_function(written, "function of a law", "NAME")
        if module is not None and module not in spellings.MODULES:
            raise unknown("name or module", module, [*self.names, "np", "math", "torch", "special"])
        if module is None and name not in spellings.METHODS:
            raise unknown("method", name, spellings.METHODS)
        if name == "log" and module in spellings.WITH_LOG_BASE and call.labels == ("", ""):
            call = replace(call, labels=("", "base"))
        if found := _expanded(call, spellings.IN_MODULES):
            return found
        reduces = name in spellings.REDUCTIONS and call.labels[1:2] != ("",)
        shared = name in spellings.SHARED and written != "torch.binomial"  # That one draws.
        if (plain := _plain_call(call)) is not call or reduces or shared:
            return plain
        if name in ("min", "max"):
            raise InputError(
                f"{written}(a, b) is ambiguous: b may be a value or an axis. Write {name}(a, b)."
            )
        raise unknown("function", written, [*FUNCTIONS, *spellings.SPELLINGS])


def _plain_call(node: Node) -> Node:
    """The call in the plain language. That is the node itself, unless it has another spelling."""
    name, plain = node.text, not any(node.labels) and len(node.children) > 1
    if name == "Piecewise":
        return _piecewise(node)
    if name in ("clip", "clamp") and _NONE in node.children[1:]:
        node = _without_open_ends(node)
    if name in spellings.RENAMED and plain:
        return replace(node, text=spellings.RENAMED[name])
    if name in spellings.CONNECTIVES and plain:
        kind = spellings.CONNECTIVES[name]
        return Node(kind, "", node.children, (kind,) * (len(node.children) - 1))
    if found := _expanded(node, spellings.SPELLINGS):
        return found
    if name in spellings.SPELLINGS and name not in FUNCTIONS:
        forms = (f"{name}({s.partition(';')[0]})" for s, _ in spellings.SPELLINGS[name])
        raise InputError(f"expected {' or '.join(forms)}. Correct the arguments.")
    if name == "log" and node.labels == ("", ""):
        raise InputError(
            "log takes 1 argument. Write a base as base=b. Decimals take a point, not a comma."
        )
    if match := _R_FUNCTION.fullmatch(name):
        raise _no_law_function(name, _R_ROLES[match[1]], _R_LAWS[match[2]])
    return node


def _without_open_ends(clip: Node) -> Node:
    """clip(x, 0, None) as clip(x, min=0)."""
    places = ("", "min", "max", *[""] * len(clip.labels))
    labels = (label.removeprefix("a_") or places[k] for k, label in enumerate(clip.labels))
    kept = [pair for pair in zip(clip.children, labels, strict=True) if pair[0] != _NONE]
    return replace(clip, children=tuple(c for c, _ in kept), labels=tuple(n for _, n in kept))


def _piecewise(node: Node) -> Node:
    """Where no condition holds it is 0."""
    if not node.children or any((p.kind, len(p.children)) != ("pair", 2) for p in node.children):
        raise InputError("expected Piecewise((value, condition), ..., (value, True)).")
    tree = _parsed("0")
    for value, condition in (pair.children for pair in reversed(node.children)):
        tree = Node("if", children=(condition, value, tree))
    return tree


def _expanded(call: Node, table: spellings.Spellings) -> Node | None:
    """The formula that the `table` gives for a call, if one of its signatures fits."""
    for signature, formula in table.get(call.text, ()):
        if (arguments := _bound_arguments(call, signature)) is not None:
            return substituted(_parsed(formula), arguments)
    return None


def _bound_arguments(call: Node, signature: str) -> dict[str, Node] | None:
    """The call's arguments by name, with the defaults. None if it does not fit the signature."""
    free, _, fixed = signature.partition("; ")
    listed = [part.partition("=") for part in free.split(", ")]
    names = [name for name, _, _ in listed]
    positional = names[: names.index("*")] if "*" in names else names
    count = call.labels.count("")
    keys = [*positional[:count], *call.labels[count:]]
    if count > len(positional) or len(set(keys)) < len(call.children) or set(keys) - set(names):
        return None
    found = {name: _parsed(value) for name, _, value in [*listed, fixed.partition("=")] if value}
    found |= zip(keys, call.children, strict=True)
    return found if set(names) - {"*"} <= found.keys() else None


def substituted(tree: Node, arguments: Mapping[str, Node]) -> Node:
    if tree.kind == "name":
        return arguments.get(tree.text, tree)
    return replace(tree, children=tuple(substituted(c, arguments) for c in tree.children))
