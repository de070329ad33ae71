"""Notes on what each case was given, and on how the macro station and the SAPs shared the users."""

from collections.abc import Iterator

from hetnet_sim.scenario import tiers
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.schema import Hub, Saps, Scenario
from hetnet_sim.scenario.service import is_unbounded, spectrum_hz
from hetnet_sim.studies.diagnostics.notes import MOST, Note, listed, served_share, share
from hetnet_sim.studies.statistics.estimators import FALLBACK, sector_count
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.units import dbm_to_watts

GIVEN = "spectrum and power"
OFFLOAD = "offload"
BUSY_POWER = 0.25  # of its budget; a macro station that radiates less has time or power to spare


def _dbm(power_dbm: float, sites: Hub | Saps | None = None) -> str:
    """A file may give each site a power of its own."""
    is_by_site = bool(sites and sites.file and sites.power_column)
    return f"{power_dbm:g} dBm" + " (or its file's power)" * is_by_site


def given_to_each_case(scenario: Scenario) -> str:
    """The spectrum and the power budgets that a gain rests on."""
    each = " a sector" * is_network(scenario)
    macro = f"{_dbm(scenario.macro.power_dbm)}{each} at the macro station"
    powers = [f"{_dbm(scenario.hub.power_dbm, scenario.hub)}{each} at the hub"]
    if tiers.is_integrated(scenario):
        powers = [f"{macro} for its users and the backhaul together"]
    elif tiers.has_macro_with_saps(scenario):
        powers.insert(0, macro)
    powers.append(f"{_dbm(scenario.saps.power_dbm, scenario.saps)} at each SAP")
    ours, theirs = (spectrum_hz(scenario, arm) / 1e6 for arm in ("with_saps", "without_saps"))
    return (
        f"The case with SAPs has {ours:g} MHz in all, with {listed(powers)}. "
        f"The macro-only baseline has {theirs:g} MHz, with {macro}."
    )


def _macro_needs_time(samples: Samples) -> bool:
    """Whether its users could take more, and it has too little time for those within reach."""
    if is_unbounded(samples.scenario):
        return bool(samples.sums[FALLBACK].any())
    wanted_bps = share(samples, "slots", FALLBACK, "unserved_macro_bps")
    could_carry_bps = share(samples, "slots", "macro_alone_bps")
    budget_w = sector_count(samples) * dbm_to_watts(samples.scenario.macro.power_dbm)
    at_full_power = share(samples, "slots", "fallback_power_w") > BUSY_POWER * budget_w
    is_short = served_share(samples, "with_saps") < MOST and 0 < could_carry_bps < MOST * wanted_bps
    return samples.scenario.service.model == "elastic" and is_short and bool(at_full_power)


def offload(samples: Samples) -> Iterator[Note]:
    """Where the macro station keeps users: how many went to the SAPs. All policies agree on it."""
    scenario = samples.scenario
    if not scenario.macro.serves_users:
        return
    on_saps = share(samples, "slots", "users_on_saps") / samples.user_count
    text = (
        f"{on_saps:.0%} of the users were attached to a SAP, and the rest to the macro station. "
        "The gain counts both tiers, and so does throughput_total_bps; throughput_with_saps_bps "
        "is the SAPs' part."
    )
    if not on_saps:
        text = "No user was attached to a SAP"
        if scenario.users.cell_selection == "rate":
            text += ": none could expect more there without a loss to the network"
        text += "."
    yield Note(OFFLOAD, text)
    if not on_saps and tiers.blank_share(scenario):
        advice = ", so set macro.blank_share to 0" * _macro_needs_time(samples)
        yield Note.fixed(f"The blank subframes went unused{advice}.")
