"""The file that is being read: its name in messages, its keys, and how large it may grow."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import listed, quoted, squeezed
from hetnet_sim.scenario.schema import TableFile
from hetnet_sim.text import as_text


@dataclass
class Source:
    """What the reader of every format needs, beside the bytes."""

    section: str  # of the scenario, such as "saps"
    label: str  # opens every message
    settings: TableFile
    is_known: Callable[[str], bool]  # recognises the column names that the caller looks for
    max_bytes: int  # of the file's contents, once they are unpacked
    wants_areas: bool = False  # the polygons of a map file, and not its points
    sheet_was_used: bool = False

    def check_size(self, size: int) -> None:
        """Refuse contents of `size` bytes if they are too large. Call it before making them."""
        check_size(self.label, size, self.max_bytes)

    def unpack(self, stream: IO[bytes]) -> bytes:
        """Read a compressed stream in pieces, as the size that an archive states may be false."""
        whole = io.BytesIO()
        with stream:
            while piece := stream.read(2**20):
                whole.write(piece)
                self.check_size(whole.tell())
        return whole.getvalue()

    def decode(self, data: bytes) -> str:
        """The text, in the encoding that the user set or that was detected."""
        return as_text(data, self.label, self.settings.encoding, f"{self.section}.encoding")

    def choose(self, noun: str, names: Sequence[str]) -> str:
        """The only sheet, layer or archive member, or the one that the key `sheet` names."""
        wanted = self.settings.sheet
        if len(names) == 1 and (wanted is None or noun == "file"):
            self.sheet_was_used = self.sheet_was_used or wanted is not None
            return names[0]
        if not names:
            raise InputError(f"{self.label} has no {noun} with data in it.")
        found = [
            name
            for number, name in enumerate(names, start=1)
            if wanted in (name, number)
            or (wanted not in names and squeezed(name) == squeezed(str(wanted)))
        ]
        if wanted is None or len(found) != 1:
            shown = listed([quoted(name) for name in names], 20)
            raise InputError(
                f"{self.label} has the {noun}s {shown}. Set {self.section}.sheet to one of them."
            )
        self.sheet_was_used = True
        self.label = f"{self.label}, {noun} {quoted(found[0])}"
        return found[0]


def size_limit(file_bytes: int) -> int:
    """The most that a file of this size may unpack to. Real tables stay far below it."""
    in_proportion = max(limits.TABLE_EXPANSION * file_bytes, limits.SMALL_TABLE_BYTES)
    return min(in_proportion, limits.TABLE_BYTES)


def check_size(label: str, size: int, max_bytes: int) -> None:
    """Refuse a file whose contents take more than `max_bytes`."""
    if size > max_bytes:
        raise InputError(
            f"{label} unpacks to more than the limit of {max_bytes:,} bytes for a file of its "
            "size. Keep only the rows and columns that you need, or save it as plain CSV."
        )
