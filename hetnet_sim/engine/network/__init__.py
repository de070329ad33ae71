"""What all policies share: places, the topology, channels, and the carriers."""
