"""Notes on a run: its bottleneck, and how far its results can be trusted."""
