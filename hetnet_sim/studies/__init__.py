"""Running, statistics, comparisons, sweeps and the paper's experiments."""
