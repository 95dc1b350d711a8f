"""The pool of workers that `workers=N` starts."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from types import ModuleType

_ORPHAN_POLL_SECONDS = 0.2


def can_fork() -> bool:
    """Not safely on macOS, not at all on Windows, and not in a worker of `multiprocessing.Pool`."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def forked_pool(workers: int, name: str, module: ModuleType) -> Executor:
    """Each worker inherits the module, with the tables that it has built, under that name."""
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _start_worker, (name, module, os.getpid()))
    try:
        with _interrupt_deferred():
            pool.submit(int)  # The first task forks them all.
    except KeyboardInterrupt:
        pool.shutdown()
        raise
    return pool


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Python drops a KeyboardInterrupt that is raised in the hooks around a fork."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if received:
        handler(signal.SIGINT, None)


def _start_worker(name: str, module: ModuleType, parent: int) -> None:
    sys.modules[name] = module
    # Ctrl-C is the parent's to handle, and the parent's handlers are not for its workers.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_ORPHAN_POLL_SECONDS)
    os._exit(1)
