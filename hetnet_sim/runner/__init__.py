"""Runs drops into run directories: jobs, pools, workers and checkpoints on disk."""
