"""The arithmetic of the outer loops. `engine/mac/outer_loops.py` gives their rules.

N links fall into G groups, each with a common offset and a target of its own.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.bare import Bare
from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.units import Bools, Floats, Ints

LINK_STEP_DB = 0.25  # the rise of a link's own offset after a loss
COMMON_STEP_DB = 0.5  # the rise of the common offset after a loss on every stream
LEAK = 0.002  # of a link's own offset in a slot without it, so that no link is shut out for good
LOWEST_OFFSET_DB = -20.0
HIGHEST_OFFSET_DB = 40.0

LOSS_PER_DB = 0.03  # the loss rate that carries the most, for each dB of prediction error
UNRATIONED = 0.1  # of that rate, while a lower margin would carry nothing more
# Times the usual, while a loop is new and all demand is met, so that an overshoot costs nothing.
FIRST_STEPS = 4.0
SPREAD_MEMORY_SLOTS = 50
FAILURE_DB = -40.0  # a lower error is a failure of the link, which no margin would cover


class Loops(NamedTuple):
    groups: Ints  # (N,)
    link_offsets_db: Floats  # (N,)
    common_offsets_db: Floats  # (G,)
    loss_targets: Floats  # (G,)
    step_scales: Floats  # (G,)


class LoopSettings(NamedTuple):
    most_streams: int  # of a group
    spans_subbands: bool  # a slot can hold many more blocks than the arrays have streams
    idle_step_db: float  # the fall of a common offset while its group can send nothing
    lowest_common_db: float


class Spreads(NamedTuple):
    """How far the SINRs stray from their predictions."""

    last_errors_db: Floats  # (N,)
    variances_db2: Floats  # (G,) running means
    reports: Ints  # (G,) the slots in those means


class BlockReport(NamedTuple):
    """How one slot's blocks and their predictions turned out. Arrays are (N,)."""

    targets: Floats  # SINRs; 0 where nothing was requested
    sent: Bools
    served: Bools
    predicted: Floats  # SINRs
    measured: Floats  # in the part of its sub-bands that a block takes
    occupancy: Floats  # that part
    rationed: Bools  # whether the receiver was granted less than it requested


@kernel
def step_offsets(
    bare_loops: Bare, bare_settings: Bare, targets: Floats, sent: Bools, served: Bools
) -> None:
    """Move the offsets after one slot. A link requested a rate if it has an SINR in `targets`."""
    groups, link_offsets_db, common_offsets_db, loss_targets, step_scales = bare_loops
    settings = LoopSettings(*bare_settings)
    total_excess = np.zeros(len(loss_targets))
    links = np.zeros(len(loss_targets), np.int64)
    requests = np.zeros(len(loss_targets), np.int64)
    blocks = np.zeros(len(loss_targets), np.int64)
    for i in range(len(groups)):
        g = groups[i]
        links[g] += 1
        requests[g] += targets[i] > 0.0
        offset_db = link_offsets_db[i] * (1.0 - LEAK)
        if sent[i]:
            excess = (1.0 - served[i] - loss_targets[g]) * step_scales[g]
            offset_db = link_offsets_db[i] + LINK_STEP_DB * excess
            total_excess[g] += excess
            blocks[g] += 1
        link_offsets_db[i] = min(max(offset_db, LOWEST_OFFSET_DB), HIGHEST_OFFSET_DB)

    for g in range(len(loss_targets)):
        full_slot = max(min(links[g], settings.most_streams), 1)
        if settings.spans_subbands:
            full_slot = max(full_slot, blocks[g])
        offset_db = common_offsets_db[g] + COMMON_STEP_DB * total_excess[g] / full_slot
        # Margins so high that nobody is sent would never be put to the test.
        if requests[g] and not blocks[g]:
            offset_db -= settings.idle_step_db
            if common_offsets_db[g] > 0.0:
                offset_db -= COMMON_STEP_DB * loss_targets[g] / full_slot
        common_offsets_db[g] = min(max(offset_db, settings.lowest_common_db), HIGHEST_OFFSET_DB)


@kernel
def margins_of(bare_loops: Bare, fixed_margin: float, before: Floats, margins: Floats) -> float:
    """Fill in the `margins` (N,), and return the largest factor between one and its `before`."""
    loops = Loops(*bare_loops)
    change = 1.0
    for i in range(len(margins)):
        offset_db = loops.link_offsets_db[i] + loops.common_offsets_db[loops.groups[i]]
        margins[i] = fixed_margin * 10.0 ** (offset_db / 10.0)
        change = max(change, margins[i] / before[i], before[i] / margins[i])
    return change


@step
def _follow_spreads(loops: Loops, spreads: Spreads, report: BlockReport, ceiling: float) -> None:
    """Take in one slot's errors, and set each group's step and its target, up to the `ceiling`.

    The variance is taken from the change in each link's error, which leaves out the bias that its
    back-off causes.
    """
    last_errors_db, variances_db2, reports = spreads
    squares = np.zeros(len(reports))
    blocks = np.zeros(len(reports), np.int64)
    rationed = np.zeros(len(reports), np.int64)
    for i in range(len(last_errors_db)):
        g = loops.groups[i]
        rationed[g] += report.rationed[i]
        if report.predicted[i] > 0.0 and report.measured[i] > 0.0:
            ratio = report.measured[i] * report.occupancy[i] / report.predicted[i]
            error_db = 10.0 * np.log10(ratio)
            if error_db > FAILURE_DB:
                squares[g] += (error_db - last_errors_db[i]) ** 2
                blocks[g] += 1
                last_errors_db[i] = error_db
    for g in range(len(reports)):
        if blocks[g]:
            reports[g] = min(reports[g] + 1, SPREAD_MEMORY_SLOTS)
            variances_db2[g] += (squares[g] / blocks[g] / 2 - variances_db2[g]) / reports[g]
        spread_db = np.sqrt(variances_db2[g])
        step_scale = max(min(spread_db, 1.0), spread_db / 2)
        may_hurry = reports[g] < SPREAD_MEMORY_SLOTS and not rationed[g]
        loops.step_scales[g] = step_scale * (FIRST_STEPS if may_hurry else 1.0)
        best_loss = LOSS_PER_DB * spread_db * (1.0 if rationed[g] else UNRATIONED)
        loops.loss_targets[g] = min(best_loss, ceiling)


@kernel
def learn_from_blocks(
    bare_loops: Bare, bare_settings: Bare, bare_spreads: Bare, bare_report: Bare, ceiling: float
) -> None:
    """One slot of a loop that measures its errors: set its targets and steps, then move it."""
    report = BlockReport(*bare_report)
    _follow_spreads(Loops(*bare_loops), Spreads(*bare_spreads), report, ceiling)
    step_offsets(bare_loops, bare_settings, report.targets, report.sent, report.served)
