"""The errors that users see. Each carries the exit status of the command line."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_RAISED_BY = "Raised by the function given as outputs."


class SymgradError(ValueError):
    """Base class of symgrad's errors."""

    exit_status = 2


class InputError(SymgradError):
    """A declaration, formula or argument is wrong. The message names the place and the fix."""


class BreakdownError(InputError):
    """symgrad gave up on input that may be right. Under `verify` that is a failed check."""


class MissingExtraError(InputError, ImportError):
    """A library that symgrad does not install by itself is needed."""


class NotApplicableError(SymgradError):
    """The method asked for does not exist or would be biased. The message says why."""

    exit_status = 3


class BeyondArraysError(NotApplicableError):
    """A method is refused for a reason that may go once the model's arrays are written out."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any input error raised inside with the file or key that caused it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}" if place else str(error)) from error.__cause__


@contextmanager
def calling_output(name: str) -> Iterator[None]:
    """Marks what a user's Python function raises. A ValueError becomes an input error's cause."""
    try:
        yield
    except ValueError as error:
        kind = type(error).__name__
        raise InputError(f"outputs.{name}: the function raised {kind}: {error}") from error
    except Exception as error:
        error.add_note(f"{_RAISED_BY}{name}.")
        raise


def is_from_output(error: BaseException) -> bool:
    """Whether `calling_output` marked the error as raised by a user's function."""
    return any(note.startswith(_RAISED_BY) for note in getattr(error, "__notes__", ()))


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    options = sorted(known)
    by_lowercase = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1, cutoff=0.5)
    swapped = [option for option in by_lowercase if sorted(option) == sorted(str(name).lower())]
    nearest = swapped or nearest
    hint = f" Did you mean '{by_lowercase[nearest[0]]}'?" if nearest else ""
    listing = f" Known: {', '.join(options)}." if 0 < len(options) <= 20 else ""
    return InputError(f"unknown {kind} {shortened(str(name))!r}.{hint}{listing}")


def ambiguous_comma(left: str, right: str) -> str:
    return (
        f"{left},{right} may be one number or two. Write decimals with a point, as in "
        f"{left}.{right}, or put a space after the comma"
    )


def shortened(text: str, width: int = 70) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def checked_order(order: object) -> int:
    if isinstance(order, bool) or order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    return 1 if order == 1 else 2
