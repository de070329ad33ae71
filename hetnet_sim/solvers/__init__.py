"""The public solver calls: they check their arguments, and hand the work to `kernels`."""
