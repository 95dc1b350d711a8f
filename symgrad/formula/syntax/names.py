"""Names as users write them, and as Python needs them."""

import keyword
import re
import unicodedata

from symgrad.errors import InputError, shortened

KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
# SymPy symbols are often named in LaTeX, as `\\sigma_{1}` is.
_TYPESET, _MARKUP = re.compile(r"\\?\w+(_\{\\?\w+\})?"), re.compile(r"[\\{}]")
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)")


def canonical_name(name: str) -> str:
    """Spell Greek letters and subscripts in ASCII, so that `θ₁` and `theta1` are one name."""
    plain = _MARKUP.sub("", name.strip()) if _TYPESET.fullmatch(name.strip()) else name.strip()
    return "".join(map(_spelled, unicodedata.normalize("NFKC", plain)))


def _spelled(character: str) -> str:
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if not greek:
        return character
    word = greek[2].lower().replace("lamda", "lambda")
    return word if greek[1] == "SMALL" else word.capitalize()


def name_of(key: object) -> str:
    """The canonical name of a string or a symbol. A Dummy prints with an underscore added."""
    return canonical_name(str(getattr(key, "name", key)))


def declared_name(name: object) -> str:
    """The canonical form of a name being declared, which is safe to write into code."""
    spelled = name_of(name)
    if not _IDENTIFIER.fullmatch(spelled) or spelled in KEYWORDS:
        raise InputError(
            f"{shortened(str(name))!r} cannot be a name. Start with a Latin or Greek letter, go on "
            "with at most 63 letters, digits or underscores, and avoid and, or, not, if, else."
        )
    return spelled


def python_name(name: str) -> str:
    return name + "_" if keyword.iskeyword(name) else name
