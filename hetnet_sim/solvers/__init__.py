"""The public solver calls: they check their arguments, and hand the work to the kernels.

`reference` has the paper's algorithms in plain NumPy, to read beside the paper.
"""
