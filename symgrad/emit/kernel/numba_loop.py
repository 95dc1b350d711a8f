"""The Numba back end: turn a kernel's array statements into one loop over scalars."""

import ast
import json
import re
from collections.abc import Mapping, Sequence

from symgrad.program.definitions import Function
from symgrad.program.inline import names_in, runtime_names

_SPECIAL = {
    "special.ndtr": "0.5 * math.erfc(-({}) / math.sqrt(2))",
    "special.expit": "1 / (1 + np.exp(-({})))",
    "special.erf": "math.erf({})",
    "special.erfc": "math.erfc({})",
    "special.gamma": "math.gamma({})",
    "special.gammaln": "math.lgamma({})",
    "np.where": "({1}) if ({0}) else ({2})",
    "np.asarray": "int({})",
    "np.float64": "float({})",
}


class NotFusable(Exception):
    """The text says which part Numba cannot compile."""


class _Scalars(ast.NodeTransformer):
    def __init__(self) -> None:
        self.labels: list[str] = []

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        raise NotFusable("a search for a root")

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        assert isinstance(node.value, ast.Call)  # Of `watch`.
        index, condition = map(ast.unparse, node.value.args)
        return ast.parse(f"failed_[{index}] |= {condition}").body[0]

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        quick = re.fullmatch(
            r"(\w+) = streams\.main\.(random|standard_normal|standard_exponential)\(size\)",
            ast.unparse(node),
        )
        if quick is None:
            return self.generic_visit(node)
        return ast.parse(f"{quick[1]}, bits_ = next_{quick[2]}(bits_)").body[0]

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = ast.unparse(node.func)
        args = [ast.unparse(self.visit(arg)) for arg in node.args]
        if name.startswith("streams."):
            source, _, method = name.rpartition(".")
            label = source.partition("'")[2].partition("'")[0]
            self.labels += [label] * bool(label and label not in self.labels)
            number = self.labels.index(label) + 1 if label else 0
            code = f"rng{number}_.{method}({', '.join(args[:-1])})"
        elif name in _SPECIAL:
            code = _SPECIAL[name].format(*args)
        elif name.startswith("np."):
            code = f"{name}({', '.join(args)})"
        else:
            raise NotFusable(name.lstrip("_"))
        return ast.parse(code, mode="eval").body


def fused_loop(
    name: str, bodies: Mapping[str, Sequence[str]], state: Sequence[str], steps: str, stops: bool
) -> tuple[Function, str]:
    """The loop, and the arguments of its `Loop` after `watch`. `state` starts with the step."""
    scalars = _Scalars()

    def part(key: str, indent: int) -> tuple[list[str], ast.expr]:
        function = ast.parse("def f():\n" + "\n".join("    " + line for line in bodies[key])).body[
            0
        ]
        assert isinstance(function, ast.FunctionDef)
        *statements, last = (scalars.visit(statement) for statement in function.body)
        return [" " * indent + ast.unparse(statement) for statement in statements], last.value

    def assigned(values: ast.expr, indent: int) -> list[str]:
        codes = [ast.unparse(value) for value in _items(values)]
        held = [f"new{k}_ = {code}" for k, code in enumerate(codes)]
        return [
            " " * indent + line
            for line in held + [f"{n} = new{k}_" for k, n in enumerate(state[1:])]
        ]

    lines = ["steps_ = 0", "for i_ in range(size):"]
    if "advance" in bodies:
        (begin, first), (advance, later) = part("start", 4), part("advance", 8)
        lines += [*begin, *assigned(_items(first)[0], 4), f"    {state[0]}, stop_ = 0.0, False"]
        lines += [
            f"    while {state[0]} < {steps} and not stop_:",
            f"        {state[0]} += 1",
            *advance,
        ]
        lines += [
            f"        stop_ = {ast.unparse(_items(later)[1])}",
            *assigned(_items(later)[0], 8),
        ]
        lines += ["    if not stop_:", f"        return -int({steps})"] * stops
        lines.append(f"    steps_ += int({state[0]})")
    last, columns = part("finish" if "advance" in bodies else "sample", 4)
    lines += [
        *last,
        *(f"    columns_[{k}, i_] = {ast.unparse(c)}" for k, c in enumerate(_items(columns))),
    ]
    own = [
        "size",
        "columns_",
        "failed_",
        "bits_",
        *(f"rng{k}_" for k in range(len(scalars.labels) + 1)),
    ]
    source = f"def f({', '.join(own)}):\n" + "\n".join("    " + line for line in lines)
    constants = sorted(names_in(source) - {"np", "math", "range", "int", "float", *runtime_names()})
    fields = (
        f"{name}, {len(_items(columns))}, {json.dumps(scalars.labels)}, [{', '.join(constants)}]"
    )
    return Function(name, (*own, *constants), (*lines, "return steps_")), fields


def _items(node: ast.expr) -> list[ast.expr]:
    assert isinstance(node, ast.List | ast.Tuple)
    return node.elts
