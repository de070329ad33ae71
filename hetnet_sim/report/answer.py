"""The sentences that open a run's report: what was carried, what limited it, and who won."""

from collections.abc import Iterator
from typing import NamedTuple

from hetnet_sim.report import busy_hour
from hetnet_sim.report.verdicts import Verdict, number, quoted, verdict
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.tiers import has_macro_with_saps, macro_role
from hetnet_sim.studies import formats
from hetnet_sim.studies.diagnostics import bottleneck, findings
from hetnet_sim.studies.diagnostics.notes import EVERYTHING, Note, listed, served_share, share
from hetnet_sim.studies.diagnostics.queue_findings import request_limited_arms
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.statistics.estimators import FALLBACK, WITH, WITHOUT
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.statistics.readings import drops_needed

LOAD = "the load, as all or nearly all of it was carried"
NO_TRAFFIC = "No traffic was offered, so none was carried and there is nothing to compare."
_POINTER = "hetnet-sim check"
_IDLE_KEY = " has no effect "  # in the note on a key that the scenario's models do not use


class Claim(NamedTuple):
    """One statement of the answer."""

    head: str  # is shown in bold
    detail: str = ""


def carried_metric(scenario: Scenario) -> str:
    """The metric that counts all that the case with SAPs delivers."""
    return "throughput_total_bps" if has_macro_with_saps(scenario) else WITH


def has_traffic(run: Run) -> bool:
    """Whether anything was offered or sent."""
    flows = ("offered_bps", "demand_bps", WITHOUT)
    return any(s.sums[name].any() for s in run._samples.values() for name in flows)


def warnings(run: Run) -> list[Note]:
    """The run's notes on what would mislead a reader."""
    harmless = (findings.MAIN_LIMIT, "interference", _POINTER)
    notes = (note for note in run._findings() if not note.kind.startswith(harmless))
    return [n for n in notes if n.kind not in findings.ON_THE_GAIN and _IDLE_KEY not in n.text]


def gain_notes(run: Run) -> list[Note]:
    """The run's notes on how to read its gain."""
    return [note for note in run._findings() if note.kind in findings.ON_THE_GAIN]


def interval_notes(run: Run, metrics: list[str]) -> list[Note]:
    """What the intervals of these results rest on, and why any is missing."""
    general = run._findings()
    return [note for note in run._notes(metrics) if note not in general]


def quoted_value(run: Run, policy: str, metric: str) -> str:
    """A metric's value for a sentence, with its unit and confidence interval."""
    value, low, high, _ = run._readings[policy][metric]
    return quoted(value, low, high, METRICS[metric].scale, METRICS[metric].unit)


def limit(run: Run, policy: str) -> str | None:
    """What held the case with SAPs back, as a noun; None if the data do not tell."""
    samples = run._samples[policy]
    if not is_unbounded(run.scenario) and served_share(samples, "with_saps") >= EVERYTHING:
        return LOAD
    found = bottleneck.main_limit(policy, samples)
    return found.words if found else None


def _rounds_to_all(served: float) -> bool:
    """What was not all carried must not be rounded up to all."""
    return 0.9995 <= served < 1 - 1e-9


def _quoted_share(run: Run, policy: str, metric: str) -> str:
    is_nearly_all = _rounds_to_all(run._readings[policy][metric].value)
    return "over 99.9%" if is_nearly_all else quoted_value(run, policy, metric)


def _carried(run: Run, policy: str) -> Claim:
    readings = run._readings[policy]
    metric = carried_metric(run.scenario)
    head = f"Under {policy}, the network carried {quoted_value(run, policy, metric)}"
    if is_unbounded(run.scenario):
        head += " to users with full buffers."
    elif (offered := readings["offered_bps"].value) > 0:
        served = readings["served_share"].value
        percent = "over 99.9" if _rounds_to_all(served) else f"{100 * served:.3g}"
        head += f", {percent}% of the {number(offered / 1e6)} Mbit/s offered."
    else:
        head += ", all of it queued in the warm-up."
    detail = ""
    if has_macro_with_saps(run.scenario):
        of_macro = quoted_value(run, policy, FALLBACK)
        detail = f"The {macro_role(run.scenario)} brought {of_macro} of that. "
    if readings[WITHOUT].value > 0:
        detail += f"Without SAPs it carried {quoted_value(run, policy, WITHOUT)}, so the gain is "
        return Claim(head, f"{detail}{quoted_value(run, policy, 'gain')}.")
    return Claim(head, f"{detail}Without SAPs it carried nothing.")


def _busy_hour(run: Run, policy: str) -> Iterator[Claim]:
    if not busy_hour.is_shown(run):
        return
    offered = run._readings[policy][busy_hour.OFFERED].value
    if offered > 0:
        served = _quoted_share(run, policy, busy_hour.SHARE)
        without = _quoted_share(run, policy, busy_hour.SHARE_WITHOUT)
        detail = f"{busy_hour.when(run)} Without SAPs it carried {without}."
        if run._readings[policy][busy_hour.SHARE].value > 1 + 1e-9:
            detail += " A share passes 100% where files that were queued earlier are delivered."
        yield Claim(
            f"In the busy hour it carried {served} of the {number(offered / 1e6)} Mbit/s offered.",
            detail,
        )


def _limited(run: Run, policy: str) -> Iterator[Claim]:
    samples = run._samples[policy]
    cause = limit(run, policy)
    found = None if cause == LOAD else bottleneck.main_limit(policy, samples)
    head = f"The main limit was {cause}."
    detail = ""
    if is_unbounded(run.scenario) and samples.sums["demand_bps"].any():
        if not cause and run.scenario.backhaul.band == "shared":
            head = "The backhaul and the access links took turns in one band."
        elif not cause:
            head = "The traces do not show which hop was the limit."
        used = share(samples, "demand_bps", WITH)
        detail = f"The backhaul brought {used:.0%} of what the access links had room for."
    elif cause is None:
        return
    elif run.scenario.traffic.model == "ftp3":
        detail = f"User-perceived throughput was {quoted_value(run, policy, 'upt_bps')}."
    elif found:
        cells = "two tiers" if run.scenario.macro.serves_users else "SAPs"
        detail = (
            f"This limit accounts for {found.lost_share:.0%} of what the {cells} did not deliver."
        )
    advice = found.advice if found else ""
    yield Claim(head, f"{advice} {detail}".strip())


def _leader(run: Run, metric: str) -> str:
    """The first of those that only rounding tells apart."""
    values = {policy: readings[metric].value for policy, readings in run._readings.items()}
    most = max((value for value in values.values() if value > 0), default=0.0)
    return next((p for p, value in values.items() if value >= most * (1 - 1e-9)), run.policies[0])


def _contest(run: Run, metric: str, subject: str) -> Iterator[Claim]:
    """A policy wins only if its paired interval against every other shows it."""
    leader = _leader(run, metric)
    samples = run._samples[run.policies[0]]
    rows = list(run.compare(leader, [metric]).sort_values("difference")[::-1].itertuples())
    if not rows[0].baseline_value > 0:
        return
    names = {kind: [row.policy for row in rows if verdict(row) is kind] for kind in Verdict}
    kinds = {kind for kind in Verdict if names[kind]}
    here = " in this layout" * (not samples.by_drop)
    if kinds == {Verdict.SAME}:
        yield Claim(f"The policies tie on {subject}{here}.", "They gave the same value here.")
        return
    head = f"No {'single ' * (Verdict.SHOWN in kinds)}winner on {subject} is shown."
    if kinds == {Verdict.SHOWN}:
        head = f"{leader} wins on {subject}{here}."
    elif kinds == {Verdict.SHOWN, Verdict.SAME}:
        head = f"{listed([leader, *names[Verdict.SAME]])} share the lead on {subject}{here}."
    elif kinds <= {Verdict.SHOWN, Verdict.ROUGH}:
        head = f"{leader} leads on {subject}{here}, but that is not established."
    gaps = "; ".join(
        f"{r.policy} {quoted(r.difference, r.low, r.high, formats.percent_scale(r), '%', '+')}"
        for r in rows
    )
    paired = ", with paired 95% confidence intervals" * (kinds != {Verdict.WITHHELD})
    detail = [f"Against {leader}{paired}: {gaps}."]
    if unclear := names[Verdict.OPEN]:
        detail.append(f"Zero is within the interval for {listed(unclear)}.")
    if withheld := names[Verdict.WITHHELD]:
        detail.append(f"No interval holds for {listed(withheld)}; add drops.")
    if rough := [r.policy for r in rows if r.rough and verdict(r) is not Verdict.WITHHELD]:
        needed = drops_needed(samples, paired=True)
        cure = f"use {needed} drops or more" if samples.units < needed else "add drops"
        detail.append(f"The interval is rough for {listed(rough)} and may be too narrow; {cure}.")
    yield Claim(head, " ".join(detail))


def quoted_metrics(run: Run) -> list[str]:
    """The metrics that the answer may quote."""
    extra = [name for name in (FALLBACK, "upt_bps") if METRICS[name].applies(run.scenario)]
    extra += [busy_hour.SHARE, busy_hour.SHARE_WITHOUT] * busy_hour.is_shown(run)
    return [carried_metric(run.scenario), WITHOUT, "gain", *extra]


def _perceived_throughput_compares(run: Run) -> bool:
    """It says nothing of the policies if under each it is only the rate that queues request."""
    return run.scenario.traffic.model == "ftp3" and not all(
        "with_saps" in request_limited_arms(samples) for samples in run._samples.values()
    )


def claims(run: Run) -> list[Claim]:
    """The results are those of the policy that carried most."""
    if not has_traffic(run):
        return [Claim(NO_TRAFFIC)]
    metric = carried_metric(run.scenario)
    policy = _leader(run, metric)
    found = [_carried(run, policy), *_busy_hour(run, policy), *_limited(run, policy)]
    if len(run.policies) > 1:
        found += _contest(run, metric, "throughput")
        if _perceived_throughput_compares(run):  # stable queues all carry their load in the end
            found += _contest(run, "upt_bps", "user-perceived throughput")
    return found
