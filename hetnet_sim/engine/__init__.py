"""One drop on one SimPy clock. Start at `slot.py`, which shows a whole slot.

core/       the clock, the records that a slot leaves, and the user's own code
network/    what all policies share: places, the topology, channels, and the carriers
mac/        schedulers: rate requests, admission control, link adaptation, power control
hops/       backhaul, access and macro links, which join a scheduler to its traffic
recording/  from records to trace tables

The channel models themselves are in `hetnet_sim.radio`.
"""
