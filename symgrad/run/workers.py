"""Share a run's chunks among workers, and hand their summaries back in order."""

import hashlib
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
)
from typing import TYPE_CHECKING, Any

from symgrad.errors import BreakdownError, InputError, NotApplicableError
from symgrad.run.pools import can_fork, forked_pool
from symgrad.runtime.doubts import warn
from symgrad.runtime.simulation.experiment import Job, chunk_count

if TYPE_CHECKING:
    from symgrad.run.compiled import Compiled

WORTH_SHARING = 0.3  # Seconds. A shorter run ends before a pool has repaid its start.
_LARGEST_BATCH = 16
_IN_FLIGHT = 64
_MOST_FRUITLESS_POOLS = 3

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
    counts, done = [chunk_count(job) for job in jobs], [0] * len(jobs)
    if executor is not None:
        try:
            yield from _shared(compiled, jobs, executor, 8, done)
        except BrokenExecutor:
            warn("the executor is broken, so the run is finished without it", RuntimeWarning)
    before, began = sum(done), time.perf_counter()
    for index, job in enumerate(jobs):
        for number in range(done[index], counts[index]):
            yield index, compiled.simulation.summaries(index, job, [number])[0]
            done[index] += 1
            # The clock decides only where chunks run, which changes no digit.
            left = sum(counts) - sum(done)
            seconds = (time.perf_counter() - began) / (sum(done) - before) * left
            if workers > 1 and left > 1 and seconds > WORTH_SHARING:
                yield from _in_own_pool(compiled, jobs, min(workers, left), done)
                return


def _in_own_pool(
    compiled: "Compiled", jobs: Sequence[Job], workers: int, done: list[int]
) -> Iterator[tuple[int, Any]]:
    """If a worker is killed, a new pool takes up the chunks that were not handed back."""
    fruitless = 0
    while fruitless < _MOST_FRUITLESS_POOLS:
        pool, before = _pool(compiled, workers), sum(done)
        try:
            yield from _shared(compiled, jobs, pool, workers, done)
            return
        except BrokenExecutor:
            fruitless = fruitless + 1 if sum(done) == before else 0
        finally:
            pool.shutdown(cancel_futures=True)
    raise BreakdownError(
        "the workers are killed as soon as they start, perhaps for lack of memory. Use fewer."
    )


def _module_name(compiled: "Compiled") -> str:
    return f"_symgrad_{hashlib.sha256(compiled.source.text.encode()).hexdigest()[:16]}"


def _pool(compiled: "Compiled", workers: int) -> Executor:
    """Forked processes start at once and share no lock. Elsewhere threads need no guard on main.

    Threads also share Numba's compiled loops, and the user's Python functions.
    """
    fused = compiled.program.options.backend == "numba"
    if fused or compiled.source.functions or not can_fork():
        return ThreadPoolExecutor(workers)
    return forked_pool(workers, _module_name(compiled), compiled.module)


def _shared(
    compiled: "Compiled", jobs: Sequence[Job], executor: Executor, workers: int, done: list[int]
) -> Iterator[tuple[int, Any]]:
    """It starts after the chunks that are `done`, and keeps that count."""
    text, local = compiled.source.text, isinstance(executor, ThreadPoolExecutor)
    if compiled.source.functions and not local:
        raise InputError("an output that is a Python function needs threads. Use workers=N.")
    name = _module_name(compiled)

    def submit(*batch: Any) -> Future[Any]:
        if local:
            return executor.submit(compiled.simulation.summaries, *batch)
        scope = {"name": name, "source": text, "batch": batch}
        return executor.submit(eval, _CALL, {"script": _ON_WORKER, "scope": scope})

    def oldest() -> Iterator[tuple[int, Any]]:
        index, future = pending.popleft()
        for plain in _result_of(future):
            yield index, plain
            done[index] += 1

    pending: deque[tuple[int, Future[Any]]] = deque()
    try:
        for index, job in enumerate(jobs):
            count = chunk_count(job)
            size = min(max(count // (16 * workers), 1), _LARGEST_BATCH)
            for first in range(done[index], count, size):
                pending.append((index, submit(index, job, range(first, min(first + size, count)))))
                if len(pending) > max(_IN_FLIGHT, 4 * workers):
                    yield from oldest()
        while pending:
            yield from oldest()
    except BrokenExecutor:
        pending.clear()  # The pool is failing them, and would trip over a cancelled one.
        raise
    finally:
        for _, future in pending:
            future.cancel()


def _result_of(future: Future[Any]) -> list[Any]:
    result = future.result()
    if isinstance(result, tuple):
        kind, message = result
        raise (NotApplicableError if kind == "BiasedMethodError" else InputError)(message)
    return result
