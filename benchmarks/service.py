"""Service models and real channels. Writes runs/benchmarks/load.png."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hetnet_sim as hs
from benchmarks.timing import header, row
from hetnet_sim.report.style import COLOURS, MARKERS, new_figure, save
from tests import reference

WITH, WITHOUT = "throughput_with_saps_bps", "throughput_without_saps_bps"
MODELS = ("whole-sap", "per-user", "elastic")
FILES_PER_S = (0.25, 1, 2, 3, 5, 10, 40)
QUEUED = {
    "hub.antennas": 16,
    "saps.count": 12,
    "users.per_sap": 3,
    "cell.radius_m": 600,
    "traffic": {"model": "ftp3", "hold_slots": 1},
    "run": {"slots": 600, "warmup_slots": 200, "slot_ms": 10, "drops": 4},
}
RICIAN = {"backhaul.fading": "rician", "backhaul.rician_k_db": 15}
CHANNELS = {
    "Rician, K = 15 dB": RICIAN,
    "Correlation 0.9": {"backhaul.antenna_correlation": 0.9},
    "CSI error −20 dB": {"csi.error_db": -20},
    "All three": RICIAN | {"backhaul.antenna_correlation": 0.9, "csi.error_db": -20},
}
SIZES = ((32, 16, 1000), (16, 32, 400))  # antennas, SAPs and the cell's radius in metres


def summary(settings: dict[str, Any], policies: list[Any]) -> pd.DataFrame:
    scenario = hs.load_scenario("quickstart", settings)
    return hs.simulate(scenario, policies=policies).summary().set_index("policy")


def sized(antennas: int, saps: int, radius_m: float) -> dict[str, Any]:
    return {"hub.antennas": antennas, "saps.count": saps, "cell.radius_m": radius_m}


def load() -> None:
    figure, (carried, perceived) = new_figure(columns=2)
    header("Service", "Peak (Mbit/s)", "Least after it", "Without SAPs", "Least after it")
    for model, colour, marker in zip(MODELS, COLOURS, MARKERS, strict=False):
        settings = QUEUED | {"service.model": model}
        runs = (summary(settings | {"traffic.files_per_s": n}, ["alg2"]) for n in FILES_PER_S)
        curve, cells = pd.concat(runs).filter(like="_bps") / 1e6, []
        for arm, upt, line in ((WITH, "upt_bps", "-"), (WITHOUT, "upt_without_saps_bps", "--")):
            label = f"{model}, {'with' if arm == WITH else 'without'} SAPs"
            style = {"color": colour, "linestyle": line, "marker": marker * (arm == WITH)}
            carried.plot(curve.offered_bps, curve[arm], label=label, markersize=4, **style)
            perceived.plot(curve.offered_bps, curve[upt], markersize=4, **style)
            cells += [f"{curve[arm].max():.0f}", f"{(curve[arm] / curve[arm].cummax()).min():.1%}"]
        row(f"`{model}`", *cells)
    for axis, label in ((carried, "Throughput"), (perceived, "User-perceived throughput")):
        axis.set(xscale="log", xlabel="Offered traffic (Mbit/s)", ylabel=f"{label} (Mbit/s)")
        axis.set_ylim(bottom=0)
        axis.set_xticks([30, 100, 300, 1000, 3000], ["30", "100", "300", "1,000", "3,000"])
    figure.legend(loc="outside upper center", ncols=3, fontsize="small")
    Path("runs/benchmarks").mkdir(parents=True, exist_ok=True)
    save(figure, Path("runs/benchmarks/load"))


def sum_rates() -> None:
    policies = ["wmmse", "greedy", "alg1", "alg2"]
    header("M, N", "Zero-forcing (bit/s/Hz)", *(f"`{name}`" for name in policies))
    for antennas, saps in ((32, 16), (4, 12)):
        plain: list[float] = []

        class Watcher:
            def decide(self, slot: hs.Slot, into: list[float] = plain) -> Any:
                snr = slot.power_budget / slot.noise
                into.append(reference.greedy_zero_forcing(slot.channels, snr))
                return hs.admit(slot.channels, 0.0, 1.0)

        settings = sized(antennas, saps, 1000) | {
            "service.model": "elastic",
            "traffic.model": "full-buffer",
            "access.bandwidth_mhz": 1e4,  # so that only the backhaul limits
            "saps.power_dbm": 80,
            "control.baseline_policy": "alg2",
            "run": {"slots": 20, "drops": 30},
        }
        rates = summary(settings, [*policies, Watcher]).backhaul_spectral_efficiency
        mean = np.mean(plain)
        row(f"{antennas}, {saps}", f"{mean:.1f}", *(f"{rates[p] / mean:.1%}" for p in policies))


def real_channels() -> None:
    """`alg2` over `greedy`, in throughput and in CPU time, as ranges over the channels."""
    header("Service model", *(f"M = {m}, N = {n}, {radius:,} m" for m, n, radius in SIZES))
    for model in MODELS:
        load = {"users.per_sap": 4, "traffic.model": "constant"} if model != MODELS[0] else {}
        length = {"drops": 8, "slots": 20} if load else {"drops": 16, "slots": 100}
        common = load | {"service.model": model, "control.baseline_policy": "alg2-static"}
        cells = []
        for size in SIZES:
            shares = []
            for channel in CHANNELS.values():
                settings = sized(*size) | channel | common | {"run": length}
                table = summary(settings, ["greedy", "alg2"])
                shares.append(table.loc["alg2"] / table.loc["greedy"])
            least = pd.DataFrame(shares).min()
            most = pd.DataFrame(shares).max()
            cells.append(
                f"{least[WITH]:.1%} to {most[WITH]:.1%}, "
                f"in {least.backhaul_cpu_s:.2f} to {most.backhaul_cpu_s:.2f} of the time"
            )
        row(f"`{model}`", *cells)


def targets() -> None:
    policies = ["alg2", "alg2-static"]
    header("CSI error −20 dB", *(f"`{name}`" for name in policies))
    elastic = {"service.model": "elastic", "traffic.model": "full-buffer"}
    for name, settings in {
        "`trust_estimate`": {"control.trust_estimate": True},
        "The default": {},
        "`outage_target = 0.01`": {"control.outage_target": 0.01},
        "Full buffers, `bler_target = 0.1`": elastic,
        "Full buffers, `bler_target = 0.01`": elastic | {"service.bler_target": 0.01},
    }.items():
        common = {"csi.error_db": -20, "control.baseline_policy": "alg2", "run.slots": 1500}
        table = summary(settings | common | {"run.warmup_slots": 500, "run.drops": 4}, policies)
        row(name, *(f"{t.outage:.2%}, {t[WITH] / 1e6:.0f}" for _, t in table.iterrows()))


def main() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    load()
    sum_rates()
    real_channels()
    targets()
