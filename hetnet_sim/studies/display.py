"""Grids as text that fits a width, and as HTML for notebooks."""

import html
import math
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence

Grid = list[list[str]]  # the first row is the header
GAP = "  "


def screen_width() -> float:
    """A pipe has no width, unless COLUMNS gives it one."""
    on_screen = "COLUMNS" in os.environ or sys.stdout.isatty()
    return shutil.get_terminal_size().columns if on_screen else math.inf


def printable(text: str) -> str:
    """Names come from users' files, and a control character could drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def wrapped(text: str, width: float, indent: str = "") -> list[str]:
    """The text as lines of this width. All but the first are indented."""
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, int(width), subsequent_indent=indent, break_on_hyphens=False)


Column = list[list[str]]  # the lines of each cell


def _width(columns: Sequence[Column]) -> int:
    widths = [max(len(line) for cell in column for line in cell) for column in columns]
    return sum(widths) + len(GAP) * (len(widths) - 1)


def _fitted(cells: Sequence[str], room: float) -> Column:
    """Only text is ever broken: an interval moves whole to the line below its value."""
    body = [
        cell.replace(" [", "\n[").split("\n")
        if " [" in cell and len(cell) > room
        else wrapped(cell, room)
        for cell in cells[1:]
    ]
    longest = max((len(line) for cell in body for line in cell), default=0)
    # A heading such as traffic.hold_slots breaks at its dot, and not within a word.
    heading = cells[0]
    width = max(longest, min(room, 16))
    if len(heading) > width and re.fullmatch(r"\w+\.\w+", heading):
        section, key = heading.split(".")
        return [[f"{section}.", *wrapped(key, max(width, room))], *body]
    return [wrapped(heading, width), *body]


def _lines(columns: Sequence[Column]) -> Iterator[str]:
    widths = [_width([column]) for column in columns]
    for number, row in enumerate(zip(*columns, strict=True)):
        for depth in range(max(map(len, row))):
            first, *rest = (cell[depth] if depth < len(cell) else "" for cell in row)
            cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
            yield GAP.join([first.ljust(widths[0]), *cells]).rstrip()
        if not number:
            yield GAP.join("-" * width for width in widths)


def to_text(grid: Grid, width: float = math.inf, lead: int = 1) -> str:
    """Columns that do not fit go on in blocks below, each with the `lead` columns again."""
    texts = list(zip(*([printable(cell) for cell in row] for row in grid), strict=True))
    columns = [[[cell] for cell in column] for column in texts]
    if _width(columns) > width:
        room = max(0.4 * width / lead, 8)
        columns[:lead] = [_fitted(column, room) for column in texts[:lead]]
        room = max(width - _width(columns[:lead]) - len(GAP), 12)
        columns[lead:] = [_fitted(column, room) for column in texts[lead:]]
    blocks = [columns[: lead + 1]]
    for column in columns[lead + 1 :]:
        if _width([*blocks[-1], column]) > width:
            blocks.append(columns[:lead])
        blocks[-1].append(column)
    return "\n\n".join("\n".join(_lines(block)) for block in blocks)


class Displayed:
    """Shows itself as a table with notes, in a notebook or a terminal."""

    def _shown(self) -> tuple[str, Grid, int, list[str]]:
        """A title, a grid (perhaps empty), its number of lead columns, and notes."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, grid, lead, notes = self._shown()
        width = min(screen_width(), 100)
        lines = [line for note in notes for line in wrapped(printable(note), width, GAP)]
        return "\n".join(
            [printable(title), *([to_text(grid, width, lead)] if grid else []), *lines]
        )

    def _repr_html_(self) -> str:
        title, grid, _, notes = self._shown()

        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        rows = [f"<tr>{tagged('td' if n else 'th', row)}</tr>" for n, row in enumerate(grid)]
        table = (
            f"<table><thead>{''.join(rows[:1])}</thead><tbody>{''.join(rows[1:])}</tbody></table>"
        )
        # Jupyter would otherwise typeset what lies between two dollar signs.
        parts = f"{tagged('p', [title])}{table}<ul>{tagged('li', notes)}</ul>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'
