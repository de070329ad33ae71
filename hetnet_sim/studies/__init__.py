"""Running a scenario, and analysing runs: statistics, diagnostics, sweeps and planning."""
