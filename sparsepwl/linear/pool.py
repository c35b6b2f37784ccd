"""Shares a kernel's rows among threads, so that the result does not depend on their number."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from itertools import pairwise
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any

from ..core.memory import mappable_memory
from .protocol import Work

Span = tuple[int, int]
#: A task for a thread and the place for its outcome, or None, which tells a thread to end.
_Job = tuple[Callable[[], None], Future[None]] | None

#: Fewer matrix entries than this do not repay waking a thread.
_GRAIN = 40_000
#: What a further thread may map: a stack, a heap, and buffers, for which OpenBLAS waits for ever.
_ROOM = 256 << 20


def split_rows(rows: int, entries: int, shortest: int = 1) -> list[Span]:
    """Equal spans, whose number depends on the problem alone."""
    count = 1
    while 2 * count <= min(entries // _GRAIN, rows // shortest, 16):
        count *= 2
    count = count if count >= 4 else 1
    return list(pairwise(rows * k // count for k in range(count + 1)))


class ThreadPool:
    """Has threads only inside `with pool:`, which nests. None outlives a call to the library.

    The caller works too, so the pool does with as many threads as the system lets it start.
    Python's own executor would refuse all work once the main thread has ended.
    """

    def __init__(self, work: Work) -> None:
        self.work, self._depth = work, 0
        self._threads: list[Thread] = []
        self._jobs: SimpleQueue[_Job] = SimpleQueue()

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth and self._threads:
            threads, jobs = self._threads, self._jobs
            self._threads, self._jobs = [], SimpleQueue()
            jobs.put(None)
            for thread in filter(Thread.is_alive, threads):
                thread.join()

    def map(self, kernel: Callable[..., Any], spans: Sequence[Span], *arguments: Any) -> list[Any]:
        """kernel(start, stop, *arguments) for each span, in their order."""
        if not self._depth or self.work.threads < 2 or len(spans) < 2:
            return [kernel(*span, *arguments) for span in spans]
        results: list[Any] = [None] * len(spans)
        waiting, lock = list(reversed(range(len(spans)))), Lock()

        def take() -> int | None:
            with lock:
                return waiting.pop() if waiting else None

        def serve() -> None:
            try:
                while (k := take()) is not None:
                    results[k] = kernel(*spans[k], *arguments)
            finally:  # after an error or Ctrl-C, no thread begins another span
                with lock:
                    waiting.clear()

        others = self._start(min(self.work.threads, len(spans)))
        outcomes: list[Future[None]] = [Future() for _ in range(others)]
        try:
            for outcome in outcomes:
                self._jobs.put((serve, outcome))
            serve()
        finally:  # no kernel may still be writing when the caller goes on
            errors = [outcome.exception() for outcome in outcomes if not outcome.cancel()]
        for error in filter(None, errors):
            raise error
        return results

    def _start(self, wanted: int) -> int:
        """Try to have this many threads, the caller's included. Returns the number of others."""
        wanted = int(min(wanted, 1 + mappable_memory() / _ROOM))
        while len(self._threads) < wanted - 1:
            self._threads.append(Thread(target=_run_jobs, args=[self._jobs], daemon=True))
            try:
                self._threads[-1].start()
            except RuntimeError:
                self._threads.pop()
                break
        return min(len(self._threads), wanted - 1)


def _run_jobs(jobs: SimpleQueue[_Job]) -> None:
    while job := jobs.get():
        task, outcome = job
        if outcome.set_running_or_notify_cancel():
            try:
                task()
                outcome.set_result(None)
            except BaseException as error:
                outcome.set_exception(error)
        del job, task, outcome  # they hold the kernel's arrays
    jobs.put(None)  # for the next thread
