"""Mistakes in the text of a TOML file: why it is invalid, or valid with another meaning."""

import re

from symgrad.errors import InputError, ambiguous_comma, shortened

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"|'{3}.*?'{3,5}|'[^'\n]*'|\#[^\n]*''', re.DOTALL
)
# TOML takes the start of each of these for an escape: "2*\nu" is 2*, a new line and u.
_LATEX = re.compile(r"\\\\|(\\(?:theta|tau|times|tanh?|text|nu|neq?|rho|right|frac|beta|binom)\b)")
_NO_LATEX = "Put LaTeX between single quotes, or double each backslash"
# In a list, two whole numbers closely joined by a comma, where the commas beside them have spaces.
_PAIR = r"[-+]?([0-9]+),([0-9]+)(?:[eE][-+]?[0-9]+)?"
_DECIMAL_COMMA = re.compile(rf",\s+{_PAIR}(?=\s*\]|,\s)|\[\s*{_PAIR}(?=,\s)")
_THOUSANDS = re.compile(r"""(?im)^[ \t]*steps[ \t]*=[ \t]*["']?([0-9]{1,3})\.000\b""")

# The first that matches the faulty line, with its strings emptied and its comment gone.
_FIXES = (
    (r"^\s*(```|~~~)", "Remove the code fence, here and at the end"),
    (r"^\{\\rtf", "The file is rich text. Save it as plain text"),
    ("[“”„‘’«»″]", "Replace the typographic quotes with straight ones"),
    ("[−–—‐‑－]", "Replace the typographic minus with a hyphen"),
    (
        r"[^\S \t]|[\u200b-\u200f\u2060\ufeff\xad\x00-\x08\x0e-\x1f]",
        "Replace the non-breaking or invisible space with a plain one",
    ),
    (r"""^(?:""|[^"'])*(?:"(?!")|')""", "Close the quotes on the same line"),
    (r"(^|[{,])\s*\w*[^\x00-\x7f]\w*\s*=", 'Put a Greek key in quotes, as in "θ" = 1'),
    (r"^\s*\w+\s*[:~]", "Write name = value"),
    (r"^\s*(//|;|%)|\s//", "Start a comment with #"),
    (r"=\s*[-+]?\d{1,3}([, ']\d{3})+\b", "Write decimals with a point, and thousands with nothing"),
    (r"(?<![\w.])\d+,\d", "Write decimals with a point, not a comma"),
    (r";\s*$", "Remove the semicolon"),
    (r"\[.*(;|\d\s+[-+]?\d)", "Separate the items of a list with commas"),
    (r"\{[^}]*$|,\s*\}", "Keep { ... } on one line, with no comma before the }"),
    (r"=\s*$", "Give it a value"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    (r"[=\[,]\s*[-+]?(\.\d|0\d|\d+\.(?!\d))", "Write the number as in 0.5 or 2.0"),
    (r"=\s*(\(.*,.*\)|[-+\d.]+\s*,[^=]*)\s*$", 'Put a list in square brackets, as in ["0", "oo"]'),
    (r"=\s*[^\s\"'\[{]|=\s*\[(.*,)?\s*-?[^\W\d]", "Put formulas and words in quotes"),
)


def advice(text: str, message: str) -> str:
    """What to do about the parser's `message`, and the line that it is about."""
    place, lines = re.search(r"line (\d+)", message), text.split("\n")
    line = lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    bare = _STRING_OR_COMMENT.sub(lambda found: '""' if found[0][0] != "#" else "", line[:2000])
    fix = next((fix for pattern, fix in _FIXES if re.search(pattern, bare)), "Correct the line")
    if message.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        fix = "It is given twice. Remove or rename one"
    elif message.startswith(("Unescaped", "Invalid hex")):
        fix = _NO_LATEX
    return f"{fix}: {shortened(line.strip(' '))!r}"


def refuse_misreadings(text: str) -> None:
    """Refuse valid TOML that is unlikely to mean what its author did."""

    def refusal(position: int, cause: str) -> InputError:
        number = text.count("\n", 0, position) + 1
        return InputError(f"line {number}: {cause}.")

    for string in _STRING_OR_COMMENT.finditer(text):
        commands = _LATEX.findall(string[0]) if string[0][0] == '"' else ()
        for command in filter(None, commands):
            raise refusal(string.start(), f"TOML reads {command} as an escape. {_NO_LATEX}")
    bare = _STRING_OR_COMMENT.sub(_blanked, text)
    if pair := _DECIMAL_COMMA.search(bare):
        raise refusal(pair.end(), ambiguous_comma(*filter(None, pair.groups())))
    if steps := _THOUSANDS.search(text):
        whole = steps[1]
        raise refusal(steps.end(), f"{whole}.000 steps is ambiguous. Write {whole} or {whole}000")


def _blanked(found: re.Match[str]) -> str:
    """A string or comment with its text removed and its length kept."""
    return (" " if found[0][0] == "#" else '"') * len(found[0])
