"""Time limits on symbolic work.

A watching thread raises an exception inside the working one. Unlike a signal, that works in any
thread, in notebooks and on Windows. The clock is the working thread's processor time, so a busy
machine or a busy thread changes nothing.
"""

import ctypes
import gc
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

import mpmath
from sympy.core.parameters import global_parameters

from symgrad.errors import BreakdownError
from symgrad.formula.precision import mp

T = TypeVar("T")
ATTEMPT_SECONDS = 3.0
_POLL_SECONDS, _SHORTEST_WAIT = 0.1, 0.001
_TIME_TO_UNWIND = 0.05
_own = threading.local()


class OutOfTime(Exception):
    """A budget ran out."""


class _Deadline(NamedTuple):
    time: float
    interruption: type[BaseException]


def _raise_in(thread: int, exception: type[BaseException] | None) -> None:
    pending = ctypes.py_object(exception) if exception else None
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), pending)


def _own_clock() -> Callable[[], float]:
    """This thread's processor time, as others can read it. macOS and Windows give only the sum."""
    if not hasattr(time, "pthread_getcpuclockid"):
        return time.process_time
    return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))


def _imports_under_way(thread: int) -> int:
    # Python 3.11 may collect garbage while it looks up a frame. A finalizer then lets the other
    # thread run on and free that frame, which crashes the process.
    collecting = gc.isenabled()
    gc.disable()
    try:
        frame, count = sys._current_frames().get(thread), 0
        while frame:
            count += frame.f_code.co_filename.startswith("<frozen importlib")
            frame = frame.f_back
        return count
    finally:
        if collecting:
            gc.enable()


class _Watcher:
    """Serves all the nested budgets of one thread.

    Only the outermost starts it. A thread that is being started can receive an exception that was
    meant for its parent, and then never starts.
    """

    def __init__(self) -> None:
        self.worker, self.clock = threading.get_ident(), _own_clock()
        self.deadlines: list[_Deadline] = []
        self.lock, self.finished = threading.Lock(), threading.Event()
        self.imports, self.quiet_until = _imports_under_way(self.worker), 0.0

    def watch(self, wait: float) -> None:
        while not self.finished.wait(min(max(wait, _SHORTEST_WAIT), _POLL_SECONDS)):
            with self.lock:
                if self.finished.is_set():
                    return
                now = self.clock()
                expired = [deadline for deadline in self.deadlines if deadline.time < now]
                # Keep raising: a bare `except:` in a library can swallow one interruption.
                if expired and now >= self.quiet_until and not self._is_importing():
                    self.quiet_until = now + _TIME_TO_UNWIND
                    _raise_in(self.worker, expired[0].interruption)
                wait = min((d.time - now for d in self.deadlines), default=_POLL_SECONDS)

    def _is_importing(self) -> bool:
        """An interruption would leave half a module imported."""
        return _imports_under_way(self.worker) > self.imports

    def close(self, depth: int) -> None:
        """End the budgets from that depth on. An outer one that has expired is raised again."""
        with self.lock:
            del self.deadlines[depth:]
            if self.quiet_until:
                self.quiet_until = 0.0
                _raise_in(self.worker, None)


@contextmanager
def _watcher(seconds: float) -> Iterator[_Watcher]:
    if watcher := getattr(_own, "watcher", None):
        yield watcher
        return
    watcher = _Watcher()
    thread = threading.Thread(target=watcher.watch, args=(seconds,), daemon=True)
    thread.start()
    try:
        _own.watcher = watcher
        yield watcher
    finally:
        _own.watcher = None
        watcher.finished.set()
        thread.join()


@contextmanager
def budget(seconds: float) -> Iterator[None]:
    class Interruption(BaseException):
        """Passes SymPy's `except Exception`, and belongs to this budget alone when they nest."""

    settings = (mp.prec, mpmath.mp.prec, global_parameters.evaluate, global_parameters.distribute)
    with _watcher(seconds) as watcher:
        depth = len(watcher.deadlines)
        try:
            try:
                watcher.deadlines.append(_Deadline(watcher.clock() + seconds, Interruption))
                yield
            finally:
                watcher.close(depth)
        except Interruption:
            watcher.close(depth)
            # It may have struck just as one of them was being put back.
            mp.prec, mpmath.mp.prec = settings[:2]
            global_parameters.evaluate, global_parameters.distribute = settings[2:]
            raise OutOfTime from None


def attempt(work: Callable[[], T], seconds: float = ATTEMPT_SECONDS) -> T | None:
    """The result of optional SymPy work, or None if it fails or runs out of time."""
    allowed = seconds
    while True:
        began = time.thread_time()
        try:
            with budget(allowed):
                return work()
        except OutOfTime:
            if time.thread_time() - began > 0.9 * seconds:
                return None
            allowed *= 2  # The clock was the process's, and other threads ran it down.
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
