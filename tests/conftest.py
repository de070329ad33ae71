import os

# Small matrices gain nothing from threads, and parallel test processes would fight over cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
