"""`run.span` and `run.window`: lengths of time as text, and the windows that they make.

A drop with a span simulates `run.slots` slots in each window. A window is cut wherever an event
starts or ends, so each part lasts as long as its event does. `time_axis.py` places the slots.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.scenario.schema import Scenario

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
OF_FILE = "file"  # as `run.span`: the length of `traffic.file`
DIGITS = 6  # times are kept to the microsecond, so that 0.1 + 0.2 s is the edge at 0.3 s
LONGEST_FILE_SLOT_S = 0.1
FEW_BLENDED = 0.25  # the share of slots that may straddle two steps of the load without a warning
_UNITS = {
    "ms": 1e-3,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR_S),
    **dict.fromkeys(("d", "day", "days"), DAY_S),
    **dict.fromkeys(("w", "wk", "week", "weeks"), 7 * DAY_S),
    **dict.fromkeys(("y", "yr", "year", "years"), 365 * DAY_S),
}
_TERM = re.compile(r"(\d++(?:\.\d++)?) *+([a-z]++) *+")


def parse_length(key: str, text: str) -> float:
    """The seconds in a text such as "7d", "1.5 h" or "1h30min". A year is 365 days."""
    plain = text.strip().lower()
    terms = _TERM.findall(plain)
    if not terms or _TERM.sub("", plain) or any(unit not in _UNITS for _, unit in terms):
        raise InputError(
            f'{key} = {text!r}: write a number and a unit, as in "15min" or "7d". The units are '
            "ms, s, min, h, d, w and y."
        )
    seconds = round(sum(float(number) * _UNITS[unit] for number, unit in terms), DIGITS)
    if not 0 < seconds <= limits.SPAN_S:
        raise InputError(f"{key} = {text!r}: must be above 0, and at most 100 years")
    return seconds


def length_text(seconds: float) -> str:
    """As `parse_length` reads it, in the largest unit up to days that it is a whole number of."""
    for unit in ("d", "h", "min"):
        if seconds >= _UNITS[unit] and seconds % _UNITS[unit] == 0:
            return f"{seconds / _UNITS[unit]:.0f}{unit}"
    return f"{seconds:.{DIGITS}f}".rstrip("0").rstrip(".") + "s"


def span_s(scenario: Scenario) -> float:
    """The real time that a drop stands for. Without a span, that is the time that it simulates."""
    run = scenario.run
    if run.span == OF_FILE:
        raise InputError(f'run.span = "{OF_FILE}" cannot be varied in a sweep; give lengths')
    return run.slots * run.slot_s if run.span is None else parse_length("run.span", run.span)


def window_s(scenario: Scenario) -> float:
    """The length of a window that nothing cuts."""
    run = scenario.run
    if run.window != "auto":
        return parse_length("run.window", run.window)
    return max(min(HOUR_S, span_s(scenario) / 24), run.slots * run.slot_s)


def profile_steps_s(scenario: Scenario) -> list[float]:
    """How long each factor holds, for the daily and the weekly profile if they have several."""
    traffic = scenario.traffic
    cycles = ((traffic.daily_profile, traffic.day_s), (traffic.weekly_profile, 7 * traffic.day_s))
    return [cycle_s / len(factors) for factors, cycle_s in cycles if len(factors) > 1]


def peak_factor(scenario: Scenario) -> float:
    """The highest product of the daily and the weekly profile."""
    daily = scenario.traffic.daily_profile or [1.0]
    weekly = scenario.traffic.weekly_profile or [1.0]
    days = daily * 7
    starts = [(step, step * len(weekly) // len(days)) for step in range(len(days))]
    starts += [(step * len(days) // len(weekly), step) for step in range(len(weekly))]
    return max(days[of_day] * weekly[of_week] for of_day, of_week in starts)


@lru_cache(maxsize=8)
def _edges(end_s: float, steps_s: tuple[float, ...], cuts_s: tuple[float, ...]) -> list[float]:
    times = {round(cut, DIGITS) for cut in cuts_s}
    for step in steps_s:
        times.update(round(count * step, DIGITS) for count in range(math.ceil(end_s / step)))
    return [*sorted(time for time in times if time < end_s), end_s]


def _steps_s(scenario: Scenario) -> tuple[float, ...]:
    """A queue needs a steady load to settle in, so with queues a profile cuts windows too."""
    queued = scenario.traffic.model == "ftp3"
    return (window_s(scenario), *(profile_steps_s(scenario) if queued else ()))


def window_edges_s(scenario: Scenario) -> list[float]:
    """The time at which each window of the span starts, and the end of the last."""
    starts = [event.at_s for event in scenario.events]
    ends = [event.at_s + event.duration_s for event in scenario.events if event.duration_s]
    return _edges(span_s(scenario), _steps_s(scenario), (*starts, *ends))


def window_count(scenario: Scenario) -> int:
    """The windows of a drop. Without a span, the whole drop is one."""
    return 1 if scenario.run.span is None else len(window_edges_s(scenario)) - 1


def drop_slots(scenario: Scenario) -> int:
    """The slots that one drop simulates, in all its windows."""
    return window_count(scenario) * scenario.run.slots


def span_conflicts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Each key that does not fit the span, and why."""
    run = scenario.run
    if run.span is None:
        if run.window != "auto":
            yield "run.window", "needs run.span"
        return
    if run.span == OF_FILE:  # the rest is checked once the file has been read
        if scenario.traffic.model != "replay":
            yield "run.span", 'is the length of traffic.file, so it needs traffic.model = "replay"'
        return
    length_s = span_s(scenario)
    window, *profile = _steps_s(scenario)
    too_many = f"over {limits.WINDOWS:,} windows of run.span = {run.span!r}"
    if length_s < run.slot_s:
        yield "run.span", "is shorter than a slot"
    if run.window != "auto" and not run.slot_s <= window <= length_s:
        yield "run.window", f"must lie between a slot and run.span = {run.span!r}"
    if length_s / window > limits.WINDOWS:
        yield "run.window", f"makes {too_many}"
    if any(length_s / step > limits.WINDOWS for step in profile):
        yield "traffic.day_s", f"with queues, each step of a profile is a window: {too_many}"
    if drop_slots(scenario) > limits.SLOTS:
        windows = window_count(scenario)
        yield "run.slots", f"in each of {windows:,} windows makes over {limits.SLOTS:,} slots"


def measured_step_s(scenario: Scenario) -> float:
    """The longest time that one measured slot stands for."""
    run = scenario.run
    if run.span is None:
        return run.slot_s
    return min(*_steps_s(scenario), span_s(scenario)) / (run.slots - run.warmup_slots)


def blending_warnings(scenario: Scenario, step_s: float, steps: str) -> Iterator[str]:
    """A warning if a load in steps of this length loses its peaks. `steps` is their name."""
    slots_per_step = step_s / measured_step_s(scenario)
    if slots_per_step < 1 - 1e-6:
        yield (
            f"A slot stands for several {steps} and gets their mean, which hides the peaks. "
            "Shorten run.window, or raise run.slots."
        )
    elif 1 / slots_per_step > FEW_BLENDED and abs(slots_per_step - round(slots_per_step)) > 1e-6:
        yield (
            f"Many slots straddle two {steps} and get their mean, which lowers the peaks. Choose "
            f"run.window and run.slots so that each step of {length_text(step_s)} has a whole "
            f"number of measured slots; it now has {slots_per_step:.3g}."
        )


def _long_slot_warnings(scenario: Scenario) -> Iterator[str]:
    run = scenario.run
    traffic = scenario.traffic
    files = traffic.files_per_s * run.slot_s * peak_factor(scenario)
    harm = ""
    if traffic.model == "ftp3" and run.slot_s > LONGEST_FILE_SLOT_S:
        harm = "every file waits at least that long"
    if traffic.model == "ftp3" and run.slot_ms > 1 and files > traffic.buffer_files / 2:
        harm = (
            f"up to {files:,.0f} files reach a user at once, and those beyond "
            f"traffic.buffer_files = {traffic.buffer_files} are dropped"
        )
    if traffic.model == "on-off" and run.slot_s > max(min(traffic.on_s, traffic.off_s) / 2, 1):
        harm = "a burst is over in a slot or two"
    if harm:
        yield (
            f"Slots of {length_text(run.slot_s)} are too long for this traffic: {harm}. Shorten "
            "run.slot_ms, and cover a long time with run.span."
        )


def span_warnings(scenario: Scenario) -> Iterator[str]:
    """Settings of time that are allowed, but that probably do not do what was meant."""
    run = scenario.run
    traffic = scenario.traffic
    yield from _long_slot_warnings(scenario)
    if run.span is None:
        return
    steps_s = profile_steps_s(scenario)
    if steps_s and traffic.day_s < DAY_S <= span_s(scenario):
        yield (
            f"traffic.day_s = {traffic.day_s:g} repeats the daily profile "
            f"{DAY_S / traffic.day_s:g} times a day. With run.span, a day can have its true "
            f"{DAY_S:g} s."
        )
    if steps_s and traffic.model != "ftp3":  # with queues, each step cuts a window
        yield from blending_warnings(scenario, min(steps_s), "steps of the load profile")
    if run.window != "auto" and run.slots * run.slot_s > window_s(scenario) * (1 + 1e-9):
        yield (
            f"The {run.slots:,} slots of a window last longer than run.window = {run.window!r}, "
            "so the run costs more than simulating the whole span would."
        )
