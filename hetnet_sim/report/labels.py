"""Keys, metrics and amounts in words. Pass them through `plain` for Matplotlib."""

import json
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from hetnet_sim.studies.planning.goals import Goal
from hetnet_sim.studies.statistics.metrics import METRICS

# By the end of a key's name; longer endings first.
_UNITS = {
    "_per_s": "1/s", "_dbm": "dBm", "_db": "dB", "_mbps": "Mbit/s", "_mps": "m/s", "_mb": "MB",
    "_ghz": "GHz", "_mhz": "MHz", "_hz": "Hz", "_ms": "ms", "_s": "s", "_m": "m", "_deg": "°",
    "_slots": "slots", "_min": "min",
}  # fmt: skip
_SECTIONS = {"saps": "SAP", "users": "User", "csi": "CSI", "run": "", "control": ""}
_WORDS = {"sinr": "SINR", "los": "line of sight", "crs": "CRS", "doppler": "Doppler shift"}
_WORDS |= {"rician": "Rician", "k": "K", "carrier": "carrier frequency", "sus": "SUS"}
_WORDS |= {"min": "least", "max": "largest", "decorrelation": "decorrelation distance"}
# The keys whose own words would not do.
_NAMES = {
    "run.slots": "Slots in a drop",
    "run.slot_ms": "Slot length",
    "run.warmup_slots": "Warm-up",
    "network.spacing_m": "Distance between hubs",
    "network.sectors": "Sectors of a hub",
    "network.interferers": "Interferers modelled with fading",
    "hub.rows": "Rows of the hub array",
    "hub.elements": "Elements of a hub antenna",
    "hub.within_m": "Radius within which hubs are kept",
    "hub.x_m": "Hub easting",
    "hub.y_m": "Hub northing",
    "cell.x_m": "Easting of the centre",
    "cell.y_m": "Northing of the centre",
    "saps.count": "SAPs per hub",
    "saps.radius_m": "Radius of a small cell",
    "users.per_sap": "Users per SAP",
    "users.min_distance_m": "Least distance of a user from its SAP",
    "users.uniform_share": "Share of users spread uniformly",
    "users.indoor_share": "Share of users indoors",
    "users.high_loss_share": "Share of high-loss buildings",
    "users.hysteresis_db": "Handover hysteresis",
    "shadowing.update_slots": "Time between shadowing updates",
    "mobility.speed_mps": "User speed",
    "mobility.range_m": "Range of a user's walk",
    "mobility.update_slots": "Time between moves",
    "csi.error_db": "Channel estimation error",
    "csi.delay_slots": "Age of the channel estimate",
    "traffic.min_sinr_db": "Lowest SINR target",
    "traffic.max_sinr_db": "Highest SINR target",
    "traffic.sinr_levels_db": "SINR targets",
    "traffic.hold_slots": "Mean life of a demand",
    "traffic.rate_mbps": "Demand of an active user",
    "traffic.on_s": "Mean time on",
    "traffic.off_s": "Mean time off",
    "traffic.files_per_s": "File arrivals per user",
    "traffic.file_size_mb": "File size",
    "traffic.buffer_files": "Files that a queue holds",
    "traffic.drain_s": "Time to drain a queue",
    "traffic.step_mbps": "Step of a user's demand",
    "traffic.cap_mbps": "Largest demand of a user",
    "traffic.daily_profile": "Daily load profile",
    "traffic.day_s": "Length of a day",
    "traffic.scale": "Factor on the replayed load",
    "service.rates": "Rate table",
    "service.gap_db": "SINR gap to capacity",
    "service.bler_target": "Block error target",
    "service.sharing": "Scheduling of users",
    "service.window_slots": "Memory of proportional fairness",
    "control.baseline_policy": "Policy without SAPs",
    "control.margin_db": "SINR margin",
    "control.gain_threshold_db": "Gain drift that wakes the solver",
    "control.target_threshold_db": "Target drift that wakes the solver",
    "control.fair_window_slots": "Memory of the fair policy",
    "traces.links_every": "Slots between link records",
}
# These are in the unit of the site file, whatever their names say.
_UNITLESS = ("hub.x_m", "hub.y_m", "cell.x_m", "cell.y_m")
_DURATIONS = {"days": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6}
# A word by itself, and not a part of a scenario key, a path or a policy's arguments.
_WORD = re.compile(r"(?<![\w./\\:(-])\w+(?![\w/\\(=-]|\.\w)")
_NO_INTERVAL = "* No interval for "


def plain_number(value: float, digits: int = 6) -> str:
    """With commas between thousands, and never with an exponent."""
    text = np.format_float_positional(abs(value), digits, fractional=False, trim="-")
    whole, point, fraction = text.partition(".")
    return f"{'-' * (value < 0)}{int(whole):,}{point}{fraction}"


def counted(count: int, noun: str) -> str:
    """As "1 drop" or "2,000 slots"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    """In the largest unit that keeps it simple, as "1 ms", "90 min" or "7 days"."""
    for unit, length_s in _DURATIONS.items():
        count = round(seconds / length_s, 6)
        if count >= 3 or (count >= 1 and (count.is_integer() or length_s <= 1)):
            return "1 day" if (count, unit) == (1, "days") else f"{plain_number(count, 4)} {unit}"
    return f"{plain_number(seconds)} s"


def name_and_unit(key: str) -> tuple[str, str]:
    """Also of a policy's or model's argument. The unit is empty if the key's name gives none."""
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    unit = "" if key in _UNITLESS else _UNITS.get(ending, "")
    if key in _NAMES:
        return _NAMES[key], unit
    section, _, rest = key.removeprefix("model.").removesuffix(ending).partition(".")
    words = f"{_SECTIONS.get(section, section)} {rest}".replace(".", " ").replace("_", " ")
    name = " ".join(_WORDS.get(word, word) for word in words.split())
    return name[:1].upper() + name[1:], unit


def key_label(key: str) -> str:
    """The key as an axis label, such as "Hub power (dBm)"."""
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def in_sentence(label: str) -> str:
    """Without its capital, unless it starts with an abbreviation."""
    return label[:1].lower() + label[1:] if label[1:2].islower() else label


def metric_in_words(name: str) -> str:
    """For the middle of a sentence, and without a comma. A user's own metric keeps its name."""
    if name not in METRICS:
        return name
    label = METRICS[name].label.replace(", no SAPs", " without SAPs").partition(":")[0]
    words, comma, which = label.partition(", ")
    words = words if words.startswith("Jain") else in_sentence(words)
    return f"{words} ({which})" if comma else words


def goal_in_words(goal: Goal) -> str:
    """As "served share of at least 90%"."""
    bound = "at least" if goal.sign > 0 else "at most"
    return f"{metric_in_words(goal.metric)} of {bound} {goal.level_text}"


def without_metric_names(text: str) -> str:
    """A note or an answer from the command line, with words in place of the metrics' names."""
    names, colon, rest = text.partition(": ") if text.startswith(_NO_INTERVAL) else ("", "", text)
    # Outside such a list, a name without an underscore, such as "gain", is an ordinary word.
    names = _WORD.sub(lambda word: metric_in_words(word[0]), names)
    rest = _WORD.sub(lambda word: metric_in_words(word[0]) if "_" in word[0] else word[0], rest)
    return names + colon + rest


def value_label(grid: Mapping[str, list[Any]], key: str, value: Any) -> str:
    """A grid value as text. A file goes by its name alone, if no other shares it."""
    if value is None:
        return "default"
    if key.endswith(".file"):
        namesakes = {v for v in grid[key] if PurePath(v or "").name == PurePath(value).name}
        value = PurePath(value).name if len(namesakes) == 1 else value
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def setting_labels(grid: Mapping[str, list[Any]], settings: Mapping[str, Any]) -> list[str]:
    """Each as in "Hub power = 30 dBm"."""
    labels = []
    for key, value in settings.items():
        name, unit = name_and_unit(key)
        unit = "" if value is None or isinstance(value, str) else unit
        unit = "slot" if (value, unit) == (1, "slots") else unit
        labels.append(f"{name} = {value_label(grid, key, value)} {unit}".rstrip())
    return labels
