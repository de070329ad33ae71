"""How kernels are compiled and cached. Only this package may use Numba's private names."""

from hetnet_sim.kernels.jit.decorators import inlined, kernel, shared, step

__all__ = ["inlined", "kernel", "shared", "step"]
