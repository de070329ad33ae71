"""Planners' questions: how much hardware, and where. Algorithm 2 searches; simulation confirms."""
