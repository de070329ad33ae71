"""What all policies share: places, the topology, channels, and the carriers.

The channel models themselves are in `hetnet_sim.radio`.
"""
