"""The rule for every command that writes: a user's files are never lost.

1. Remove only what we wrote. A folder is ours if its index file is. In such a folder, `Contents`
   says which files are ours, so folders from earlier releases need no list of their files.
2. Never write over an input.
3. Replace an old result only when the new one is complete. The new one is built in a staging
   folder, such as `.new-run`, and then published.

Publishing has two steps, each of which can be repeated after a crash. A marker file says which is
under way: `.new-run.clearing` while the old files go, and `.new-run.moving` while the new come in.
"""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from hetnet_sim.errors import InputError
from hetnet_sim.traces.files import LOCK, atomic, move, remove, sole_writer, sync_folder, write_text
from hetnet_sim.traces.signatures import is_report

Signature = Callable[[Path], bool]  # whether a file's content shows that we wrote it

REPORT = "report.html"
OUTDATED_REPORT = "report-outdated.html"
REPORTS: Mapping[str, Signature] = {REPORT: is_report, OUTDATED_REPORT: is_report}

_REQUEST = ".request"  # in a staging folder: what was asked for
_DRAFT = re.compile(r"\.(.+)\.draft")  # see `files.atomic`


@dataclass(frozen=True)
class Contents:
    """What we write in one folder.

    Attributes:
        files: regular expressions for the names that are always ours there.
        signed: names that we write only sometimes, so that a file's content must decide.
        folders: the contents of subfolders, by regular expressions for their names.
        index: the file that says what the folder is, if it has one.
    """

    files: tuple[str, ...] = ()
    signed: Mapping[str, Signature] = field(default_factory=dict)
    folders: Mapping[str, "Contents"] = field(default_factory=dict)
    index: str = ""

    def _always_has(self, name: str) -> bool:
        return name == self.index or any(re.fullmatch(pattern, name) for pattern in self.files)

    def _has(self, file: Path) -> bool:
        if draft := _DRAFT.fullmatch(file.name):
            return self._always_has(draft[1]) or draft[1] in self.signed
        if file.name in self.signed:
            return file.is_file() and self.signed[file.name](file)
        return self._always_has(file.name) or (file.name == LOCK and bool(self.index))

    def find(self, folder: Path) -> Iterator[Path]:
        """Our files and subfolders. A subfolder follows its files, and an index follows all."""
        if not folder.is_dir():
            return
        for path in sorted(folder.iterdir(), key=lambda path: (path.name == self.index, path)):
            if not path.is_dir():
                if self._has(path):
                    yield path
                continue
            for pattern, inner in self.folders.items():
                if re.fullmatch(pattern, path.name):
                    if path.is_symlink():
                        raise InputError(
                            f"{path} is a link, and what it leads to may belong to another "
                            "result. Remove the link, or choose another directory."
                        )
                    yield from inner.find(path)
                    yield path


def _remove_all(paths: Iterable[Path]) -> None:
    """Remove these files, and those of these folders that are then empty."""
    for path in list(paths):
        if path.is_dir():
            with suppress(OSError):
                path.rmdir()
        else:
            remove(path)


def discard(folder: Path, contents: Contents) -> None:
    """Remove what we wrote in a working folder, and the folder too if that was all."""
    if folder.is_dir() and not folder.is_symlink():
        _remove_all([*contents.find(folder), folder])


def is_blank(folder: Path, leftover: str = "") -> bool:
    """Whether a folder is missing, or holds at most what a crash at its creation leaves."""
    if not folder.exists():
        return True
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, not a directory")
    names = (path.name for path in folder.iterdir())
    return all(name in (LOCK, leftover) or _DRAFT.fullmatch(name) for name in names)


def check_blank(folder: Path, index: str, leftover: str = "") -> None:
    """For a command that never replaces a result. `index` is the file that shows one."""
    if not is_blank(folder, leftover):
        held = "earlier results" if (folder / index).exists() else "other files"
        raise InputError(f"{folder} holds {held}; choose an empty or new directory")


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"cannot write to {path}: it would replace a file that hetnet-sim did not write there. "
        "Move that file, or choose another place."
    )


def is_replaceable(path: Path, signature: Signature) -> bool:
    """Whether nothing of the user's is lost if this file is written."""
    if not os.path.lexists(path):
        return True
    return path.is_file() and (path.stat().st_size == 0 or signature(path))


def check_replaceable(path: Path, signature: Signature) -> None:
    """Refuse to write over a file of the user's."""
    if not is_replaceable(path, signature):
        raise _not_ours(path)


def check_absent(path: Path) -> None:
    """Refuse to write over anything."""
    if os.path.lexists(path):
        raise InputError(f"cannot write {path}: it already exists")


@contextmanager
def new_file(path: Path) -> Iterator[IO[bytes]]:
    """Write a file that replaces nothing, and appears whole or not at all."""
    check_absent(path)
    try:
        with atomic(path) as file:
            yield file
            check_absent(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def input_would_be_lost(path: Path) -> InputError:
    """The error for an input that lies where its own result would go."""
    return InputError(
        f"{path} is an input of this command, and the result would replace it. "
        "Choose another directory for the result, or give a copy of that file."
    )


def set_report_aside(folder: Path) -> None:
    """Rename a report whose data are changing, so that it is neither lost nor trusted."""
    report = folder / REPORT
    if not (report.is_file() and is_report(report)):
        return
    message = f"{report} shows the results as they were before this command"
    if is_replaceable(folder / OUTDATED_REPORT, is_report):
        move(report, folder / OUTDATED_REPORT)
        message += f", so it is now {OUTDATED_REPORT}"
    warnings.warn(f"{message}. For a new one: hetnet-sim report {folder}", stacklevel=2)


def check_published(folder: Path) -> None:
    """Refuse to read a folder that holds part of an old result and part of a new one."""
    if any(folder.glob(".new-*.clearing")) or any(folder.glob(".new-*.moving")):
        raise InputError(
            f"{folder} was stopped while a new result was moved in. Nothing is lost; repeat that "
            "command to finish (for a run or sweep, --overwrite is no longer needed)."
        )


class OutputFolder:
    """The folder of one result.

    Args:
        kind: what the result is called in messages, such as "run".
        recognise: whether an existing index file is ours. It may raise an error that says more.
    """

    def __init__(self, path: Path, kind: str, contents: Contents, recognise: Signature) -> None:
        self.path = path
        self.kind = kind
        self.contents = contents
        self.index = path / contents.index
        self.staging = path / f".new-{kind}"
        self._recognise = recognise
        self._clearing = path / f".new-{kind}.clearing"
        self._moving = path / f".new-{kind}.moving"

    def is_blank(self) -> bool:
        """Whether the folder holds neither a result nor any file of the user's."""
        return is_blank(self.path, self.staging.name)

    def is_ours(self) -> bool:
        """Whether the folder holds a result of this kind, finished or not."""
        return self.index.is_file() and self._recognise(self.index)

    def check_usable(self) -> None:
        """Refuse a folder that is neither blank nor ours."""
        if not (self.is_blank() or self.is_ours()):
            raise InputError(
                f"{self.path} holds other files, and is not a hetnet-sim {self.kind}; "
                "choose an empty or new directory"
            )

    def _written(self, folder: Path) -> list[Path]:
        """Our files and subfolders, without the lock that the writer holds."""
        return [path for path in self.contents.find(folder) if path != folder / LOCK]

    def check_inputs(self, inputs: Iterable[Path]) -> None:
        """Refuse an input that writing here could replace or remove."""
        # A link is lost if it is replaced, and also if what it leads to is.
        paths = {p for path in inputs for p in (path.resolve(), path.parent.resolve() / path.name)}
        inside = [path for path in paths if self._encloses(path) and path.is_file()]
        if not inside:
            return
        old = self._written(self.path) if self.is_ours() else []
        for written in (*old, *self._written(self.staging)):
            if written.exists() and any(map(written.samefile, inside)):
                raise input_would_be_lost(written)

    def _encloses(self, path: Path) -> bool:
        parents = (parent for parent in path.parents if parent.exists())
        return self.path.exists() and any(map(self.path.samefile, parents))

    def clear(self, keep: Iterable[Path] = ()) -> None:
        """Remove our files, but for the index and those to `keep`."""
        kept = {self.index, *keep}
        _remove_all(path for path in self._written(self.path) if path not in kept)

    def start_staging(self, request: str = "") -> None:
        """Begin a new result in `staging`. A later call with the same `request` may continue it."""
        if self.staging.is_symlink():
            raise _not_ours(self.staging)
        if self.is_ours():
            self._written(self.path)  # a link among our folders is refused now, not after the work
        self.discard_staged()
        self.staging.mkdir(exist_ok=True)
        if request:
            write_text(self.staging / _REQUEST, request)

    def has_staged(self, request: str) -> bool:
        """Whether a new result was begun for this request, and stopped."""
        file = self.staging / _REQUEST
        return file.is_file() and file.read_bytes() == request.encode()

    def discard_staged(self) -> None:
        """Give up a new result that was not finished."""
        if self.staging.is_dir() and not self.staging.is_symlink():
            remove(self.staging / _REQUEST)
            discard(self.staging, self.contents)

    def _check_targets(self, old: set[Path]) -> None:
        for staged in self._written(self.staging):
            target = self.path / staged.relative_to(self.staging)
            if target in old or not os.path.lexists(target):
                continue
            if not (target.is_file() and staged.is_file()):
                raise _not_ours(target)
            if target.read_bytes() != staged.read_bytes():
                raise _not_ours(target)

    def publish(self) -> None:
        """Put the complete result in `staging` in the place of the old one. Hold the lock."""
        old = self._written(self.path) if self.is_ours() else []
        self._check_targets(set(old))
        write_text(self._clearing if old else self._moving, "")  # the commit
        self._continue_publishing()

    def _continue_publishing(self) -> None:
        if self._clearing.exists():
            # Files such as scenario.toml stay until they are replaced: a repeat may need them.
            self.clear(keep=[self.path / staged.name for staged in self.staging.glob("*.*")])
            move(self._clearing, self._moving)
        for staged in self._written(self.staging):
            target = self.path / staged.relative_to(self.staging)
            if not staged.is_dir():
                target.parent.mkdir(parents=True, exist_ok=True)
                move(staged, target)
            else:  # its files have been moved
                sync_folder(target.parent)
        self.discard_staged()
        remove(self._moving)

    def finish_publishing(self) -> bool:
        """Complete a publication that was stopped. Returns whether there was one."""
        stopped = self._clearing.exists() or self._moving.exists()
        if stopped:
            with sole_writer(self.path):
                if self._clearing.exists() or self._moving.exists():
                    self._continue_publishing()
        return stopped

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Lock the folder and give the place for a new result that cannot be resumed.

        It is published if the block ends normally, and otherwise given up.
        """
        with sole_writer(self.path):
            self.start_staging()
            try:
                yield self.staging
            except BaseException:
                self.discard_staged()
                raise
            self.publish()
