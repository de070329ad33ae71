"""Law 7: when a note or `size` names a bottleneck or a key, following it improves the result.

Notes are read as a user would read them, from their text. Each piece of advice has a check in
`CHECKS`, which runs the scenario again as advised, on the same seed. A note that names a key and
has no check is a breach too, so new advice cannot go untested.
"""

import json
import re
import shutil
import tempfile
import warnings
import weakref
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.runner.campaign import write_run
from hetnet_sim.runner.jobs import Order
from hetnet_sim.runner.pool import open_pool
from hetnet_sim.scenario.keys import flattened
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.tiers import has_one_user_carrier, is_integrated
from hetnet_sim.studies.diagnostics.notes import files_simulated
from hetnet_sim.studies.planning import goals, sizing
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.traces.files import scratch_files
from tests.laws.mix import Dice, with_fast_fading

SLOTS = 16
BETTER = 1.01  # the least factor that counts as an improvement
TOTAL = "throughput_total_bps"
WITH = "throughput_with_saps_bps"
KEY = re.compile(r"\b[a-z]+\.[a-z_]+\b")
# These only say what a result depends on, which is law 6.
STATEMENTS = re.compile(
    "The queues have not settled|The channel estimate is|File delay is rounded"
    "|Relays rest on lucky|No SAP took a relay"  # which promise no gain
)
SIZED_SHARE = 1 / 8  # of the scenarios, since `size` takes a dozen runs


def _gathered(settings, baseline):
    scenario, parts = gather(hs.load_scenario("paper-small", settings))
    return scenario, replace(parts, baseline=baseline)


@lru_cache(16)
def _simulate(settings_text, baseline):
    """As `hs.simulate`, but the baseline, which takes about half the time, may be left out."""
    folder = tempfile.mkdtemp(prefix="hetnet-sim-")
    order = Order(*_gathered(json.loads(settings_text), baseline), Path(folder))
    with warnings.catch_warnings(), scratch_files(), open_pool(1, None) as pool:
        warnings.simplefilter("ignore", hs.ModelWarning)
        write_run(order, "new", False, pool, None)
    run = Run(order.out)
    weakref.finalize(run, shutil.rmtree, folder, ignore_errors=True)
    return run


class Case:
    """A run, and the same run with some settings changed."""

    def __init__(self, settings, baseline=True):
        self.settings = settings
        self.run = _simulate(json.dumps(settings, sort_keys=True), baseline)
        self.scenario = self.run.scenario
        (self.samples,) = self.run._samples.values()

    def changed(self, changes):
        return Case(self.settings | changes)

    def after(self, changes, metric):
        return Case(self.settings | changes, "without_saps" in metric).result(metric)

    def scaled(self, key, factor):
        return {key: flattened(self.scenario)[key] * factor}

    def raised_db(self, key, decibels):
        return {key: flattened(self.scenario)[key] + decibels}

    def result(self, metric):
        return METRICS[metric].estimate(self.samples).value

    def says(self, pattern):
        return any(re.search(pattern, note) for note in self.run.notes([WITH]))

    def must_raise(self, metric, changes):
        before = self.result(metric)
        after = self.after(changes, metric)
        if not after > BETTER * before:
            yield f"{changes} takes {metric} from {before:.4g} to {after:.4g}"

    def must_lower(self, metric, changes):
        before = self.result(metric)
        after = self.after(changes, metric)
        if not after * BETTER < before:
            yield f"{changes} takes {metric} from {before:.4g} to {after:.4g}"


def wider(case, link):
    """Eight times the band of a link. The `random` model asks for each hertz of the access band."""
    scenario = case.scenario
    if scenario.backhaul.band == "shared":
        link = "backhaul"
    elif link == "access" and scenario.access.carrier == "macro":
        link = "macro"
    changes = case.scaled(f"{link}.bandwidth_mhz", 8)
    if scenario.traffic.model == "random" and link == "access":
        changes["traffic.daily_profile"] = [x / 8 for x in scenario.traffic.daily_profile or [1]]
    return changes


def ample_backhaul(case):
    changes = wider(case, "backhaul") | case.raised_db("hub.power_dbm", 40)
    if case.scenario.relay.max_hops > 1:  # whose links are a part of the backhaul
        changes |= case.raised_db("relay.power_dbm", 40)
    if is_integrated(case.scenario):
        changes |= case.raised_db("macro.power_dbm", 9) | case.raised_db("saps.power_dbm", 9)
    if case.scenario.service.model == "whole-sap":  # which has no sub-bands
        changes |= case.scaled("hub.antennas", 4)
    return changes


def ample_access(case):
    strongest = {"users.association": "strongest"}
    return wider(case, "access") | case.raised_db("saps.power_dbm", 40) | strongest


def relief_metric(case):
    """Selection by rate may take users off the SAPs when a band that both tiers use is widened."""
    scenario = case.scenario
    return (
        TOTAL
        if has_one_user_carrier(scenario) and scenario.users.cell_selection == "rate"
        else WITH
    )


def relieved(case, found, named, other):
    """Relieving the named hop must help, and not far less than relieving the other one would."""
    metric = relief_metric(case)
    yield from case.must_raise(metric, named)
    before = case.result(metric)
    gained = case.after(named, metric) - before
    missed = case.after(other, metric) - before
    if "for the users on SAPs" in found.string:  # a wider band also serves the macro's own users
        missed = min(missed, case.after(other, WITH) - case.result(WITH))
    if missed > 3 * max(gained, 0.01 * before):
        yield f"relieving it adds {gained:.3g} bit/s, and relieving the other hop {missed:.3g}"


def backhaul_is_the_limit(case, found):
    yield from relieved(case, found, ample_backhaul(case), ample_access(case))


def access_is_the_limit(case, found):
    yield from relieved(case, found, ample_access(case), ample_backhaul(case))


def both_hops_are_the_limit(case, found):
    """It is false if one hop alone gives nearly all of the gain, and the other next to nothing."""
    metric = relief_metric(case)
    backhaul = ample_backhaul(case)
    access = ample_access(case)
    yield from case.must_raise(metric, backhaul | access)
    if case.scenario.backhaul.band != "shared":  # where more band relieves both
        gains = [case.after(each, metric) - case.result(metric) for each in (backhaul, access)]
        of_both = case.after(backhaul | access, metric) - case.result(metric)
        if max(gains) > 0.95 * of_both and min(gains) < 0.02 * of_both:
            yield f"each hop alone adds {gains[0]:.3g} and {gains[1]:.3g}, and both {of_both:.3g}"


def macro_is_the_limit(case, found):
    """Both tiers get more power, so that selection by power moves nobody."""
    stronger = case.raised_db("macro.power_dbm", 30) | case.raised_db("saps.power_dbm", 30)
    yield from case.must_raise(TOTAL, wider(case, "macro") | stronger)


def relays_are_the_limit(case, found):
    stronger = case.raised_db("relay.power_dbm", 20) | case.scaled("relay.antennas", 4)
    yield from case.must_raise(relief_metric(case), stronger)


def automatic_shares_lose_nothing(case, found):
    """The note says only that fixed shares can cost throughput. A fair scheduler may trade it.

    The two runs may have other parents, so a loss must also show over many draws of the fading.
    """

    def loses(fixed):
        return fixed.after({"relay.time_share": "auto"}, TOTAL) < 0.98 * fixed.result(TOTAL)

    longer = with_fast_fading(case.settings) | case.scaled("run.slots", 8)
    if case.scenario.run.policies != ["fair"] and loses(case) and loses(Case(longer, False)):
        yield "automatic shares carry less"


def no_blanks(case, found):
    yield from case.must_raise(TOTAL, {"macro.blank_share": 0.0})


def admission_is_the_limit(case, found):
    """The note names the backhaul and its all-or-nothing rule, so either may be the cure."""
    if list(collapse_ends(case, found)):
        yield from case.must_raise(WITH, ample_backhaul(case))


def policy_is_the_limit(case, found):
    """The note names the policy's choice and the backhaul, so either may be the cure."""
    if list(case.must_raise(WITH, {"run.policies": ["greedy"]})):
        yield from case.must_raise(WITH, ample_backhaul(case))


def failures_are_the_limit(case, found):
    kind = "sap-fails" if "SAPs" in found[0] else "hub-fails"
    others = [event for event in case.settings["events"] if event["kind"] != kind]
    macro_fails_too = kind == "hub-fails" and case.scenario.macro.serves_users
    yield from case.must_raise(TOTAL if macro_fails_too else WITH, {"events": others})


FORESEEN = {"csi.error_db": None, "csi.delay_slots": 0, "network.coordination": "powers"}


def outage_is_the_limit(case, found):
    yield from case.must_raise(WITH, FORESEEN | {"run.policies": ["greedy"]})


def interference_is_a_limit(case, found):
    """More band at the same power density thins the interference, so it must beat power alone."""
    for hop, section, metric in (
        ("the backhaul", "hub", WITH),
        ("the access links", "saps", WITH),
        ("the macro-only baseline", "macro", "throughput_without_saps_bps"),
    ):
        if hop in found[1]:
            link = {"hub": "backhaul", "saps": "access"}.get(section, section)
            stronger = case.raised_db(f"{section}.power_dbm", 9)
            if case.scenario.macro.serves_users:  # both tiers, so that nobody changes tier
                stronger |= case.raised_db("macro.power_dbm", 9) | case.raised_db(
                    "saps.power_dbm", 9
                )
            before = case.result(metric)
            by_band = case.after(wider(case, link) | stronger, metric)
            by_power = case.after(stronger, metric)
            if not by_band > max(before, by_power):
                yield f"{hop} carries {by_band:.3g} with more band, {by_power:.3g} with more power"


def raise_key(case, found):
    yield from case.must_raise(TOTAL, case.scaled(found[1], 1.25))


def cap_is_the_limit(case, found):
    """The cap cannot be raised, so a lower one must cost throughput."""
    yield from case.must_lower(TOTAL, case.scaled("traffic.cap_mbps", 0.5))


def raise_buffer(case, found):
    larger = case.scaled("traffic.buffer_files", 4)
    if list(case.must_raise(TOTAL, larger)):
        as_well = {"service.model": "elastic"} if '"elastic" as well' in found.string else {}
        yield from case.must_raise(TOTAL, larger | as_well)


def lower_drain_time(case, found):
    yield from case.must_raise(TOTAL, case.scaled("traffic.drain_s", 0.5))


def run_longer(case, found):
    yield from case.must_raise("served_share", case.scaled("run.slots", 8))


def more_subbands(case, found):
    yield from case.must_raise(TOTAL, {"service.subbands": "auto"})


def macro_outage_is_the_limit(case, found):
    yield from case.must_raise(TOTAL, FORESEEN | {"run.policies": ["greedy"]})


def longer_windows(case, found):
    """Throughput or delay must have been understated, unless the queues prove overloaded."""
    slots = case.scenario.run.slots
    longer = case.changed({"run.warmup_slots": 2 * slots, "run.slots": 3 * slots})
    for words, tag in (("with SAPs", ""), ("without SAPs", "_without_saps")):
        metrics = (f"served_share{tag}", f"file_delay{tag}_s")
        rises = any(longer.result(each) > BETTER * case.result(each) for each in metrics)
        if words in found[1] and not rises and not longer.says("overloaded for"):
            yield f"neither of {metrics} rises, and no overload is noted"


def more_files_are_seen(case, found):
    longer = Case(case.settings | case.scaled("run.drops", 3), baseline=False)
    before, after = (files_simulated(each.samples) for each in (case, longer))
    if not after > before:
        yield f"the files go from {before} to {after}"


def collapse_ends(case, found):
    yield from case.must_raise(WITH, {"service.model": "elastic"})


def links_set_the_speed(case, found):
    for words, metric in (("with SAPs", "upt_bps"), ("without SAPs", "upt_without_saps_bps")):
        if words in found[1]:
            yield from case.must_raise(metric, {"service.model": "elastic"})


def baseline_outage_falls(case, found):
    changes = {key: value for key, value in FORESEEN.items() if key in found[0]}
    if "control.baseline_policy" in found[0]:
        changes["control.baseline_policy"] = "greedy"
    if changes:
        yield from case.must_lower("outage_without_saps", changes)


def warm_up_lowers_outage(case, found):
    half = {"run.warmup_slots": case.scenario.run.slots // 2}
    before, after = (
        np.nan_to_num([each.result("outage"), each.result("outage_without_saps")])
        for each in (case, case.changed(half))
    )
    if not (after * BETTER < before).any():
        yield f"outage goes from {before} to {after}"


def warm_up_ends_the_note(case, found):
    """Whether a settled run is really free of the clock is law 6. Here the advice must suffice."""
    slots = int(found[1])
    if slots <= 200 and Dice(case.scenario.run.seed).chance("warm up", 0.25):
        longer = {"run.warmup_slots": slots, "run.slots": case.scenario.run.slots + slots}
        if case.changed(longer).says(found.re):
            yield "the note is still there"


CHECKS = {
    "main limit is the backhaul's capacity": backhaul_is_the_limit,
    "main limit is backhaul admission": admission_is_the_limit,
    "main limit is the backhaul and the access links": both_hops_are_the_limit,
    "main limit is the access links": access_is_the_limit,
    "main limit is the macro station's links": macro_is_the_limit,
    "main limit is links of the macro station that missed": macro_outage_is_the_limit,
    r'main limit is the single band .* Set it to "auto"': more_subbands,
    r"too short for the queues to settle (.*?)\. .* Raise run\.warmup_slots": longer_windows,
    r"too few to stand for the span\. Raise run\.slots or run\.drops": more_files_are_seen,
    r"to tell why\. Raise run\.slots or run\.drops": more_files_are_seen,
    "Relays send on the limiting hop": relays_are_the_limit,
    "Relays have fixed shares": automatic_shares_lose_nothing,
    r"set macro\.blank_share to 0": no_blanks,
    "main limit is demand that the policy did not admit": policy_is_the_limit,
    "main limit is (failed SAPs|the time in which no hub)": failures_are_the_limit,
    "main limit is backhaul links that": outage_is_the_limit,
    "interference limits (.*) more than noise": interference_is_a_limit,
    r"raise (traffic\.(?:cap_mbps|step_mbps))": raise_key,
    "at their cap, which is near the top": cap_is_the_limit,
    r"raise traffic\.buffer_files": raise_buffer,
    r"lower traffic\.drain_s": lower_drain_time,
    r"raise run\.slots": run_longer,
    'collapsing .* Set service.model to "elastic"': collapse_ends,
    r'queues request \((.*)\)\. .* Set service.model to "elastic"': links_set_the_speed,
    "baseline without SAPs is in outage.*": baseline_outage_falls,
    r"raise run\.warmup_slots": warm_up_lowers_outage,
    r"Set run\.warmup_slots to (\d+)": warm_up_ends_the_note,
}


def notes_are_true(settings):
    case = Case(settings)
    keys = flattened(case.scenario)
    for note in case.run.notes([WITH]):
        if note in case.run._manifest.warnings:  # these are about the scenario, not the result
            continue
        matches = [(re.search(pattern, note), check) for pattern, check in CHECKS.items()]
        matches = [(found, check) for found, check in matches if found]
        advises = "main limit" in note or any(key in keys for key in KEY.findall(note))
        if advises and not matches and not STATEMENTS.match(note):
            yield f"no check follows this note: {note}"
        for found, check in matches:
            yield from (f'"{found[0][:70]}", but {breach}' for breach in check(case, found))


def remedies_work(settings):
    """The remedies that `size` names must help on other layouts than those that it tried."""
    short = settings | {"run.slots": 3, "run.drops": 12, "control.baseline_policy": "alg2"}
    scenario, parts = _gathered(short, baseline=False)
    goal = goals.parse_goal(f"{WITH}>=1e12" if is_unbounded(scenario) else "served_share>=1")
    # Its key is one that the case with SAPs does not depend on, so that every remedy is open.
    grid = {"traces.links_every": [0]}
    with tempfile.TemporaryDirectory() as out, scratch_files(), warnings.catch_warnings():
        warnings.simplefilter("ignore", hs.ModelWarning)
        found = sizing.size(scenario, parts, grid, goal, out, max_drops=12)
    fresh = short | {"run.seed": scenario.run.seed + 10**6}
    for gain in found.remedies:
        if gain.text in " ".join(found.answer):
            case = Case(fresh, baseline=False)
            before = case.result(goal.metric)
            after = case.after({gain.remedy.key: gain.remedy.setting}, goal.metric)
            if not after > before:
                yield f"size names {gain.text}, which takes {before:.4g} to {after:.4g}"


def with_other_faults(settings):
    """The scenario again, with what the other laws leave out but a note may have to explain."""
    dice = Dice(settings["run.seed"])
    changes = dice.settings({"service.model": ["whole-sap", "per-user", "elastic"]})
    needs_flexible_service = settings.get("macro.serves_users") or "relay.max_hops" in settings
    if needs_flexible_service and changes["service.model"] == "whole-sap":
        changes = {}
    if dice.chance("one band", 0.15):
        changes["service.subbands"] = 1
    if dice.chance("long failure", 0.15):
        changes["events"] = [{"kind": "sap-fails", "sap": 0, "at_s": 0.01}]
    if dice.chance("large files", 0.5):
        settings = {key: value for key, value in settings.items() if "traffic." not in key}
        changes |= {"traffic.model": "ftp3", "run.slot_ms": 20.0, "run.slots": 3 * SLOTS}
        changes["traffic.files_per_s"] = dice.log_uniform("files", 1, 20)
        changes |= dice.settings(
            {
                "traffic.file_size_mb": [0.02, 0.1, 0.5],
                "traffic.buffer_files": [1, 3, 100],
                "traffic.cap_mbps": [5.0, 40.0],
                "traffic.step_mbps": [1.0, 10.0],
                "traffic.drain_s": [0.1, 1.0],
            }
        )
    return settings | changes


def advice_works(settings):
    """Law 7."""
    settings = settings | {"run.slots": SLOTS}
    other = with_other_faults(settings)
    yield from notes_are_true(settings)
    yield from (f"with other faults, {breach}" for breach in notes_are_true(other))
    if Dice(settings["run.seed"]).chance("size", SIZED_SHARE):
        yield from remedies_work(settings)
