"""The link budget of each site, as tables for people and for programs, with its notes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetnet_sim.atmosphere.rain import COMMONEST_PERCENT, HIGHEST_AVAILABILITY
from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.inputs.tables.cells import counted
from hetnet_sim.scenario.buildings import has_los_state
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import BUDGET_SHARE, LEAST_SHANNON_SNR_DB
from hetnet_sim.scenario.weather import has_climate
from hetnet_sim.studies import formats
from hetnet_sim.studies.display import Grid

LOWEST_AVAILABILITY = 1 - COMMONEST_PERCENT / 100  # within the range of ITU-R P.530
# Each table for people, and the heading of each of its columns.
HEADINGS = {
    "Transmitter": {
        "parent": "Parent",
        "hops": "Hops",
        "sector": "Sector",
        "power_dbm": "Power (dBm)",
        "array_gain_db": "Array (dB)",
        "antenna_gain_db": "Antenna (dB)",
        "pattern_db": "Pattern (dB)",
        "eirp_dbm": "EIRP (dBm)",
    },
    "Path": {
        "distance_m": "Distance (m)",
        "los": "LoS",
        "path_loss_db": "Path loss (dB)",
        "gas_db": "Gas (dB)",
        "rain_db": "Rain (dB)",
        "shadowing_db": "Shadowing (dB)",
    },
    "Receiver": {
        "receive_gain_db": "Antenna (dB)",
        "received_dbm": "Received (dBm)",
        "noise_dbm": "Noise (dBm)",
        "snr_db": "SNR (dB)",
        "loaded_sinr_db": "Loaded SINR (dB)",
    },
    "Margin": {
        "demand_bps": "Demand (Mbit/s)",
        "required_snr_db": "Required SNR (dB)",
        "margin_db": "Margin (dB)",
        "limiting_hop": "Limiting hop",
        "rain_fade_db": "Fade at 0.01% (dB)",
        "availability": "Availability (%)",
    },
}


def shown_availability(share: float) -> str:
    """In per cent. Outside the range of ITU-R P.530 it is shown as a bound."""
    if share >= HIGHEST_AVAILABILITY:
        return f">= {100 * HIGHEST_AVAILABILITY:g}"
    if share < LOWEST_AVAILABILITY:
        return f"< {100 * LOWEST_AVAILABILITY:g}" if share else "0"
    return f"{np.floor(share * 1e6) / 1e4:.4f}"  # rounded down, so that it gains no nine


def _has_several_senders(scenario: Scenario) -> bool:
    return is_network(scenario) or has_relays(scenario)


def _cells(name: str, values: pd.Series) -> list[str]:
    if name in ("parent", "hops", "limiting_hop", "sector"):
        return [str(value) for value in values]
    if name == "los":
        return ["yes" if value else "no" for value in values]
    if name == "availability":
        return [shown_availability(value) for value in values]
    if name == "demand_bps":
        return [formats.with_interval(value, np.nan, np.nan, 1e-6) for value in values]
    form = "z.0f" if name == "distance_m" else "z.1f"
    return [format(value, form) if np.isfinite(value) else "none" for value in values]


class Budget(NamedTuple):
    """`rows` are one drop's, from the `budget` dataset."""

    scenario: Scenario
    rows: pd.DataFrame
    frame: Frame

    def table(self) -> pd.DataFrame:
        """For files: with degrees where they are known, and with NaN for what is infinite."""
        table = self.rows.replace([np.inf, -np.inf], np.nan)
        if not self.frame.on_earth:
            return table
        east, north = self.frame.on_map(table[["x_m", "y_m"]].to_numpy()).T
        return table.assign(longitude=east, latitude=north)

    def grids(self) -> dict[str, Grid]:
        """From transmitter to margin, without the columns that do not apply."""
        left_out = ["loaded_sinr_db"] * (not _has_several_senders(self.scenario))
        left_out += ["hops", "limiting_hop"] * (not has_relays(self.scenario))
        left_out += ["sector"] * (self.scenario.network.sectors == 1)
        left_out += ["rain_fade_db", "availability"] * (not has_climate(self.scenario))
        grids = {}
        for title, headings in HEADINGS.items():
            columns = [["SAP", *self.rows["name"]]]
            for name, heading in headings.items():
                if name not in left_out:
                    columns.append([heading, *_cells(name, self.rows[name])])
            grids[title] = formats.across(columns)
        return grids

    def findings(self) -> list[str]:
        """How many links close, and which is the worst."""
        rows = self.rows
        worst = rows.loc[rows["margin_db"].idxmin()]
        closed = int((rows["margin_db"] >= 0).sum())
        found = [f"Links that could carry their demand alone: {closed:,} of {len(rows):,}."]
        if np.isfinite(worst["margin_db"]):
            found.append(f"The least margin is {worst['margin_db']:z.1f} dB, at {worst['name']}.")
        if has_climate(self.scenario):
            least = rows.loc[rows["availability"].idxmin()]
            share = shown_availability(least["availability"])
            if least["availability"] >= HIGHEST_AVAILABILITY:
                found.append(f"Every link's availability is {share}%.")
            else:
                found.append(f"The least availability is {share}%, at {least['name']}.")
        return found

    def _assumptions(self) -> Iterator[str]:
        scenario = self.scenario
        backhaul = scenario.backhaul
        sender = "hub's or relay's" if has_relays(scenario) else "hub's"
        yield (
            f"Each link has its {sender} whole power and band, with no interference or fast "
            "fading. Sites share a hub, so only a run shows what they carry together."
        )
        drawn = ["the SAPs' places"] * (not scenario.saps.file)
        drawn += ["the shadowing"] * bool(self.rows["shadowing_db"].any())
        is_by_chance = backhaul.los == "random" and not scenario.buildings.exist
        if is_by_chance and has_los_state(backhaul):
            drawn.append("line of sight, which is drawn by chance without buildings")
        if drawn:
            drop = self.rows["drop"].iloc[0]
            differences = " and in ".join(drawn)
            yield f"This is the start of drop {drop}. Other drops differ in {differences}."
        if backhaul.band == "shared" and backhaul.time_share == "auto":
            yield f"The backhaul is taken to have {BUDGET_SHARE:.0%} of the shared band's time."
        if has_relays(scenario) and (relayed := int((self.rows["hops"] > 1).sum())):
            is_fixed = scenario.relay.time_share != "auto"
            time = "each hop's fixed share of the time" if is_fixed else "its time"
            yield (
                f"Relays feed {counted(relayed, 'site')}. A row is of the link from the SAP's "
                f"parent, with all the demand that it carries. A relay splits {time} among its "
                "links, by demand over capacity. The limiting hop, counted from the hub, is the "
                "one that is shortest of time."
            )
        if idle := int((self.rows["demand_bps"] == 0).sum()):
            is_shannon = scenario.service.rates == "shannon"
            level = f"an SNR of {LEAST_SHANNON_SNR_DB:g} dB" if is_shannon else "the lowest MCS"
            yield f"With no set demand at {counted(idle, 'site')}, the margin is over {level}."

    def _limits(self) -> Iterator[str]:
        scenario = self.scenario
        rows = self.rows
        is_beyond = np.isinf(rows["required_snr_db"])
        takes_turns = (rows["hops"] > 1) | rows["name"].isin(rows["parent"][rows["hops"] > 1])
        if short := int((is_beyond & takes_turns).sum()):
            yield (
                f"At {counted(short, 'site')} the link's part of a relay's time is too short for "
                "its demand even at the highest MCS. Strengthen that relay's other links, spread "
                "the load over more relays, or widen backhaul.bandwidth_mhz."
            )
        if beyond := int((is_beyond & ~takes_turns).sum()):
            yield (
                f"At {counted(beyond, 'site')} the demand is above the highest MCS, so there is no "
                "margin at any power. Widen backhaul.bandwidth_mhz."
            )
        if np.isinf(rows["power_dbm"]).any():
            yield "Every hub has failed at the start, so nothing is received."
        if _has_several_senders(scenario):
            yield "The loaded SINR has all other sectors at full power. The margin leaves them out."
        blocked = int((~rows["los"]).sum())
        if blocked and scenario.buildings.exist and scenario.backhaul.los == "random":
            yield (
                f"Buildings block {blocked:,} of {counted(len(rows), 'link')}. The loss of such a "
                "link is the model's average for all blocked links of its length, so survey it "
                "before you rely on its margin."
            )
        is_aimed = scenario.saps.beamwidth_deg or scenario.saps.antenna_gain_db
        if is_aimed and blocked:
            yield (
                f"The SAP's antenna keeps its full gain on {counted(blocked, 'link')} without line "
                "of sight. That is optimistic, since scattered power comes from many directions."
            )
        if not has_climate(scenario):
            yield "Set weather.r001_mm_h to the climate's rain rate, for each site's availability."
        elif (
            not rows["availability"]
            .between(LOWEST_AVAILABILITY, HIGHEST_AVAILABILITY, "left")
            .all()
        ):
            yield (
                "Availability counts rain alone, and ITU-R P.530 holds from 99% to 99.999%. "
                "Exported values are extrapolated below that range, and are 99.999% above it."
            )

    def notes(self) -> list[str]:
        """What a reader of the budget must know."""
        return [*self._assumptions(), *self._limits()]
