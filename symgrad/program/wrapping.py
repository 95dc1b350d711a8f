"""Keep generated lines within the width that linters ask for."""

import ast
import itertools
import json
import re
from collections.abc import Sequence

LINE_WIDTH = 100


def wrapped(line: str, indent: int) -> list[str]:
    """Break a long statement inside its last brackets: one item to a line, unless all are words."""
    if indent + len(line) <= LINE_WIDTH:
        return [line]
    items = _last_items(line)
    if items is None:
        head, equals, value = line.partition(" = ") if " = " in line else line.partition("return ")
        pieces = _flowed(value.split(" "), LINE_WIDTH - indent - 4)
        return (
            [f"{head}{equals}(", *("    " + piece for piece in pieces), ")"] if equals else [line]
        )
    head, parts, tail = items
    inner = [", ".join(parts)]
    too_long = indent + 4 + len(inner[0]) > LINE_WIDTH
    if too_long and not any(" " in part for part in parts):
        inner = _flowed([part + "," for part in parts], LINE_WIDTH - indent - 4)
    elif too_long or len(parts) == 1:
        inner = [piece for part in parts for piece in _wrapped_item(part + ",", indent + 4)]
    return [head, *("    " + piece for piece in inner), tail]


def _wrapped_item(item: str, indent: int) -> list[str]:
    if indent + len(item) <= LINE_WIDTH:
        return [item]
    if re.fullmatch(r'"([^"\\]|\\.)*",', item):
        words = _flowed(ast.literal_eval(item[:-1]).split(" "), LINE_WIDTH - indent - 8)
        texts = [*(text + " " for text in words[:-1]), words[-1]]
        return ["(", *("    " + json.dumps(text) for text in texts), "),"]
    return (
        wrapped(item, indent)
        if _last_items(item)
        else _flowed(item.split(" "), LINE_WIDTH - indent)
    )


def _flowed(words: Sequence[str], width: int) -> list[str]:
    lines = [words[0]]
    for word in words[1:]:
        if len(lines[-1]) + 1 + len(word) > width:
            lines.append(word)
        else:
            lines[-1] += " " + word
    return lines


def _last_items(line: str) -> tuple[str, list[str], str] | None:
    """The text up to the last bracketed list, that list's items, and the text after it."""
    stack: list[list[int]] = []
    cuts: list[int] = []
    quote = ""
    for position, character in enumerate(line):
        if quote:
            quote = "" if character == quote and line[position - 1] != "\\" else quote
        elif character in "\"'":
            quote = character
        elif character in "([{":
            stack.append([position])
        elif character == "," and stack:
            stack[-1].append(position)
        elif character in ")]}":
            cuts = [*stack.pop(), position]
    if not cuts or line[cuts[-1] + 1 :] not in ("", ",", ":") or cuts[0] > 80:
        return None
    is_group = len(cuts) == 2 and line[cuts[0]] == "(" and (" " + line)[cuts[0]] in " (-"
    parts = [line[a + 1 : b].strip() for a, b in itertools.pairwise(cuts)]
    parts = [part for part in parts if part]
    return None if is_group or not parts else (line[: cuts[0] + 1], parts, line[cuts[-1] :])
