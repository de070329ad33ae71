"""The paragraph that opens a report: sites, bands, antennas, traffic, and what the baseline is.

Each clause is a function of one `Setup`. For a sweep, a clause covers all the points: numbers that
differ become ranges, and other differences become alternatives.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

from hetnet_sim.report.labels import counted, plain_number
from hetnet_sim.scenario import tiers
from hetnet_sim.scenario.schema import Link, Scenario
from hetnet_sim.scenario.service import bandwidth_hz, is_unbounded
from hetnet_sim.studies.run import Run
from hetnet_sim.traces.directory import OwnCode

_NUMBER = re.compile(r"((?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?)")


class Setup(NamedTuple):
    """A scenario, with the counts that its files may decide."""

    scenario: Scenario
    hubs: int
    saps: int
    users: int
    own: OwnCode

    @classmethod
    def of(cls, run: Run) -> Self:
        """The run must have results."""
        samples = run._samples[run.policies[0]]
        return cls(run.scenario, samples.sites, samples.saps, samples.user_count, run._manifest.own)


def _band(scenario: Scenario, link: Link) -> str:
    """As "20 MHz at 3.5 GHz". The carrier is left out if the link's models ignore it."""
    words = f"{plain_number(bandwidth_hz(scenario, link) / 1e6)} MHz"
    if link.path_loss.startswith("tr38901") or link.fading == "tr38901":
        words += f" at {plain_number(link.carrier_ghz)} GHz"
    return words


def _hubs(setup: Setup) -> str:
    network = setup.scenario.network
    array = counted(setup.scenario.hub.antennas, "antenna")
    if network.sectors > 1:
        array = f"{network.sectors} sectors of {array}"
    if setup.hubs == 1:
        return f"one hub with {array} feeds"
    spacing = f" {plain_number(network.spacing_m)} m apart" if network.layout == "hex" else ""
    return f"a network of {setup.hubs:,} hubs{spacing}, each with {array}, feeds"


def _saps(setup: Setup) -> str:
    if setup.saps == 1:
        return "one small-cell access point (SAP)"
    return f"{setup.saps:,} small-cell access points (SAPs)"


def _area(setup: Setup) -> str:
    scenario = setup.scenario
    if scenario.saps.file:
        return " at given sites"
    if scenario.network.layout == "hex":
        return ""
    return f" within {plain_number(scenario.cell.radius_m)} m"


def _buildings(setup: Setup) -> str:
    buildings = setup.scenario.buildings
    if buildings.file:
        return ", among mapped buildings,"
    return ", in an invented street grid," if buildings.exist else ""


def _backhaul(setup: Setup) -> str:
    backhaul = setup.scenario.backhaul
    replayed = ", whose channels come from a file" if backhaul.file else ""
    return f"over a wireless backhaul of {_band(setup.scenario, backhaul)}{replayed}"


def _relays(setup: Setup) -> str:
    relay = setup.scenario.relay
    if relay.max_hops == 1:
        return ""
    array = counted(relay.antennas, "antenna")
    return f", in up to {relay.max_hops} hops through SAPs that relay with {array}"


def _weather(setup: Setup) -> str:
    rain_mm_h = setup.scenario.weather.rain_mm_h
    return f" in {plain_number(rain_mm_h)} mm/h of rain" if rain_mm_h else ""


def _both_tiers(scenario: Scenario, users: str) -> str:
    rule = "expected rate"
    if scenario.users.cell_selection == "power":
        rule = f"received power, with a bias of {plain_number(scenario.saps.bias_db)} dB"
    band = f"in another {_band(scenario, scenario.access)}"
    if tiers.is_integrated(scenario):
        band = "with one band for all links (integrated access and backhaul)"
    elif tiers.has_one_user_carrier(scenario):
        band = "on the macro station's own carrier"
    if blank := tiers.blank_share(scenario):
        band += f", {plain_number(100 * blank)}% of it left blank for them"
    return f"those of {users} who choose them over the macro station by {rule}, {band}"


def _access(setup: Setup) -> str:
    scenario = setup.scenario
    users = counted(setup.users, "user")
    words = f"{users} in another {_band(scenario, scenario.access)}"
    if scenario.backhaul.band == "shared":
        words = f"{users} in the same band, in turns with the backhaul"
    if scenario.macro.serves_users:
        words = _both_tiers(scenario, users)
    if scenario.macro.fallback:
        words += ", with the macro station as a fallback"
    return words


def _demand(setup: Setup) -> str:
    traffic = setup.scenario.traffic
    rate = f"{plain_number(traffic.rate_mbps)} Mbit/s"
    if "traffic" in setup.own.models or "arrivals" in setup.own.models:
        return "demand follows a custom model"
    if traffic.model == "constant":
        return f"each user requests {rate}"
    if traffic.model == "on-off":
        active = plain_number(100 * traffic.on_s / (traffic.on_s + traffic.off_s), digits=3)
        return f"each user requests {rate} in bursts, {active}% of the time"
    if traffic.model == "ftp3":
        size = f"{plain_number(traffic.file_size_mb)} MB"
        return f"each user downloads files of {size}, {plain_number(traffic.files_per_s)} a second"
    if traffic.model == "replay":
        return "the load is replayed from a file"
    if is_unbounded(setup.scenario):
        return "each user takes all that it can get (full buffers)"
    if traffic.model == "full-buffer":
        return f"each user always requests {plain_number(traffic.cap_mbps)} Mbit/s (full buffers)"
    targets_db = traffic.sinr_levels_db or [traffic.min_sinr_db, traffic.max_sinr_db]
    low = plain_number(min(targets_db))
    high = plain_number(max(targets_db))
    target = f"an SINR of {low}" if low == high else f"a random SINR between {low} and {high}"
    return f"each user requests the rate of {target} dB"


def _load_changes(setup: Setup) -> str:
    traffic = setup.scenario.traffic
    cycles = ["a daily"] * bool(traffic.daily_profile) + ["a weekly"] * bool(traffic.weekly_profile)
    return f", scaled by {' and '.join(cycles)} profile" if cycles else ""


def _baseline(setup: Setup) -> str:
    scenario = setup.scenario
    where = "the hub's" if setup.hubs == 1 else "each hub's"
    return (
        f"a macro station with {where} site and antennas, which serves the same users directly "
        f"in {_band(scenario, scenario.macro)}"
    )


def _range(numbers: Iterable[str]) -> str:
    ordered = sorted(set(numbers), key=lambda text: float(text.replace(",", "")))
    return ordered[0] if len(ordered) == 1 else f"{ordered[0]} to {ordered[-1]}"


def merged(texts: Iterable[str]) -> str:
    """One phrase for them all: "8 antennas" and "32 antennas" give "8 to 32 antennas"."""
    numbers_by_words = defaultdict(list)
    for text in texts:
        pieces = _NUMBER.split(text)
        numbers_by_words[tuple(pieces[::2])].append(pieces[1::2])
    phrases = []
    for words, rows in numbers_by_words.items():
        ranges = [*map(_range, zip(*rows, strict=True)), ""]
        phrases.append("".join(word + numbers for word, numbers in zip(words, ranges, strict=True)))
    first, *others = filter(None, phrases) if any(phrases) else [""]
    if others:
        first += f" (or {'; or '.join(phrase.lstrip(', ') for phrase in others)})"
    return first + " at some points" * (bool(first) and "" in phrases)


def paragraph(runs: Iterable[Run]) -> str:
    """The set-up of a run, or of all the points of a sweep. Empty if none has results."""
    setups = [Setup.of(run) for run in runs if run._has_results()]
    if not setups:
        return ""

    def clause(words: Callable[[Setup], str]) -> str:
        return merged(map(words, setups))

    sentences = (
        f"{clause(_hubs)} {clause(_saps)}{clause(_area)}{clause(_buildings)} "
        f"{clause(_backhaul)}{clause(_weather)}{clause(_relays)}.",
        f"the SAPs serve {clause(_access)}.",
        f"{clause(_demand)}{clause(_load_changes)}.",
        f"the baseline, “without SAPs”, is {clause(_baseline)}.",
    )
    return " ".join(text[0].upper() + text[1:] for text in sentences)
