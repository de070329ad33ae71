"""File operations that survive a crash at any point."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, TypeVar

import filelock

from hetnet_sim.errors import InputError

LOCK = ".lock"
PAUSES_S = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)

Result = TypeVar("Result")

# False while writing what ends with this process, and so need not last through a crash.
is_lasting = ContextVar("is_lasting", default=True)


@contextmanager
def scratch_files() -> Iterator[None]:
    """What is written meanwhile is not flushed to the disk."""
    before = is_lasting.set(False)
    try:
        yield
    finally:
        is_lasting.reset(before)


def patiently(action: Callable[[], Result], passing: type[OSError] = PermissionError) -> Result:
    """Try again for some seconds. Windows refuses to replace or delete a file that is open."""
    for pause_s in PAUSES_S:
        with suppress(passing):
            return action()
        time.sleep(pause_s)
    return action()


def remove(path: Path) -> None:
    """Delete a file if it exists."""
    patiently(lambda: path.unlink(missing_ok=True))


def sync_folder(folder: Path) -> None:
    """Make new names last through a power cut. Windows and some network mounts cannot."""
    if not is_lasting.get():
        return
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def move(source: Path, target: Path) -> None:
    """Rename a file within one disk, replacing any target, so that it lasts a power cut."""
    patiently(lambda: source.replace(target))
    sync_folder(target.parent)


@contextmanager
def atomic(path: Path, draft: Path | None = None) -> Iterator[IO[bytes]]:
    """Write a file that appears whole or not at all, by way of a draft on the same disk."""
    draft = draft or path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            if is_lasting.get():
                file.flush()
                os.fsync(file.fileno())
        move(draft, path)
    finally:
        remove(draft)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with atomic(path) as file:
        file.write(text.encode())


def write_json(path: Path, content: Any) -> None:
    """Write indented JSON, whole or not at all."""
    write_text(path, json.dumps(content, indent=1) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """The JSON object in a file, or an error that says why it cannot be read."""
    try:
        content = json.loads(patiently(path.read_bytes))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or unreadable: {error}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} is damaged: it holds no JSON object")
    return content


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system releases if this process dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(folder / LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"another process is writing to {folder}") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    with held:
        yield
