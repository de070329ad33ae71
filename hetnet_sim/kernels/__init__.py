"""Compiled mathematics on arrays that are already checked.

Kernels are written as scalar loops because Numba compiles those several times faster than array
expressions. The paper's symbols are mapped to names once, in `links`.
"""
