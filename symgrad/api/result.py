"""`Result`: what a model's run found."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from symgrad.report.results import result_latex, result_text


class EstimateWarning(UserWarning):
    """An estimate or its error bar may not be trustworthy. The result lists it too."""


class Result(Mapping[str, Any]):
    """Reads like the JSON of the matching command."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = document

    def __getitem__(self, key: str) -> Any:
        return self._document[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._document)

    def __len__(self) -> int:
        return len(self._document)

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(dict(self._document))

    @property
    def warnings(self) -> list[str]:
        return list(self._document["warnings"])

    def __repr__(self) -> str:
        return result_text(self._document)

    def _repr_latex_(self) -> str | None:
        return result_latex(self._document)


def announced(document: Mapping[str, Any]) -> Result:
    """The result, whose warnings are also issued at the line that called the public method."""
    for message in document["warnings"]:
        warnings.warn(message, EstimateWarning, stacklevel=3)
    return Result(document)
