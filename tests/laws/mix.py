"""Seeded random scenarios that mix every feature. A new feature is added here."""

import numpy as np

from tests.laws.relays import relay_settings
from tests.laws.tiers import tier_settings

POLICIES = [
    "alg1",
    "alg2",
    "alg2",
    "greedy",
    "greedy",
    "fair",
    "fair",
    "wmmse",
    "sus",
    "hrua",
    "exact",
]
LINKS = ("backhaul", "access", "macro")


class Dice:
    """Each choice has a stream of its own, so a new one leaves a seed's others as they were."""

    def __init__(self, seed):
        self.seed = seed

    def _rng(self, name):
        return np.random.default_rng([self.seed, *name.encode()])

    def pick(self, name, values):
        return values[self._rng(name).integers(len(values))]

    def chance(self, name, probability):
        return bool(self._rng(name).random() < probability)

    def log_uniform(self, name, low, high):
        return float(np.exp(self._rng(name).uniform(np.log(low), np.log(high))))

    def settings(self, choices):
        return {key: self.pick(key, values) for key, values in choices.items()}


def _service(dice):
    return dice.settings(
        {
            "service.model": ["per-user", "elastic"],
            "service.rates": ["shannon", "nr-64qam", "nr-256qam", "tr36942"],
            "service.sharing": ["round-robin", "proportional-fair", "max-throughput"],
            "service.subbands": ["auto"] * 9 + [32],
            "service.overhead": [0.0, 0.0, 0.25],
            "macro.fallback": [False, False, True],
            "control.margin_db": [0.0] * 5 + [1.0],
            "control.outage_target": [None] * 5 + [0.05],
        }
    )


def _has_clusters(dice):
    return dice.chance("TR 38.901", 0.4) and dice.chance("clusters", 0.6)


def _layout(dice):
    settings = dice.settings(
        {
            "hub.antennas": [1, 2, 4, 4, 8, 16, 32],
            "hub.power_dbm": [20.0, 30.0, 40.0],
            "macro.power_dbm": [30.0, 46.0],
            "saps.power_dbm": [10.0, 24.0, 30.0],
            "users.per_sap": [1, 1, 2, 3, 6],
            "users.association": ["auto", "auto", "strongest"],
            "users.uniform_share": [0.0, 0.0, 0.0, 0.3],
            "users.penetration_loss_db": [0.0, 20.0],
            "users.indoor_share": [None] * 4 + [0.8],
        }
    )
    settings["cell.radius_m"] = dice.log_uniform("radius", 80, 1500)
    settings["saps.count"] = dice.pick("saps", [1, 2, 4, 8, 12, 24])
    if dice.chance("network", 0.25):
        settings["network.layout"] = "hex"
        settings["network.spacing_m"] = 2 * settings["cell.radius_m"]
        settings["saps.count"] = dice.pick("saps of a site", [1, 1, 2])
        settings["users.per_sap"] = min(settings["users.per_sap"], 2)
    if dice.chance("sectors", 0.15):
        settings["network.sectors"] = 3
    settings["network.coordination"] = dice.pick("coordination", ["powers", "powers", "none"])
    if settings["hub.antennas"] >= 4 and dice.chance("planar", 0.15):
        settings["hub.rows"] = 2
    if settings["hub.antennas"] >= 4 and _has_clusters(dice):
        settings["hub.rows"] = dice.pick("rows", [1, 2, 4])
        settings["hub.elements"] = dice.pick("elements", [1, 1, 2])
    return settings


def _channels(dice):
    settings = dice.settings(
        {
            "csi.error_db": [None] * 4 + [-30.0, -20.0, -10.0],
            "mobility.speed_mps": [0.0] * 4 + [3.0],
        }
    )
    if dice.chance("TR 38.901", 0.4):
        for link in LINKS:
            settings[f"{link}.path_loss"] = "tr38901-umi" if link == "access" else "tr38901-uma"
            settings[f"{link}.carrier_ghz"] = 3.5
    for link in LINKS:
        if dice.chance(f"{link} Rician", 0.2):
            settings[f"{link}.fading"] = "rician"
            settings[f"{link}.rician_k_db"] = dice.pick(f"{link} K", [3.0, 15.0])
        if link != "access" and dice.chance(f"{link} correlation", 0.15):
            settings[f"{link}.antenna_correlation"] = 0.7
    for link in ("backhaul", "macro") if _has_clusters(dice) else ():
        settings[f"{link}.fading"] = "tr38901"
        settings.pop(f"{link}.antenna_correlation", None)
    if dice.chance("Doppler", 0.2):
        for link in ("backhaul", "macro"):
            settings[f"{link}.doppler_hz"] = dice.pick("Doppler shift", [5.0, 30.0])
        settings["csi.delay_slots"] = dice.pick("delay", [0, 1])
    if dice.chance("shared band", 0.2):
        settings["backhaul.band"] = "shared"
        settings["backhaul.time_share"] = dice.pick("time share", ["auto", 0.3, 0.6, 0.6])
    return settings


def _buildings(dice):
    """Only the TR 38.901 models of the mix have a line-of-sight state."""
    if not dice.chance("buildings", 0.4 if dice.chance("TR 38.901", 0.4) else 0.05):
        return {}
    return dice.settings(
        {
            "buildings.layout": ["grid"],
            "buildings.block_m": [80.0, 200.0],
            "buildings.max_height_m": [12.0, 30.0, 80.0],
            "buildings.fresnel_clearance": [0.0, 0.6],
            "network.wrap_around": [False],
        }
    )


def _traffic(dice):
    """From a thousandth of a typical 5 Mbit/s a user, up to ten times that."""
    mbps = dice.log_uniform("load", 0.005, 50)
    model = dice.pick(
        "traffic", ["constant", "constant", "on-off", "random", "ftp3", "full-buffer"]
    )
    settings = {"traffic.model": model}
    if model in ("constant", "on-off"):
        settings["traffic.rate_mbps"] = mbps
    if model == "random":
        settings["traffic.hold_slots"] = dice.pick("hold", [0, 1])
        settings["traffic.daily_profile"] = [mbps / 20]
    if model == "ftp3":
        settings["traffic.files_per_s"] = 200.0
        settings["traffic.file_size_mb"] = mbps / 8 / 200
    return settings


def _weather(dice):
    """Directional SAPs, and a backhaul at a carrier where gases and rain matter."""
    settings = {}
    if dice.chance("directional SAPs", 0.3):
        settings["saps.beamwidth_deg"] = dice.pick("beamwidth", [5.0, 30.0, 90.0])
    if dice.chance("weather", 0.2):
        settings |= dice.settings(
            {
                "backhaul.carrier_ghz": [28.0, 60.0],
                "saps.antenna_gain_db": [10.0, 25.0],
                "weather.gases": [True, True, False],
                "weather.rain_mm_h": [0.0, 5.0, 40.0],
                "weather.r001_mm_h": [None, 42.0],
                "weather.polarisation": ["vertical", "horizontal"],
            }
        )
    return settings


def _events(dice):
    failure = {"at_s": 0.002, "duration_s": 0.002}
    events = [
        failure | {"kind": "sap-fails", "sap": 0},
        failure | {"kind": "hub-fails", "hub": 0},
        failure | {"kind": "surge", "factor": 3.0},
    ]
    events = [event for event in events if dice.chance(event["kind"], 0.07)]
    if dice.chance("weather", 0.2) and dice.chance("shower", 0.5):
        events.append(failure | {"kind": "rain", "rain_mm_h": 60.0})
    return {"events": events}


def _span(dice, settings):
    """The laws count every slot alike, which needs equal windows and a steady load."""
    steady = settings["traffic.model"] in ("constant", "full-buffer") and not settings["events"]
    if not (steady and dice.chance("span", 0.2)):
        return {}
    weekly = dice.pick("weekly profile", [[], [1.0, 0.5]])  # its first half holds the span
    return {"run.span": "2h", "run.window": "1h", "traffic.weekly_profile": weekly}


def with_fast_fading(settings):
    """Fading is new in every slot, and known without delay."""
    fast = {key: value for key, value in settings.items() if not key.endswith("doppler_hz")}
    return fast | {"csi.delay_slots": 0}


def random_settings(seed):
    """Overrides for `paper-small`. `run.policies` holds one that follows the channel."""
    dice = Dice(seed)
    run = {
        "run.seed": seed,
        "run.drops": 1,
        "run.policies": [dice.pick("policy", POLICIES)],
        "control.work_limit": 30,
        "mobility.update_slots": 4,
        "shadowing.update_slots": dice.pick("drift", [0, 0, 5]),
    }
    parts = (_service(dice), _layout(dice), _channels(dice), _traffic(dice), _events(dice))
    parts += (_weather(dice),)
    parts += (_buildings(dice),)
    settings = run | {key: value for part in parts for key, value in part.items()}
    settings |= tier_settings(dice, settings)
    settings |= relay_settings(dice, settings)
    return settings | _span(dice, settings)
