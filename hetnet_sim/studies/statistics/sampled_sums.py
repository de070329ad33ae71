"""The sums of a drop with a span, whose queues start again in every window.

A window's end would cut short the waits of the files that arrived in it. So a file counts in the
slot in which it finishes, and the delay follows from Little's law: all the time that files wait in
measured slots, over the files that arrive in them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc

from hetnet_sim.studies.statistics.batch_sums import ARMS, BatchSums, Rows
from hetnet_sim.units import Floats, Ints


class SampledSums(BatchSums):
    """It differs from a plain drop's only in how files are counted."""

    def _add_queues(self) -> None:
        self._add_sampled_arrivals()
        self._add_sampled_files()

    def _whole_windows(self, dataset: str, only: Any = None) -> Iterator[Rows]:
        """With the rows of the warm-ups too, each weighted as a measured slot of its window."""
        for part in self.directory.scan(dataset, [self.drop]):
            table = part if only is None else part.filter(only)
            slots = table["slot"].to_numpy()
            last_slots = self._window_ends(slots) - 1
            batches = np.where(slots < self.end, self.axis.batches(last_slots), -1)
            yield Rows(table, self.policies, batches, self.axis.window_weights(slots))

    def _window_ends(self, slots: Ints) -> Ints:
        """The slot after each one's window, or after as much of it as has been simulated."""
        length = self.axis.window_slots
        return np.minimum((slots // length + 1) * length, self.end)

    def _measured_from(self, slots: Ints, of_window: Ints) -> Ints:
        """The measured slots from each of `slots` to the end of the window of `of_window`."""
        first = of_window - of_window % self.axis.window_slots + self.axis.warmup_slots
        return np.maximum(self._window_ends(of_window) - np.maximum(slots, first), 0)

    def _add_sampled_arrivals(self) -> None:
        """Each file is first taken to wait until its window ends. A warm-up's wait is left out."""
        for rows in self._whole_windows("slots"):
            slots = rows["slot"]
            measured = self.axis.is_measured(slots)
            arrived = self._files_in(rows["offered_bps"] * self.slot_s)
            self._add("arrived", rows, arrived * measured)
            for arm, tag in ARMS.items():
                queued = arrived - self._files_in(rows[f"dropped{tag}_bits"])
                self._add(f"queued_{arm}", rows, queued * measured)
                self._add(f"unfinished_{arm}", rows, queued * measured)
                self._add(
                    f"unfinished_slots_{arm}", rows, queued * self._measured_from(slots, slots)
                )
            self._add_growth(rows, arrived * measured)

    def _add_growth(self, rows: Rows, arrived: Floats) -> None:
        """The backlog's growth, in files, over each half of a finished window's measured slots."""
        axis = self.axis
        windows, places = divmod(rows["slot"], axis.window_slots)
        cells = (rows.cells[0], windows)
        finished = (windows + 1) * axis.window_slots <= self.end
        start, middle, end = (
            1.0 * (places + 1 == after)
            for after in (
                axis.warmup_slots,
                (axis.warmup_slots + axis.window_slots) // 2,
                axis.window_slots,
            )
        )
        np.add.at(self.windows["arrived"], cells, arrived * finished)
        for arm, tag in ARMS.items():
            files = rows[f"backlog{tag}_bits"] / self.file_bits * finished
            np.add.at(self.windows[f"early_growth_{arm}"], cells, files * (middle - start))
            np.add.at(self.windows[f"late_growth_{arm}"], cells, files * (end - middle))

    def _add_sampled_files(self) -> None:
        """What is left as unfinished is the growth of the backlog, which is 0 on average."""
        for arm in ARMS:
            rates = self.users[f"file_rates_{arm}"]
            fastest = self.windows[f"fastest_{arm}"]  # files per second
            for rows in self._whole_windows("files", pc.field("arm") == arm):
                slots = rows["slot"]
                measured = self.axis.is_measured(slots)
                delay_s = rows["delay_s"] * measured
                throughput_bps = rows["throughput_bps"] * measured
                not_waited = self._measured_from(slots + 1, slots)
                self._add(f"unfinished_{arm}", rows, -1.0 * measured)
                self._add(f"unfinished_slots_{arm}", rows, -not_waited - delay_s / self.slot_s)
                self._add(f"finished_{arm}", rows, measured)
                self._add(f"finished_s_{arm}", rows, delay_s)
                self._add(f"finished_bps_{arm}", rows, throughput_bps)
                np.add.at(rates, (*rows.cells, rows["user"]), throughput_bps * rows.weights)
                windows = slots // self.axis.window_slots
                np.maximum.at(fastest, (rows.cells[0], windows), 1 / rows["delay_s"])
            rates *= self.sums["user_seconds"][..., None] > 0
