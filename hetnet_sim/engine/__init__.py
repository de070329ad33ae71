"""One drop on one SimPy clock. It writes no files and starts no processes."""
