"""Symbolic work goes one thread at a time. Runs of finished estimators need not wait for it.

The working precision, SymPy's own use of mpmath and the caches of derivations are all shared. Being
pure Python, such work would gain nothing from threads anyway.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from symgrad.formula.precision import mp

_DOUBLE_PRECISION_BITS = 53


class _Lock:
    lock = threading.Lock()
    owner: int | None = None


def _reset_in_child() -> None:
    """The thread that held the lock does not exist after a fork."""
    if _Lock.owner != threading.get_ident():
        _Lock.lock, _Lock.owner = threading.Lock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)


def _acquire(bits: int) -> None:
    _Lock.lock.acquire()
    _Lock.owner, mp.prec = threading.get_ident(), bits


def _release() -> None:
    if _Lock.owner == threading.get_ident():  # Ctrl-C may have ended the wait for it.
        _Lock.owner = None
        _Lock.lock.release()


@contextmanager
def exclusive() -> Iterator[None]:
    """Hold the lock on symbolic work. It nests, and serves as a decorator too."""
    if _Lock.owner == threading.get_ident():
        yield
        return
    try:
        _acquire(_DOUBLE_PRECISION_BITS)
        yield
    finally:
        _release()


@contextmanager
def letting_others_in() -> Iterator[None]:
    """Release the lock, if this thread holds it, for numerical work amid symbolic work."""
    if _Lock.owner != threading.get_ident():
        yield
        return
    bits = mp.prec
    try:
        _release()
        yield
    finally:
        _acquire(bits)
