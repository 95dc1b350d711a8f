"""Tell a fault of symgrad's own from bad input. Under `verify` such a fault is a failed check."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from symgrad.checking.verify.checks import Check
from symgrad.errors import BreakdownError, SymgradError, is_from_output, shortened


def failure(name: str, parameter: str, reason: str) -> Check:
    return Check(name, parameter, math.inf, note=f"internal error: {reason}", broke=True)


def described(error: BaseException) -> str:
    kind = "" if isinstance(error, SymgradError) else f"{type(error).__name__}: "
    return kind + shortened(str(error), 300)


@contextmanager
def recording_failures(name: str, record: Callable[[Check], object]) -> Iterator[None]:
    """Bad input and refusals pass through. Any other error ends the block, as a failed check."""
    try:
        yield
    except Exception as error:
        refusal = isinstance(error, SymgradError) and not isinstance(error, BreakdownError)
        if refusal or is_from_output(error):
            raise
        record(failure(name, "", described(error)))
