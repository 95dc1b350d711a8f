"""The functions that papers write with a letter, by their subscript and arguments."""

from symgrad.formula.syntax.spellings import SPELLINGS
from symgrad.formula.syntax.vocabulary import FUNCTIONS

# Keyed by the letter, whether it has a subscript `s`, and the count of arguments.
SYMBOLS = {
    ("Gamma", False, 1): "gamma({0})",
    ("Gamma", False, 2): "uppergamma({0}, {1})",
    ("gamma", False, 2): "lowergamma({0}, {1})",
    ("B", False, 2): "beta({0}, {1})",
    ("Beta", False, 2): "beta({0}, {1})",
    ("beta", False, 2): "beta({0}, {1})",
    ("B", True, 2): "(beta({0}, {1})*betainc({0}, {1}, {s}))",
    ("B", False, 3): "(beta({1}, {2})*betainc({1}, {2}, {0}))",
    ("I", False, 3): "betainc({1}, {2}, {0})",
    ("I", True, 2): "betainc({0}, {1}, {s})",
    ("I", True, 1): "besseli({s}, {0})",
    ("K", True, 1): "besselk({s}, {0})",
    ("J", True, 1): "besselj({s}, {0})",
    ("E", True, 1): "expn({s}, {0})",
    ("W", False, 1): "lambertw({0})",
    ("Phi", False, 1): "Phi({0})",
    ("phi", False, 1): "dnorm({0})",
    ("psi", False, 1): "digamma({0})",
    ("psi", True, 1): "polygamma({s}, {0})",
    ("zeta", False, 1): "zeta({0})",
    ("zeta", False, 2): "zeta({0}, {1})",
    ("log", True, 1): "(log({0})/log({s}))",
}
FUNCTION_LETTERS = {letter for letter, _, _ in SYMBOLS if len(letter) == 1}
CIRCULAR = {name + h for name in ("sin", "cos", "tan", "cot", "sec", "csc") for h in ("", "h")}
# These may go without brackets, as in \ln x.
OPERATORS = {
    *CIRCULAR,
    *(f"arc{name}" for name in CIRCULAR),
    "exp",
    "log",
    "ln",
    "sign",
    "sgn",
    "erf",
}
INVERSES = {**{name: f"a{name}" for name in CIRCULAR}, "Phi": "Phi_inv", "erf": "erfinv"}


def is_function_word(word: str) -> bool:
    return word in FUNCTIONS or word in SPELLINGS
