"""Progress, on stderr. A thread of its own shows it, so it goes on however long a slot takes."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# The time before a log's first line, and between its lines.
FIRST_S = 0.7
SHORTEST_GAP_S = 2.0
LONGEST_GAP_S = 10.0


def span(seconds: float) -> str:
    """A duration in rough words, such as "3 min"."""
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


class Pace:
    """How far the work has come. A search makes several runs, and each starts the count again."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self.done = 0
        self.total = 0
        self.first = (self.began, 0)  # the first report, which leaves compiling out of the pace

    def update(self, done: int, total: int) -> None:
        """Take a report of progress. The pace is measured afresh when a new stage begins."""
        if done < self.done or total != self.total:
            self.first = (time.monotonic(), done)
        self.done = done
        self.total = total

    def __str__(self) -> str:
        now = time.monotonic()
        since, start = self.first
        done = self.done
        total = self.total
        so_far = f"{span(now - self.began)} so far"
        if not 0 < done < total:
            return f"{'Working' if done else 'Starting'}, {so_far}"
        if done <= start:
            return f"{done:,} of {total:,} slots, {so_far}"
        left = span((now - since) * (total - done) / (done - start))
        return f"{done:,} of {total:,} slots, about {left} left"


def _log(pace: Pace, over: threading.Event) -> None:
    gap_s = FIRST_S
    while not over.wait(gap_s):
        print(f"{pace}\n", end="", file=sys.stderr, flush=True)
        gap_s = min(SHORTEST_GAP_S + (time.monotonic() - pace.began) / 60, LONGEST_GAP_S)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar with the time left on a terminal; in a log, a line now and then."""
    from rich import console, live, progress_bar, table

    pace = Pace()
    screen = console.Console(stderr=True)

    def bar() -> table.Table:
        line = table.Table.grid(padding=(0, 1))
        line.add_row(progress_bar.ProgressBar(pace.total or None, pace.done, width=30), str(pace))
        return line

    if screen.is_terminal and not screen.is_dumb_terminal:
        with live.Live(console=screen, get_renderable=bar, transient=True, redirect_stdout=False):
            yield pace.update
        return
    over = threading.Event()
    (logger := threading.Thread(target=_log, args=(pace, over), daemon=True)).start()
    try:
        yield pace.update
    finally:
        over.set()
        logger.join()
