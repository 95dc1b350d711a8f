"""Names as users write them, and as Python needs them."""

import keyword
import re
import unicodedata

from symgrad.errors import InputError, shortened

KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)")


def canonical_name(name: str) -> str:
    """Spell Greek letters and subscripts in ASCII, so that `θ₁` and `theta1` are one name."""
    return "".join(map(_spelled, unicodedata.normalize("NFKC", name.strip())))


def _spelled(character: str) -> str:
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if not greek:
        return character
    word = greek[2].lower().replace("lamda", "lambda")
    return word if greek[1] == "SMALL" else word.capitalize()


def declared_name(name: object) -> str:
    """The canonical form of a name being declared, which is safe to write into code."""
    spelled = canonical_name(str(name))
    if not _IDENTIFIER.fullmatch(spelled) or spelled in KEYWORDS:
        raise InputError(
            f"{shortened(str(name))!r} cannot be a name. Start with a Latin or Greek letter, go on "
            "with at most 63 letters, digits or underscores, and avoid and, or, not, if, else."
        )
    return spelled


def python_name(name: str) -> str:
    return name + "_" if keyword.iskeyword(name) else name
