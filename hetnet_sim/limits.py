"""The largest inputs accepted. Anything beyond them is refused before memory is allocated."""

ANTENNAS = 1024
HUBS = 128
HUB_CANDIDATES = 4096
ROOF_CANDIDATES = 8192
SAPS = 2048
SAPS_WITH_RELAYS = 1024  # any two of them have a link
HOPS = 8
USERS = 4096
BUILDINGS = 100_000  # in the study area; a file may hold more
BUILDING_CORNERS = 2_000_000
SLOTS = 10**9
WINDOWS = 10**6  # of a span
SPAN_S = 100 * 365 * 86_400
DROPS = 100_000
SWEEP_POINTS = 10_000
WORKERS = 512
SCENARIO_BYTES = 2**20
KEY_PARTS = 32  # of a dotted key
TABLE_BYTES = 2**29
# A file may unpack to this many times its size, or to SMALL_TABLE_BYTES if that is more.
TABLE_EXPANSION = 250
SMALL_TABLE_BYTES = 2**26
# Channel files that the format lets us read piece by piece have no limit.
WHOLE_ARRAY_BYTES = 2**31
DROP_MEMORY_BYTES = 2**34
SUBBANDS = 256
