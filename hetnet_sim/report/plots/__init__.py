"""Matplotlib plots of runs, sweeps and placements."""
