"""`load`: a spec file or a built-in family, as Python objects."""

from pathlib import Path
from typing import Any

from symgrad.api.distribution import Distribution
from symgrad.api.model import Model
from symgrad.errors import located, unknown
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.models.reading.spec import read_spec
from symgrad.run.study import study_of


@exclusive()
def load(spec: str | Path, name: str | None = None, *, data: Any = None) -> Any:
    """The file's model, or else its one distribution, or a dict of them if it has several.

    With `name`, the distribution of that name. `data` stands in for the files of a model.
    """
    read = read_spec(spec)
    if read.model is not None and name is None:
        return Model._of(study_of(read, data=data))
    if name is not None and name not in read.distributions:
        with located(read.source):
            raise unknown("distribution", name, read.distributions)
    found = {}
    for key in [name] if name else read.distributions:
        with read.locating(key):
            found[key] = Distribution._declared(read.distributions[key])
    return found if len(found) > 1 else found.popitem()[1]
