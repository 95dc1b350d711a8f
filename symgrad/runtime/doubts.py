"""Warnings that can be collected in one thread, with no change to the process's filters."""

import warnings
from contextvars import ContextVar

COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class AccuracyWarning(RuntimeWarning):
    """A value could not be computed to the usual accuracy."""


class Collecting:
    """Inside it, warnings go into the list that it gives."""

    def __enter__(self) -> list[str]:
        found: list[str] = []
        self.token = COLLECTED.set(found)
        return found

    def __exit__(self, *error: object) -> None:
        COLLECTED.reset(self.token)


def warn(message: str, category: type[Warning] = UserWarning, depth: int = 1) -> None:
    found = COLLECTED.get()
    if found is None:
        warnings.warn(message, category, stacklevel=depth + 1)
    elif message not in found:
        found.append(message)


def warn_inaccurate(message: str) -> None:
    warn(message, AccuracyWarning, 3)
