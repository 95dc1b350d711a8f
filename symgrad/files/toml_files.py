"""Read a spec file as people save it."""

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from symgrad.errors import InputError, shortened, unknown
from symgrad.files.text import decoded, read_bytes
from symgrad.files.toml_mistakes import advice, refuse_misreadings

MAX_BYTES = 1_000_000


def read_toml(path: Path) -> dict[str, Any]:
    text = decoded(read_bytes(path, MAX_BYTES))
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply. Flatten them.") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}. {advice(text, str(error))}") from None
    refuse_misreadings(text)
    return document


def table(value: object) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of name = value, not {shortened(repr(value))}.")
    return value


def known_keys(value: object, allowed: Collection[str]) -> dict[str, Any]:
    """The table with its keys in lower case. Unknown and repeated keys are refused."""
    result = {}
    for key, item in table(value).items():
        lowered = str(key).strip().lower()
        if lowered not in allowed:
            raise unknown("key", key, allowed)
        if lowered in result:
            raise InputError(f"the key '{lowered}' is given twice. Remove one.")
        result[lowered] = item
    return result
