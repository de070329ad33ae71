"""Records that cross from Python into a kernel in every slot go without their field names.

Numba works out the type of each argument in each call. For a named tuple it spells out every name,
which takes longer than most of a small network's kernels do. So such a caller passes
`bare(blocks)`, or writes the fields as a plain tuple, and the kernel begins by naming them again:
`blocks = Blocks(*bare_blocks)`. Their types are still checked.
"""

from typing import Any

Bare = tuple[Any, ...]
bare = tuple
