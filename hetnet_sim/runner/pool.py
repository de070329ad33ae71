"""Shares drops among workers: this process, local processes, or a Dask cluster."""

import itertools
import logging
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any

import loky
import psutil

from hetnet_sim import limits
from hetnet_sim.errors import InputError, WorkerError, import_extra
from hetnet_sim.runner.remote import Parcel, attempt, pack
from hetnet_sim.runner.worker import Job, run_drop
from hetnet_sim.solvers import checks

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
CONNECT_TIMEOUT_S = 10
POLL_S = 0.25
CLUSTER_WINDOW = 4096

# Receives the slots done and the slots in all.
Progress = Callable[[int, int], None]
Attempt = futures.Future[bytes | None]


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


class Batch:
    """The jobs of one call, and how far they have come."""

    def __init__(self, jobs: list[Job], progress: Progress | None) -> None:
        self.jobs = jobs
        self.progress = progress
        self.failures: dict[int, BaseException] = {}
        left = [(place, drop) for place, job in enumerate(jobs) for drop in job.unfinished_drops()]
        self.total = sum(job.drop_slots * job.scenario.run.drops for job in jobs)
        self.done = self.total - sum(jobs[place].drop_slots for place, _ in left)
        self.tasks = (task for task in left if task[0] not in self.failures)

    def report(self, begun: int) -> None:
        """Report progress. `begun` counts the slots done in drops that are still running."""
        if self.progress:
            self.progress(self.done + begun, self.total)

    def close_drop(self, place: int, error: BaseException | None) -> None:
        """Count one drop of the job at this place as over, and keep the job's first error."""
        self.done += self.jobs[place].drop_slots
        if error:
            self.failures.setdefault(place, error)


class Pool:
    """Runs drops in this process. Its subclasses run them in others."""

    def run(self, jobs: list[Job], progress: Progress | None) -> dict[int, BaseException]:
        """Finish every job that can be finished. Returns the errors of the rest, by position."""
        batch = Batch(jobs, progress)
        self._work(batch)
        return batch.failures

    def _work(self, batch: Batch) -> None:
        for place, drop in batch.tasks:
            try:
                run_drop(batch.jobs[place], drop, batch.report)
            except Exception as error:
                batch.close_drop(place, error)
            else:
                batch.close_drop(place, None)

    def close(self) -> None:
        """Stop any workers."""
        pass


class _Remote(Pool):
    window: int

    def _submit(self, parcel: Parcel, drop: int) -> Attempt:
        raise NotImplementedError

    def _explain(self, error: BaseException) -> WorkerError:
        """Why a drop never reported back. Raises instead if no other drop will."""
        raise NotImplementedError

    def _error(self, future: Attempt) -> BaseException | None:
        try:
            packed = future.result()
        except Exception as error:
            return self._explain(error)
        return pickle.loads(packed) if packed else None

    def _work(self, batch: Batch) -> None:
        parcels = [pack(job) for job in batch.jobs]
        running: dict[Attempt, tuple[int, int]] = {}
        while True:
            for place, drop in itertools.islice(batch.tasks, self.window - len(running)):
                running[self._submit(parcels[place], drop)] = (place, drop)
            if not running:
                return
            for future in futures.wait(running, POLL_S, futures.FIRST_COMPLETED).done:
                batch.close_drop(running.pop(future)[0], self._error(future))
            batch.report(sum(batch.jobs[job].slots_done(drop) for job, drop in running.values()))


class _Local(_Remote):
    """Each worker has an executor of its own, since a crash ends all that its executor runs."""

    def __init__(self, workers: int) -> None:
        self.window = workers
        self.latest: dict[Any, Attempt] = {}  # by executor

    def _submit(self, parcel: Parcel, drop: int) -> Attempt:
        for executor in [idle for idle, future in self.latest.items() if future.done()]:
            try:
                self.latest[executor] = executor.submit(attempt, parcel, drop)
                return self.latest[executor]
            except loky.BrokenProcessPool:
                del self.latest[executor]
                executor.shutdown()
        executor = local_executor(1)
        self.latest[executor] = executor.submit(attempt, parcel, drop)
        return self.latest[executor]

    def _explain(self, error: BaseException) -> WorkerError:
        if isinstance(error, loky.BrokenProcessPool):
            return WorkerError("a worker process crashed or was killed, perhaps for lack of memory")
        return WorkerError(f"a worker process stopped with {error!r}")

    def close(self) -> None:
        for executor in self.latest:
            executor.shutdown(kill_workers=True)


class _Cluster(_Remote):
    window = CLUSTER_WINDOW

    def __init__(self, address: str) -> None:
        self.address = address
        self.distributed = import_extra("distributed", "dask")
        try:
            self.client = self.distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        self.executor = self.client.get_executor(pure=False)

    def _lost(self) -> WorkerError:
        return WorkerError(f"the Dask scheduler at {self.address} was lost or cancelled the work")

    def _submit(self, parcel: Parcel, drop: int) -> Attempt:
        try:
            return self.executor.submit(attempt, parcel, drop)
        except Exception as error:  # Dask has no one class for a closed connection
            raise self._lost() from error

    def _explain(self, error: BaseException) -> WorkerError:
        if isinstance(error, futures.CancelledError) or self.client.status != "running":
            raise self._lost() from None
        if isinstance(error, self.distributed.KilledWorker):
            return WorkerError(
                "every Dask worker that took one of the drops died, perhaps for lack of memory"
            )
        cause = " ".join(str(error.__cause__ or error).split())[:300]
        return WorkerError(
            f"the Dask cluster could not run a drop ({cause}). The scheduler and every worker "
            "need this version of hetnet-sim"
        )

    def close(self) -> None:
        # Closing a lost connection makes Dask log tracebacks that say nothing new.
        logger = logging.getLogger("distributed.client")
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            with suppress(OSError):
                self.client.close()
        finally:
            logger.setLevel(level)


@contextmanager
def open_pool(workers: int, scheduler: str | None) -> Iterator[Pool]:
    """A pool in this process, of local processes, or on a Dask cluster."""
    checks.whole("workers", workers, limits.WORKERS)
    if scheduler is not None and workers > 1:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    pool = _Cluster(scheduler) if scheduler else _Local(workers) if workers > 1 else Pool()
    try:
        yield pool
    finally:
        pool.close()
