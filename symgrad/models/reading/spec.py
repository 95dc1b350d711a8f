"""What a spec file holds."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symgrad.errors import InputError, located, unknown
from symgrad.families import catalog
from symgrad.families.declare.declaration import Declaration, read_declaration
from symgrad.files.toml_files import known_keys, read_toml, table

FORMAT = 1
MODEL_TABLES = ("parameters", "constants", "data", "inputs", "define", "process", "outputs", "glr")


@dataclass(frozen=True)
class Spec:
    """`source` names it in messages, and `label` in generated code, where no path may stand."""

    source: str
    label: str
    distributions: Mapping[str, Declaration]
    model: Mapping[str, Any] | None = None  # Its tables, as written.

    def locating(self, name: str) -> AbstractContextManager[None]:
        return located(f"{self.source}: distributions.{name}")


def read_spec(name: str | Path | Spec) -> Spec:
    """Read a file, or the built-in family of that name if there is no such file."""
    if isinstance(name, Spec):
        return name
    path = Path(name)
    if isinstance(name, str) and name.isidentifier() and not path.is_file():
        if name not in catalog.entries():
            raise unknown("file or built-in family", name, catalog.entries())
        return Spec(name, f"the built-in family {name}", {name: catalog.built_in(name)})
    with located(str(path)):
        content = read_toml(path)
        if "claims" in (str(key).strip().lower() for key in content):
            raise InputError("it is a table of claims. Judge it with: symgrad check.")
        document = known_keys(content, ("format", "title", "distributions", *MODEL_TABLES))
        if str(document.get("format", FORMAT)) != str(FORMAT):
            raise InputError(f"format: this release reads format {FORMAT}. Upgrade symgrad.")
        distributions = read_distributions(document.get("distributions", {}))
        model = {key: document[key] for key in MODEL_TABLES if key in document}
        if not distributions and not model:
            raise InputError("it declares nothing. Add a [distributions.<name>] table, or a model.")
    return Spec(str(path), path.name, distributions, model or None)


def read_distributions(entries: object) -> dict[str, Declaration]:
    declarations: dict[str, Declaration] = {}
    with located("distributions"):
        named = table(entries)
    for name, entry in named.items():
        with located(f"distributions.{name}"):
            declaration = read_declaration(name, entry, declarations)
            if declaration.name in declarations:
                raise InputError(f"'{declaration.name}' is declared twice. Rename one.")
        declarations[declaration.name] = declaration
    return declarations
