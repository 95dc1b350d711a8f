"""Symbolic work goes one thread at a time. Runs of finished estimators need not wait for it.

The working precision, SymPy's own use of mpmath and the caches of derivations are all shared. Being
pure Python, such work would gain nothing from threads anyway.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from symgrad.formula.precision import mp

_PLAIN_BITS = 53


class _Turn:
    lock = threading.Lock()
    owner: int | None = None


def _reset_in_child() -> None:
    """The thread that held the lock does not exist after a fork."""
    if _Turn.owner != threading.get_ident():
        _Turn.lock, _Turn.owner = threading.Lock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)


def _take(bits: int) -> None:
    _Turn.lock.acquire()
    _Turn.owner, mp.prec = threading.get_ident(), bits


def _give_up() -> None:
    if _Turn.owner == threading.get_ident():  # Ctrl-C may have ended the wait for it.
        _Turn.owner = None
        _Turn.lock.release()


@contextmanager
def exclusive() -> Iterator[None]:
    """It nests, and serves as a decorator too."""
    if _Turn.owner == threading.get_ident():
        yield
        return
    try:
        _take(_PLAIN_BITS)
        yield
    finally:
        _give_up()


@contextmanager
def letting_others_in() -> Iterator[None]:
    """For numerical work in the middle of symbolic work."""
    if _Turn.owner != threading.get_ident():
        yield
        return
    bits = mp.prec
    try:
        _give_up()
        yield
    finally:
        _take(bits)
