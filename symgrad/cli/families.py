"""`symgrad families`."""

from symgrad.cli.options import AsJson
from symgrad.cli.output import print_json, print_table
from symgrad.families import catalog
from symgrad.families.declare.declaration import FORMS


def families(as_json: AsJson = False) -> None:
    """List the built-in families."""
    entries = catalog.entries()
    if as_json:
        print_json({"families": entries})
        return
    rows = [
        (
            f"{name}({', '.join(entry['parameters'])})",
            " to ".join(entry.get("support", ())),
            next(f"{form} = {entry[form]}" for form in FORMS if form in entry),
        )
        for name, entry in entries.items()
    ]
    print_table(("Family", "Support", "Declared by"), rows)
