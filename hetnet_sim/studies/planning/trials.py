"""How short a planner's trial runs may be. Layouts vary far more than the slots of one layout."""

import math
import warnings
from contextlib import AbstractContextManager

from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.errors import ModelWarning
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.span import profile_steps_s, window_s
from hetnet_sim.studies.statistics.hours import Calendar, busy_hours
from hetnet_sim.studies.statistics.metrics import AVAILABILITIES, FALLBACK, WITH, WITHOUT
from hetnet_sim.studies.statistics.readings import MANY_DROPS, MANY_DROPS_WITH_QUEUES
from hetnet_sim.studies.stored_run import StoredRun

SHORT_SLOTS = 10
WINDOW_SLOTS = 2
# Means over slots, or ratios of such means. Results of single users depend on a drop's length.
SLOT_MEANS = (
    WITH, WITHOUT, FALLBACK, "throughput_total_bps", "backhaul_bps", "served_share",
    "served_share_without_saps", "served_saps", "served_users", "admitted_saps", "gain",
    "gain_per_hz", "user_mean_bps", "unserved",
)  # fmt: skip
BUSY_MEANS = ("served_share_busy_hour", "throughput_busy_hour_bps")


def has_steady_demand(scenario: Scenario, parts: Parts) -> bool:
    """Whether the first slots' demand and places are a fair sample of all."""
    if scenario.run.span:
        return False
    traffic = scenario.traffic
    profiled = traffic.daily_profile or traffic.weekly_profile
    scripted = scenario.events or profiled or traffic.model in ("ftp3", "replay")
    custom = parts.processes or any(not role.endswith("path_loss") for role in parts.models)
    return not (scripted or custom or scenario.mobility.speed_mps or scenario.backhaul.file)


def starts_settled(scenario: Scenario, parts: Parts) -> bool:
    """Whether every slot has the same expected result, because nothing learns or lags."""
    names = [*parts.policy_names, scenario.control.baseline_policy or ""]
    lagging = any(
        name == "fair"
        or control.outage_target
        or control.gain_threshold_db
        or control.target_threshold_db
        for name, control in built_in_controls(names, scenario.control)
    )
    auto_share = scenario.backhaul.band == "shared" and scenario.backhaul.time_share == "auto"
    custom_policy = any(policy.target is not None for policy in parts.policies)
    return (
        has_steady_demand(scenario, parts)
        and scenario.service.model == "whole-sap"
        and not (lagging or auto_share or custom_policy or scenario.csi.delay_slots)
    )


def may_be_short(metric: str) -> bool:
    """Whether short drops give this metric without bias, in a scenario that starts settled."""
    return metric in (*SLOT_MEANS, *AVAILABILITIES, *BUSY_MEANS)


def windows_start_settled(scenario: Scenario, parts: Parts) -> bool:
    """Whether, in each window of a span, every slot has the same expected result."""
    if not scenario.run.span:
        return False
    # A slot gets the mean load of the time that it stands for, so few would flatten a peak.
    windows = [step_s / window_s(scenario) for step_s in profile_steps_s(scenario)]
    if not all(math.isclose(count, round(count)) for count in windows):
        return False
    unscripted: dict[str, list[float]] = {"daily_profile": [], "weekly_profile": []}
    window = scenario.model_copy(
        update={
            "run": scenario.run.model_copy(update={"span": None}),
            "traffic": scenario.traffic.model_copy(update=unscripted),
            "events": [],
        }
    )
    return starts_settled(window, parts)


def drops_for_goal(scenario: Scenario) -> int:
    """With fewer, a result near its limit has no confidence interval, and can meet no goal."""
    return MANY_DROPS_WITH_QUEUES if scenario.traffic.model == "ftp3" else MANY_DROPS


def busy_slot(run: StoredRun) -> int:
    """A slot in the middle of the run's busiest hour."""
    calendar = Calendar(run.scenario, run._manifest.start_s)
    hour = int(busy_hours(run._directory, run.scenario, calendar, 0).argmax())
    axis = calendar.axis
    middle_s = min(max(calendar.times_s(hour + 0.5), 0.0), axis.span_s)
    return min(axis.slot_holding(middle_s), axis.end - 1)


def without_warnings() -> AbstractContextManager[object]:
    """For reading a file once more, whose warnings the runs give."""
    return warnings.catch_warnings(action="ignore", category=ModelWarning)


def shortened(scenario: Scenario, slots: int = SHORT_SLOTS) -> Scenario:
    """The scenario with drops of at most this many slots, and no warm-up."""
    changes = {"run.slots": min(scenario.run.slots, slots), "run.warmup_slots": 0}
    if scenario.traces.links_every == "auto":  # one slot shows the layout's links
        changes["traces.links_every"] = slots
    return load_scenario(scenario, changes)


def shortening_note(short: Scenario, whole: Scenario, metric: str = "") -> list[str]:
    """A note if the drops were shortened, in a study of this metric."""
    text = (
        f"Drops were cut to {short.run.slots} slots, because every slot has the same expected "
        "result. Use --slots to set their length."
    )
    if short.run.span:
        text = text.replace("Drops", "Windows").replace("every slot", "every slot of a window")
    if metric in AVAILABILITIES:
        text = (
            f"Drops were cut to {short.run.slots} slots, since availability comes from the link "
            "budget. Other results may not have settled in that time. Use --slots for longer drops."
        )
    return [text] * (short.run.slots < whole.run.slots)
