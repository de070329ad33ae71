"""Compiled mathematics on arrays that are already checked.

Kernels are written as scalar loops, because Numba compiles those several times faster than array
expressions. `precoding.links` maps the paper's symbols to names. Equation and step numbers are
those of Zhao, Quek and Lei (2015), and `reference` stands for `hetnet_sim.solvers.reference`.

Two forms recur in loops that run often. `range(n if condition else 0)` skips a loop, and
`count += condition` keeps or drops the entry just written, without a branch.
"""
