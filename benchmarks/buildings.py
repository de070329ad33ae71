"""Line of sight for 100,000 links, beside clipping each against the polygons that it meets."""

import time
from collections.abc import Callable
from functools import partial

from benchmarks.timing import ratio_header, ratio_row
from hetnet_sim.radio.line_of_sight import line_of_sight
from tests.cities import clipped_line_of_sight, random_city, random_links

LINKS = 100_000
BUILDINGS = 1200


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    """Links reach across the whole city, so they grow with it. Times include the indexes."""
    ratio_header()
    times = []
    for buildings, clearance in ((BUILDINGS, 0.0), (BUILDINGS, 0.6), (10 * BUILDINGS, 0.6)):
        city = random_city(buildings)
        ends = random_links(city, LINKS, longest_m=1e4)
        times.append(cpu_s(partial(line_of_sight, city, *ends, 28, clearance)))
        if not clearance:
            clipping_s = cpu_s(partial(clipped_line_of_sight, city, *ends))
    ratio_row("Straight lines", times[0], "clipping", clipping_s, 10)
    ratio_row("With Fresnel zones", times[1], "clipping straight lines", clipping_s, 10)
    ratio_row("Ten times the buildings", times[2], "ten times the row above", 10 * times[1], 1)
