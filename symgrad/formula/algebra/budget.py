"""Time limits on symbolic work.

A watching thread raises an exception inside the working one. Unlike a signal, that works in any
thread, in notebooks and on Windows. The clock is processor time, so a busy machine changes nothing.
"""

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import mpmath as mp

from symgrad.errors import BreakdownError

T = TypeVar("T")
ATTEMPT_SECONDS = 3.0
_POLL_SECONDS = 0.1


class OutOfTime(Exception):
    """A budget ran out."""


def _raise_in(thread: int, exception: type[BaseException] | None) -> None:
    pending = ctypes.py_object(exception) if exception else None
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), pending)


@contextmanager
def budget(seconds: float) -> Iterator[None]:
    class Interruption(BaseException):
        """Passes SymPy's `except Exception`, and belongs to this budget alone when they nest."""

    worker, deadline, precision = threading.get_ident(), time.process_time() + seconds, mp.mp.prec
    finished, lock = threading.Event(), threading.Lock()
    interruptions = 0

    def watch() -> None:
        nonlocal interruptions
        # Keep raising: a bare `except:` in a library can swallow one interruption.
        while not finished.wait(_POLL_SECONDS):
            with lock:
                if time.process_time() > deadline and not finished.is_set():
                    interruptions += 1
                    _raise_in(worker, Interruption)

    def stop_watching() -> None:
        with lock:
            finished.set()
            if interruptions:
                _raise_in(worker, None)

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            yield
        finally:
            stop_watching()
    except Interruption:
        stop_watching()
        mp.mp.prec = precision
        raise OutOfTime from None


def attempt(work: Callable[[], T], seconds: float = ATTEMPT_SECONDS) -> T | None:
    """The result of optional SymPy work, or None if it fails or runs out of time."""
    try:
        with budget(seconds):
            return work()
    except Exception:  # SymPy gives up with errors of every type.
        return None


@contextmanager
def time_limit(seconds: float, activity: str) -> Iterator[None]:
    """Bound work that has no fallback."""
    try:
        with budget(seconds):
            yield
    except (OutOfTime, RecursionError):
        raise BreakdownError(
            f"{activity} went beyond the limit of {seconds:g} seconds or of nesting. "
            "Simplify the formula."
        ) from None
