"""Results, which go to stdout."""

import sys
from typing import TYPE_CHECKING, Any

from hetnet_sim.cli.options import Format
from hetnet_sim.studies.display import Grid, printable, screen_width, to_text, wrapped

if TYPE_CHECKING:
    import pandas as pd


def print_notes(notes: list[str], file: Any = None) -> None:
    """Print each note, wrapped to the screen."""
    width = screen_width()
    for note in notes:
        print(*wrapped(printable(note), width, "  "), sep="\n", file=file)


def print_grid(grid: Grid, lead: int = 1) -> None:
    """Print a table that fits the screen. Its first `lead` columns label the rows."""
    print(to_text(grid, screen_width(), lead))


def print_result(
    form: Format,
    table: "pd.DataFrame",
    grids: dict[str, Grid],
    notes: list[str],
    lead: int = 1,
    **facts: Any,
) -> None:
    """`table` is for programs and `grids`, by title, for people; `facts` join the JSON."""
    from hetnet_sim.studies import formats

    if form in (Format.csv, Format.latex) and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # a file's content, whatever the terminal's
    if form is Format.json:
        print(formats.to_json({**facts, "notes": notes, "results": formats.records(table)}))
    elif form is Format.csv:
        print(formats.to_csv(table), end="")
        print_notes(notes, sys.stderr)
    elif form is Format.latex:
        for title, grid in grids.items():
            print(formats.to_latex(grid, [title, *notes] if title else notes), end="")
            notes = []
    else:
        for title, grid in grids.items():
            print_notes([title] if title else [])
            print_grid(grid, lead)
            print()
        print_notes(notes)
