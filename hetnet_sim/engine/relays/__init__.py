"""Backhaul over several hops: the trees under the hubs, their channels, and their schedule."""
