"""Hands batches to workers, a few at a time, and outlives a worker that dies."""

import gc
import multiprocessing.connection
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from types import ModuleType
from typing import Protocol

from federates.runtime.affinity import BLAS_THREADS
from federates.runtime.failure import RunError
from studies.sweep.cases import CaseBatch, failed_case, run_batch
from studies.sweep.sheet import Cells


class Workers(Protocol):
    def capacity(self) -> int:
        """How many batches can run at once."""

    def submit(self, batch: CaseBatch) -> Future[list[Cells]]:
        """The future raises `BrokenExecutor` if a worker's death has lost the batch."""

    def close(self) -> None: ...


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._scratch = tempfile.TemporaryDirectory(prefix="faultgraph-", ignore_cleanup_errors=True)
        self._context = multiprocessing.get_context("spawn")
        # Workers end when this pipe closes: at our word, or at our death.
        self._parent_pipe, self._held = self._context.Pipe(duplex=False)
        self._pool = self._start()

    def _start(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            self._jobs, self._context, _settle_in, (self._parent_pipe, self._scratch.name)
        )

    def capacity(self) -> int:
        return self._jobs

    def submit(self, batch: CaseBatch) -> Future[list[Cells]]:
        with _as_workers_start():
            try:
                return self._pool.submit(run_batch, batch)
            except BrokenExecutor:
                self._pool.shutdown()
                self._pool = self._start()
                return self._pool.submit(run_batch, batch)

    def close(self) -> None:
        self._held.close()
        self._pool.shutdown(cancel_futures=True)
        self._parent_pipe.close()
        self._scratch.cleanup()


@contextmanager
def _as_workers_start() -> Iterator[None]:
    """A worker gets one BLAS thread, and does not run the user's script again, as `spawn` would have it."""
    script, unset = sys.modules["__main__"], [name for name in BLAS_THREADS if name not in os.environ]
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        sys.modules["__main__"] = script
        for name in unset:
            del os.environ[name]


def _settle_in(parent_pipe: "multiprocessing.connection.Connection", scratch: str) -> None:
    def leave_with_parent() -> None:
        multiprocessing.connection.wait([parent_pipe])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(20_000)  # as in the command itself: a case makes many objects and little garbage
    tempfile.tempdir = scratch
    threading.Thread(target=leave_with_parent, daemon=True).start()


def results(workers: Workers, batches: Iterable[CaseBatch]) -> Iterator[tuple[CaseBatch, list[Cells]]]:
    """Each batch with its cases, as they finish."""
    waiting = iter(batches)
    running: dict[Future[list[Cells]], CaseBatch] = {}
    suspects: list[CaseBatch] = []
    while True:
        room = 0 if suspects else 2 * workers.capacity() - len(running)
        running |= {workers.submit(batch): batch for batch in islice(waiting, max(room, 0))}
        if not running and not suspects:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            batch = running.pop(future)
            if isinstance(future.exception(), BrokenExecutor):
                suspects.append(batch)
            else:
                yield batch, future.result()
        if not running:
            yield from _one_by_one(workers, suspects)
            suspects = []


def _one_by_one(workers: Workers, suspects: list[CaseBatch]) -> Iterator[tuple[CaseBatch, list[Cells]]]:
    """Try each case that was under way at a death by itself, so that only a guilty one fails."""
    for single in (replace(batch, indices=[index]) for batch in suspects for index in batch.indices):
        try:
            cases = workers.submit(single).result()
        except BrokenExecutor:
            if workers.submit(replace(single, indices=[])).exception():
                raise RunError("workers die even with no case to run; memory may be short") from None
            cases = [failed_case(single.recipe, single.indices[0], "its worker died")]
        yield single, cases
