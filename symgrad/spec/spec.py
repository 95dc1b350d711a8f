"""What a spec file holds."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from symgrad.distributions import catalog
from symgrad.distributions.declaration import Declaration, read_declaration
from symgrad.errors import InputError, located, unknown
from symgrad.spec.files import known_keys, read_toml, table

FORMAT = 1


@dataclass(frozen=True)
class Spec:
    """`source` names it in messages, and `label` in generated code, where no path may stand."""

    source: str
    label: str
    distributions: Mapping[str, Declaration]

    def locating(self, name: str) -> AbstractContextManager[None]:
        return located(f"{self.source}: distributions.{name}")


def read_spec(name: str | Path) -> Spec:
    """Read a file, or the built-in family of that name if there is no such file."""
    path = Path(name)
    if isinstance(name, str) and name.isidentifier() and not path.is_file():
        if name not in catalog.entries():
            raise unknown("file or built-in family", name, catalog.entries())
        return Spec(name, f"the built-in family {name}", {name: catalog.built_in(name)})
    with located(str(path)):
        document = known_keys(read_toml(path), ("format", "distributions"))
        if str(document.get("format", FORMAT)) != str(FORMAT):
            raise InputError(f"format: this release reads format {FORMAT}. Upgrade symgrad.")
        distributions = read_distributions(document.get("distributions", {}))
        if not distributions:
            raise InputError("it declares nothing. Add a [distributions.<name>] table.")
    return Spec(str(path), path.name, distributions)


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
