"""Numba's compiler, without the LLVM work that a kernel would do twice.

Numba optimizes each function alone and then with its module, and turns each subroutine into
machine code before the kernel that it is inlined into. Only methods are replaced here, so a Numba
that names them otherwise compiles as usual.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)


class _SubroutineLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # Kernels link with a copy. Of the module itself, no function needs machine code.
        self._shared_module = self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                self._shared_module.get_function(function.name).linkage = Linkage.linkonce_odr
                function.linkage = Linkage.available_externally
        super()._finalize_final_module()


class KernelCompiler(Compiler):
    """The pipeline for a function that Python calls."""

    library_class = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        """Compile a function into a library of this pipeline's kind."""
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


class SubroutineCompiler(KernelCompiler):
    """The pipeline for a function that only compiled code calls."""

    library_class = _SubroutineLibrary
