"""The grammar of formulas: tokens to a syntax tree. Nothing here evaluates anything."""

from dataclasses import dataclass

from symgrad.errors import InputError, ambiguous_comma
from symgrad.formula.syntax.names import KEYWORDS
from symgrad.formula.syntax.tokens import Token, syntax_error, tokenize
from symgrad.formula.syntax.vocabulary import FUNCTIONS

MAX_NESTING = 50

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# Loosest first. A run of operators of one level becomes one flat node, so long sums are not deep.
_LEVELS = (
    ("or", ("or", "|")),
    ("and", ("and", "&")),
    ("compare", _COMPARISONS),
    ("sum", ("+", "-")),
    ("product", ("*", "/", "@")),
)
_COMPARE_LEVEL = 2
_TESTS = {"Eq", "Ne", "And", "Or", "Not", "logical_and", "logical_or", "logical_not"}
_BITWISE = {"|": "Write abs(x), or 'or'", "&": "Write 'and'", "~": "Write 'not'"}
_LEVEL_OF = {operator: level for level, (_, group) in enumerate(_LEVELS) for operator in group}


@dataclass(frozen=True)
class Node:
    """`labels` holds a run's operators, or a call's keywords ("" for a positional argument)."""

    kind: str
    text: str = ""
    children: tuple["Node", ...] = ()
    labels: tuple[str, ...] = ()


def parse_tree(text: str) -> Node:
    parser = _Parser(text)
    tree = parser.expression()
    if parser.next.kind != "end":
        raise parser.unexpected("an operator or the end of the formula")
    return tree


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(
            f"the formula is nested more than {MAX_NESTING} levels deep, which is the limit. "
            "Flatten it."
        )


def is_condition_node(node: Node) -> bool:
    plain = node.kind == "compare" and not any(map(is_condition_node, node.children))
    return plain or node.kind in ("and", "or", "not") or node.text in _TESTS


def _joined(level: int, operands: list[Node], operators: list[str]) -> Node:
    return (
        Node(_LEVELS[level][0], "", tuple(operands), tuple(operators)) if operators else operands[0]
    )


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, operator: str) -> bool:
        found = self.next.kind == "operator" and self.next.text == operator
        self.position += found
        return found

    def expect(self, operator: str) -> None:
        if not self.accept(operator):
            raise self.unexpected(f"'{operator}'")

    def descend(self) -> None:
        self.depth += 1
        check_nesting(self.depth)

    def expression(self) -> Node:
        value = self.binary(0)
        if not self.accept("if"):
            return value
        self.descend()
        condition = self.binary(0)
        self.expect("else")
        otherwise = self.expression()
        self.depth -= 1
        return Node("if", children=(condition, value, otherwise))

    def binary(self, loosest: int) -> Node:
        """Operands joined by the operators of the level `loosest`, and of tighter ones."""
        left = self.operand()
        while (level := _LEVEL_OF.get(self.next.text, -1)) >= loosest:
            operands, operators = [left], list[str]()
            while _LEVEL_OF.get(self.next.text) == level:
                token, operand = self.take(), self.binary(level + 1)
                operator = token.text
                if operator in _BITWISE:
                    self.require_conditions(token, operands[-1], operand)
                if operator == "@":
                    factors = (_joined(level, operands, operators), operand)
                    operands, operators = [Node("matmul", children=factors)], []
                else:
                    operands, operators = [*operands, operand], [*operators, operator]
            left = _joined(level, operands, operators)
        return left

    def require_conditions(self, token: Token, *operands: Node) -> None:
        """Between other values, NumPy and R give these signs meanings of their own."""
        if not all(map(is_condition_node, operands)):
            cause = f"'{token.text}' is only for comparisons. {_BITWISE[token.text]}"
            raise syntax_error(self.text, token.column, cause)

    def operand(self) -> Node:
        self.descend()
        indexed = 0
        if self.accept("not"):
            node = Node("not", children=(self.binary(_COMPARE_LEVEL),))
        elif self.next.text == "~":
            token, inner = self.take(), self.operand()
            self.require_conditions(token, inner)
            node = Node("not", children=(inner,))
        elif self.accept("-"):
            node = Node("negate", children=(self.operand(),))
        elif self.accept("+"):
            node = self.operand()
        else:
            node = self.atom()
            while node.kind != "number" and self.next.text in ("[", "."):
                node = self.indexed(node) if self.take().text == "[" else self.member(node)
                self.descend()
                indexed += 1
            if self.accept("^"):
                node = Node("power", children=(node, self.operand()))
        self.depth -= 1 + indexed
        return node

    def indexed(self, array: Node) -> Node:
        index = self.expression()
        if self.accept(","):
            array, index = Node("index", "row", (array, index)), self.expression()
        self.expect("]")
        return Node("index", "", (array, index))

    def member(self, owner: Node) -> Node:
        """Of a module or a tensor, as in `np.pi` or `x.exp()`."""
        if self.next.kind != "name":
            raise self.unexpected("a name after the dot")
        name = self.take().text
        if not self.accept("("):
            return Node("member", name, (owner,))
        call = self.items("call", name, ")")
        return Node("method", name, (owner, *call.children), ("", *call.labels))

    def atom(self) -> Node:
        if self.next.kind == "number":
            return Node("number", self.take().text)
        if self.next.kind == "name":
            name = self.take().text
            return self.items("call", name, ")") if self.accept("(") else Node("name", name)
        if self.accept("["):
            return self.items("list", "", "]")
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        raise self.unexpected("a number, a name or '('")

    def items(self, kind: str, name: str, closing: str) -> Node:
        values, keywords, commas = [], [], []
        while not self.accept(closing):
            named = self.next.kind == "name" and self.tokens[self.position + 1].text == "="
            keywords.append(self.take().text if named and kind == "call" else "")
            self.position += bool(keywords[-1])
            is_pair = name == "Piecewise" and self.accept("(")
            values.append(self.items("pair", "", ")") if is_pair else self.expression())
            if not self.accept(","):
                self.expect(closing)
                break
            commas.append(self.position - 1)
        self.refuse_decimal_commas(name, commas, keywords)
        return Node(kind, name, tuple(values), tuple(keywords))

    def refuse_decimal_commas(self, name: str, commas: list[int], keywords: list[str]) -> None:
        """`max(x, 0,5)` and `[0,5, 1,5]` are refused, and `normal(0,1)` and `[1,2,3]` are not."""
        # Each comma before a positional item, with the keyword of the item that it follows.
        links = zip(commas, keywords, keywords[1:], strict=False)
        follows = {comma: keyword for comma, keyword, later in links if not later}
        spaced = [self.text[self.tokens[comma].column + 1].isspace() for comma in follows]
        for number, (comma, keyword) in enumerate(follows.items()):
            left, middle, right = self.tokens[comma - 1 : comma + 2]
            joined = self.text.startswith(f"{left.text},{right.text}", left.column)
            if not (joined and left.text.isdigit() and right.text.split("e")[0].isdigit()):
                continue
            beside = spaced[max(number - 1, 0) : number] + spaced[number + 1 : number + 2]
            padded = right.text[0] == "0" and right.text[1:2].isdigit()
            if keyword or padded or (beside and (all(beside) or name in ("min", "max"))):
                raise syntax_error(self.text, middle.column, ambiguous_comma(left.text, right.text))

    def unexpected(self, wanted: str) -> InputError:
        token, before = self.next, self.tokens[max(self.position - 1, 0)]
        found = "the formula ends" if token.kind == "end" else f"found '{token.text}'"
        cause = f"expected {wanted}, but {found}"
        after_value = self.position and (before.kind != "operator" or before.text == ")")
        if len(self.tokens) == 1:
            cause += ". It is empty: write one"
        elif token.kind == "name" and token.text.lower() in KEYWORDS:
            cause += f". Write '{token.text.lower()}' in lower case"
        elif before.kind == "number" and (token.kind == "number" or token.text[:1] == "_"):
            cause += ". Write a number with nothing between its thousands, and a product with '*'"
        elif before.text in FUNCTIONS and token.kind in ("name", "number"):
            cause += f". Write a call as {before.text}({token.text}), and a product with '*'"
        elif after_value and (token.kind in ("name", "number") or token.text == "("):
            left = "(...)" if before.text == ")" else before.text
            right = "(...)" if token.text == "(" else token.text
            cause += f". Write a product with '*', as in {left}*{right}"
        elif token.text == "," and before.kind == "number":
            cause += ". Write decimals with a point, not a comma, and thousands with nothing"
        elif token.text in _BITWISE:
            cause += f". {_BITWISE[token.text]}"
        elif token.text == "=":
            cause += ". Write only the right-hand side, and '==', '<=' or '>=' to compare"
        return syntax_error(self.text, token.column, cause)
