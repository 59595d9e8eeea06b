"""Two changes to numba's pipeline that shorten compilation, and leave the code's meaning alone.

They need private names of numba's, so a version on which they have not been tried compiles as usual.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler

_TRIED = (0, 60) <= numba.version_info.short <= (0, 68)


class _Roomy(compiler.Compiler):
    """Compiles on one large block of Python's frame stack.

    CPython maps that stack in blocks of 16 kB, and unmaps each as soon as it is left. numba's deep calls can
    cross an edge 400,000 times. A frame of just over 512 kB gets 1 MB, and the rest serves those calls.
    """

    def compile_extra(self, func: Any) -> Any:
        return super().compile_extra(func)

    compile_extra.__code__ = compile_extra.__code__.replace(co_stacksize=2**16)


class _Unfinished(_Roomy):
    """Leaves optimisation and machine code to the callers, in each of which numba would repeat them."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _ForLinking(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Keep the code for callers to link, and leave none to be emitted."""
        self._shared_module = self._final_module.clone()
        for shared, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
            if not own.is_declaration:
                shared.linkage = "linkonce_odr" if own.linkage.name == "external" else own.linkage
                own.linkage = "available_externally"
        _drop_unused_functions(self._final_module)


def _drop_unused_functions(module: Any) -> None:
    """LLVM would run half of its code generator on them, though it emits nothing."""
    if not hasattr(getattr(llvm, "ModulePassManager", None), "add_global_dead_code_eliminate_pass"):
        return  # An older llvmlite.
    machine = llvm.Target.from_default_triple().create_target_machine()
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


FOR_KERNELS, FOR_PARTS = (_Roomy, _Unfinished) if _TRIED else (compiler.Compiler, compiler.Compiler)
