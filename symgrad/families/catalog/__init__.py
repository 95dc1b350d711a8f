"""The built-in families: declarations like any user's, in the spec files beside this one."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from symgrad.families.declare.declaration import Declaration, read_declaration
from symgrad.files.toml_files import read_toml


@cache
def entries() -> Mapping[str, Mapping[str, Any]]:
    files = sorted(Path(__file__).parent.glob("*.toml"))
    found = {name: entry for f in files for name, entry in read_toml(f)["distributions"].items()}
    return dict(sorted(found.items()))


@cache
def built_in(name: str) -> Declaration:
    return read_declaration(name, entries()[name])
