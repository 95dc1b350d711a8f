"""`load`: a spec file or a built-in family, as Python objects."""

from pathlib import Path
from typing import Any

from symgrad.api.distribution import Distribution
from symgrad.errors import located, unknown
from symgrad.spec.spec import read_spec


def load(spec: str | Path, name: str | None = None) -> Any:
    """The file's one distribution, a dict of them if it has several, or the one called `name`."""
    read = read_spec(spec)
    if name is not None and name not in read.distributions:
        with located(read.source):
            raise unknown("distribution", name, read.distributions)
    found = {}
    for key in [name] if name else read.distributions:
        with read.locating(key):
            found[key] = Distribution._declared(read.distributions[key])
    return found if len(found) > 1 else found.popitem()[1]
