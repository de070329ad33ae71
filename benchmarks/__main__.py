import argparse
import platform

from benchmarks import (
    buildings,
    coverage,
    directions,
    estimate,
    files,
    laws,
    long_runs,
    networks,
    quality,
    relays,
    release,
    scaling,
    service,
    sionna_drop,
    slots,
    solvers,
    startup,
    tiers,
)
from hetnet_sim.versions import versions

SPEED = {
    "release": release.main,
    "solvers": solvers.main,
    "slots": slots.main,
    "scaling": scaling.main,
    "startup": startup.main,
    "files": files.main,
}
ALL = SPEED | {
    "estimate": estimate.main,
    "long-runs": long_runs.main,
    "sionna": sionna_drop.main,
    "spans": long_runs.spans,
    "quality": quality.main,
    "coverage": coverage.main,
    "service": service.main,
    "networks": networks.main,
    "time-sharing": laws.time_sharing,
    "laws": laws.laws,
    "directions": directions.main,
    "buildings": buildings.main,
    "tiers": tiers.main,
    "tier-plots": tiers.plots,
    "relays": relays.main,
    "relay-plot": relays.plot,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("names", nargs="*", help=f"{', '.join(ALL)}; by default the first six")
names = parser.parse_args().names or list(SPEED)
if unknown := set(names) - set(ALL):
    parser.error(f"no benchmark is named {', '.join(unknown)}")
print(f"Python {platform.python_version()}, {versions()}")
for name in names:
    print(f"\n## {name}\n", flush=True)
    ALL[name]()
