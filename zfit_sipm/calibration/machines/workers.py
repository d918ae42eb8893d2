"""Spreading calls over the local cores, or over any executor."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

import loky

from ...errors import SiPMError
from ...runtime import use_one_core

#: Calls a function on each item, and yields the results as they finish.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_CHANNELS_PER_WORKER = 8  # fewer do not repay starting another process
_IN_FLIGHT = 16  # calls for each worker, so that none waits while the next file is read


def _start_worker(parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=follow_parent, daemon=True).start()
    use_one_core()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers that start meanwhile inherit this, so Ctrl-C cannot reach them while they import."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def mapper_on(executor: Executor, workers: int) -> Mapper:
    in_flight = _IN_FLIGHT * workers

    def run(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        items = iter(items)
        running: set[Any] = set()
        try:
            while running := running | {
                executor.submit(function, item) for item in islice(items, in_flight - len(running))
            }:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        finally:
            for future in () if isinstance(executor, loky.ProcessPoolExecutor) else running:  # its shutdown does that
                future.cancel()

    return run


@contextmanager
def local_workers(jobs: int | None, channels: int, dedicated: bool) -> Iterator[Mapper]:
    """With ``dedicated``, this process may be tuned for fitting if the work stays in it."""
    jobs = min(jobs, channels) if jobs else min(loky.cpu_count(), channels // _CHANNELS_PER_WORKER)
    if jobs <= 1:
        if dedicated:
            use_one_core()
        yield map
        return
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    pool = loky.ProcessPoolExecutor(jobs, initializer=_start_worker, initargs=(os.getpid(),))
    try:
        with _interrupts_held():
            pool.submit(int)
        yield mapper_on(pool, jobs)
    except BrokenExecutor as error:
        raise SiPMError(
            "A worker was killed, perhaps for memory. Run again with fewer --jobs; --output resumes."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)
