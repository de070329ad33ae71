"""Simulate cellular networks whose small cells have wireless backhaul."""
