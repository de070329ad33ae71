"""Runs one drop into a run directory, from wherever an earlier attempt left it."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial

import filelock

from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.drop import Checkpoint, Drop
from hetnet_sim.engine.recording.recorder import BLOCK_STRETCHES
from hetnet_sim.errors import InputError, WorkerError
from hetnet_sim.inputs.gather import Inputs, read_inputs
from hetnet_sim.policies.registry import resolve
from hetnet_sim.runner import checkpoint
from hetnet_sim.runner.compiling import get_help
from hetnet_sim.scenario.loader import from_tree
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import drop_slots
from hetnet_sim.threads import one_thread
from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.traces.files import is_lasting, patiently

# Commits start soon and then space out, so a crash costs at most the longest gap.
FIRST_COMMIT_S = 1.0
LONGEST_COMMIT_S = 30.0
COMMIT_BYTES = 12 * 2**20
BLOCK_S = 0.5
BLOCK_GROWTH = 16  # from one block to the next, since a short one tells the pace only roughly
HANDOVER_WAIT_S = 600


@dataclass(frozen=True)
class Job:
    """All that a worker needs to simulate any drop of one run."""

    directory: RunDirectory
    scenario: Scenario
    inputs: Inputs
    parts: Parts
    token: str  # the writer's; when the directory shows another, its workers stop

    @property
    def drop_slots(self) -> int:
        """The slots of each drop."""
        return drop_slots(self.scenario)

    @property
    def modules(self) -> dict[str, str]:
        """The hashes of the user's source files."""
        prints = [code.fingerprint for code in self.parts.own if code.fingerprint]
        return {name: digest for found in prints for name, digest in found.modules.items()}

    def check_current(self) -> None:
        """Stop if the run has been given up or taken over. Network storage fails in passing."""
        with suppress(FileNotFoundError):
            if patiently(self.directory.writer_file.read_text, OSError) == self.token:
                return
        raise WorkerError(f"{self.directory.path} was removed, or taken over by another process")

    def unfinished_drops(self) -> list[int]:
        """The drops that have not committed their last slot."""
        end = self.drop_slots
        record = self.directory.record
        return [drop for drop in range(self.scenario.run.drops) if record(drop).next_slot < end]

    def slots_done(self, drop: int) -> int:
        """As last reported by the drop's worker. Only the progress bar relies on it."""
        with suppress(OSError, ValueError):
            return int(self.directory.drop_file(drop, ".pulse").read_text())
        return 0


@cache
def _warm_up(policy: str) -> None:
    """A kernel's first call in a process is slow, which a policy's compute time must not show."""
    toy = from_tree({"saps": {"count": 3}})
    Drop(toy, read_inputs(toy, [policy]), Parts(resolve(policy)), 0).advance(1)


def _start(job: Job, number: int, committed: int) -> Drop:
    get_help()
    for policy in job.parts.policies:
        if policy.target is None:
            _warm_up(policy.call.target)
    path = job.directory.checkpoint_file(number, committed)
    saved = Checkpoint(committed, partial(checkpoint.restore, path=path)) if path.exists() else None
    return Drop(job.scenario, job.inputs, job.parts, number, saved)


def _commit(job: Job, drop: Drop) -> None:
    job.check_current()
    if drop.slot < job.drop_slots and drop.resumable and is_lasting.get():
        checkpoint.save(drop, job.directory.checkpoint_file(drop.number, drop.slot))
    job.directory.commit(drop.number, drop.recorder.take_tables(), drop.slot)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A block's records are all freed at its end, so searching them for cycles only takes time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _simulate(job: Job, drop: Drop, committed: int, report: Callable[[int], None]) -> None:
    end = job.drop_slots
    block = 4
    gap_s = FIRST_COMMIT_S
    last_commit = time.monotonic()
    while drop.slot < end:
        job.check_current()
        start = drop.slot
        began = time.monotonic()
        stop = committed if start < committed else end
        with _without_garbage_collection():
            drop.advance(min(block, stop - start))
        now = time.monotonic()
        pace = (drop.slot - start) / max(now - began, 1e-6)
        block = max(min(int(pace * BLOCK_S), BLOCK_GROWTH * block, drop.recorder.longest_block), 1)
        if drop.longest_stretch == 1 and block > BLOCK_STRETCHES:
            block -= block % BLOCK_STRETCHES  # a short rest costs the recorder nearly as much
        report(drop.slot)
        is_due = now - last_commit > gap_s and is_lasting.get()
        if start < committed:  # without a checkpoint, catch up with the rows already written
            drop.recorder.take_tables()
        elif drop.slot == end or is_due or drop.recorder.held_bytes > COMMIT_BYTES:
            _commit(job, drop)
            last_commit = now
            gap_s = min(2 * gap_s, LONGEST_COMMIT_S)


def run_drop(job: Job, number: int, report: Callable[[int], None] | None = None) -> None:
    """Simulate what one drop lacks. `report` is called now and then with the slot reached."""
    directory = job.directory
    if not directory.manifest_file.exists():
        raise InputError(f"a worker cannot see {directory.path}; workers need shared storage")
    pulse = directory.drop_file(number, ".pulse")
    lock = directory.drop_file(number, ".lock")

    def beat(slot: int) -> None:
        with suppress(OSError):  # it only feeds the progress bar
            pulse.write_text(str(slot))

    # A worker of an earlier attempt may still be finishing a block of this drop.
    with filelock.FileLock(lock, timeout=HANDOVER_WAIT_S), one_thread():
        committed = directory.record(number).next_slot
        if committed < job.drop_slots:
            job.check_current()
            directory.discard_uncommitted(number)
            drop = _start(job, number, committed)
            with closing(drop):
                _simulate(job, drop, committed, report or beat)
        with suppress(OSError):
            pulse.unlink()
