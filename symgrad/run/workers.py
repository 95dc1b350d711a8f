"""Share a run's chunks among workers, and hand their summaries back in order."""

import hashlib
import multiprocessing
import signal
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from symgrad.errors import InputError, NotApplicableError
from symgrad.runtime.simulation.experiment import Job, chunk_count

if TYPE_CHECKING:
    from symgrad.run.compiled import Compiled

WORTH_SHARING = 0.3  # Seconds. A shorter run ends before a pool has repaid its start.
_LARGEST_BATCH = 16
_IN_FLIGHT = 64

# A worker gets the built-in `eval` and this text, so that it needs nothing of symgrad. It keeps the
# generated module for the next batch, and returns errors as data, since their classes live there.
_ON_WORKER = """
import sys, types
if name not in sys.modules:
    module = types.ModuleType(name)
    exec(source, vars(module))
    sys.modules[name] = module
try:
    result = sys.modules[name]._simulation.summaries(*batch)
except ValueError as error:
    result = (type(error).__name__, str(error))
"""
_CALL = "exec(script, scope) or scope['result']"


def summaries_in_order(
    compiled: "Compiled", jobs: Sequence[Job], workers: int, executor: Executor | None
) -> Iterator[tuple[int, Any]]:
    counts = [chunk_count(job) for job in jobs]
    if executor is not None:
        yield from _shared(compiled, jobs, executor, 8, [0] * len(jobs))
        return
    done, began = [0] * len(jobs), time.perf_counter()
    for index, job in enumerate(jobs):
        for number in range(counts[index]):
            yield index, compiled.simulation.summaries(index, job, [number])[0]
            done[index] += 1
            # The clock decides only where chunks run, which changes no digit.
            left = sum(counts) - sum(done)
            seconds = (time.perf_counter() - began) / sum(done) * left
            if workers > 1 and left > 1 and seconds > WORTH_SHARING:
                pool = _pool(compiled, min(workers, left))
                try:
                    yield from _shared(compiled, jobs, pool, workers, done)
                finally:
                    pool.shutdown(cancel_futures=True)
                    sys.modules.pop(_module_name(compiled), None)
                return


def _module_name(compiled: "Compiled") -> str:
    return f"_symgrad_{hashlib.sha256(compiled.source.text.encode()).hexdigest()[:16]}"


def _pool(compiled: "Compiled", workers: int) -> Executor:
    """Forked processes start at once and share no lock. Elsewhere threads need no guard on main.

    Threads also share Numba's compiled loops, and the user's Python functions.
    """
    fused = compiled.program.options.backend == "numba"
    if fused or compiled.source.functions or sys.platform != "linux":
        return ThreadPoolExecutor(workers)
    sys.modules[_module_name(compiled)] = compiled.module  # The forks inherit it, with its tables.
    ignoring = (signal.SIGINT, signal.SIG_IGN)
    return ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), signal.signal, ignoring
    )


def _shared(
    compiled: "Compiled", jobs: Sequence[Job], executor: Executor, workers: int, done: Sequence[int]
) -> Iterator[tuple[int, Any]]:
    text, local = compiled.source.text, isinstance(executor, ThreadPoolExecutor)
    if compiled.source.functions and not local:
        raise InputError("an output that is a Python function needs threads. Use workers=N.")
    name = _module_name(compiled)

    def submit(*batch: Any) -> Future[Any]:
        if local:
            return executor.submit(compiled.simulation.summaries, *batch)
        scope = {"name": name, "source": text, "batch": batch}
        return executor.submit(eval, _CALL, {"script": _ON_WORKER, "scope": scope})

    pending: deque[tuple[int, Future[Any]]] = deque()
    try:
        for index, job in enumerate(jobs):
            count = chunk_count(job)
            size = min(max(count // (16 * workers), 1), _LARGEST_BATCH)
            for first in range(done[index], count, size):
                pending.append((index, submit(index, job, range(first, min(first + size, count)))))
                if len(pending) > max(_IN_FLIGHT, 4 * workers):
                    yield from _results(*pending.popleft())
        while pending:
            yield from _results(*pending.popleft())
    finally:
        for _, future in pending:
            future.cancel()


def _results(index: int, future: Future[Any]) -> Iterator[tuple[int, Any]]:
    result = future.result()
    if isinstance(result, tuple):
        kind, message = result
        raise (NotApplicableError if kind == "BiasedMethodError" else InputError)(message)
    return ((index, plain) for plain in result)
