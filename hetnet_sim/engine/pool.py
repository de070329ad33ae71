"""Shares drops among workers: this process, local processes, or a Dask cluster."""

import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any

import loky
import psutil

from hetnet_sim import limits
from hetnet_sim.engine.worker import Job, run_drop
from hetnet_sim.errors import InputError, import_extra
from hetnet_sim.solvers import checks

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
CONNECT_TIMEOUT_S = 10
POLL_S = 0.25
CLUSTER_WINDOW = 4096

# Receives the slots done and the slots in all.
Progress = Callable[[int, int], None]


def _die_with(parent: int) -> None:
    """Make this worker exit if its parent is killed, instead of idling for ever."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                threading.Event().wait(POLL_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def local_executor(workers: int, **environment: str) -> Any:
    """Loky starts fresh interpreters without re-running the user's script, on every system."""
    return loky.ProcessPoolExecutor(
        workers, env=ONE_THREAD | environment, initializer=_die_with, initargs=(os.getpid(),)
    )


class Pool:
    """Runs drops in this process. Its subclasses run them in others."""

    def run(self, jobs: list[Job], progress: Progress | None) -> dict[int, BaseException]:
        """Finish every job that can be finished. Returns the errors of the rest, by position."""
        tasks = [(place, drop) for place, job in enumerate(jobs) for drop in job.unfinished_drops()]
        self.jobs, self.progress = jobs, progress or (lambda done, total: None)
        self.failures: dict[int, BaseException] = {}
        self.total = sum(job.scenario.run.slots * job.scenario.run.drops for job in jobs)
        self.done = self.total - sum(jobs[place].scenario.run.slots for place, _ in tasks)
        self._work(task for task in tasks if task[0] not in self.failures)
        return self.failures

    def _work(self, tasks: Iterator[tuple[int, int]]) -> None:
        for place, drop in tasks:
            try:
                run_drop(self.jobs[place], drop, lambda n: self.progress(self.done + n, self.total))
            except Exception as error:
                self.failures[place] = error
            self.done += self.jobs[place].scenario.run.slots

    def close(self) -> None:
        pass


class _Remote(Pool):
    window: int

    def _submit(self, job: Job, drop: int) -> futures.Future[None]:
        raise NotImplementedError

    def _work(self, tasks: Iterator[tuple[int, int]]) -> None:
        running: dict[futures.Future[None], tuple[int, int]] = {}
        while True:
            for place, drop in itertools.islice(tasks, self.window - len(running)):
                running[self._submit(self.jobs[place], drop)] = (place, drop)
            if not running:
                return
            for future in futures.wait(running, POLL_S, futures.FIRST_COMPLETED).done:
                place, _ = running.pop(future)
                self.done += self.jobs[place].scenario.run.slots
                error = RuntimeError("cancelled") if future.cancelled() else future.exception()
                if error:
                    self.failures.setdefault(place, error)
            begun = sum(self.jobs[place].slots_done(drop) for place, drop in running.values())
            self.progress(self.done + begun, self.total)


class _Local(_Remote):
    def __init__(self, workers: int) -> None:
        self.workers, self.window = workers, workers
        self.executor: Any = None

    def _submit(self, job: Job, drop: int) -> futures.Future[None]:
        if self.executor is not None:
            with suppress(loky.BrokenProcessPool):  # a worker was killed; later drops get new ones
                return self.executor.submit(run_drop, job, drop)
        self.executor = local_executor(self.workers)
        return self.executor.submit(run_drop, job, drop)

    def close(self) -> None:
        if self.executor is not None:
            self.executor.shutdown(kill_workers=True)


class _Cluster(_Remote):
    window = CLUSTER_WINDOW

    def __init__(self, address: str) -> None:
        distributed = import_extra("distributed", "dask")
        try:
            self.client = distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        self.executor = self.client.get_executor(pure=False)

    def _submit(self, job: Job, drop: int) -> futures.Future[None]:
        return self.executor.submit(run_drop, job, drop)

    def close(self) -> None:
        self.client.close()


@contextmanager
def open_pool(workers: int, scheduler: str | None) -> Iterator[Pool]:
    checks.whole("workers", workers, limits.WORKERS)
    if scheduler is not None and workers > 1:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    pool = _Cluster(scheduler) if scheduler else _Local(workers) if workers > 1 else Pool()
    try:
        yield pool
    finally:
        pool.close()
