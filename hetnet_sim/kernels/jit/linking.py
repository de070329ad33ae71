"""Has each function optimised once, to shorten a first run. Uses Numba's private names.

Left alone, Numba optimises and assembles every function, and then again inside each of its callers.
Here a step is optimised only inside the kernels that use it, and a kernel is called, not copied.
"""

import gc
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import unliteral


class _KernelLibrary(JITCodeLibrary):
    """The code of a kernel or a shared step, optimised as one module."""

    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module include these."""
        module.data_layout = self._codegen._data_layout


class _StepLibrary(_KernelLibrary):
    """The code of a step, left unoptimised."""

    def _optimize_final_module(self) -> None:
        """Keep the module for callers to copy, and emit no machine code for it."""
        self._finalized = True
        self._shared_module = self._get_module_for_linking().clone()
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class KernelCompiler(Compiler):
    """Numba's own pipeline, writing into one of the libraries above."""

    library_class = _KernelLibrary
    has_entry = True  # from Python

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def define_pipelines(self) -> Any:
        """NumPy's functions are compiled again for each set of flags, so this one is set late."""
        self.state.flags.no_cpython_wrapper = not self.has_entry
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        """Compiling makes many objects and frees few, so looking for cycles only takes time."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class SharedCompiler(KernelCompiler):
    has_entry = False


class StepCompiler(SharedCompiler):
    library_class = _StepLibrary


def ignore_literals(function: Any) -> None:
    """Compile for the type of a constant argument. Else each value would get its own copy."""
    template = function.get_call_template
    function.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)


def call_instead_of_copying(compiled: Any) -> None:
    """Leave callers nothing to copy. Numba looks here for the entry point's name when it loads."""
    entry = compiled.fndesc.llvm_cpython_wrapper_name
    marker = f'define linkonce_odr void @"{entry}"() {{ ret void }}'
    compiled.library._shared_module = llvm.parse_assembly(marker)


def symbols_called(compiled: Any) -> list[str]:
    """The functions that this code calls and does not hold."""
    return [each.name for each in compiled.library._final_module.functions if each.is_declaration]


def provide(symbol: str, compiled: Any) -> None:
    """Make `symbol` lead to this code.

    Symbols hold a serial number, so a stored caller may know its callee by another.
    """
    own = compiled.fndesc.llvm_func_name
    llvm.add_symbol(symbol, compiled.library.codegen._engine.get_function_address(own))
