"""How kernels are compiled.

Python calls a `kernel`, and kernels call routines. Left to itself, Numba would optimise each
routine and make machine code of it, and then do both again within every caller, and every
caller's caller. Here a routine is only translated, and all the rest is done once, in the kernel.
That overrides private methods of Numba's; a release without them is only slower to compile.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import Linkage
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from .caching import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's passes for features that no kernel uses: closures, array expressions and literals.
_UNNEEDED = {
    *("WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables"),
    *("NopythonRewrites", "RewriteSemanticConstants", "DeadBranchPrune", "LiteralUnroll"),
}


def _is_ours(function: Any) -> bool:
    return not function.is_declaration and function.name.startswith("_ZN7methods7kernels")


class _KernelCode(JITCodeLibrary):
    """A kernel's code. Its routines are private to it, so they lose the arguments they ignore."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and _is_ours(function):
                function.linkage = Linkage.private  # an internal one could still capture a call
        super()._optimize_final_module()


class _RoutineCode(_KernelCode):
    """A routine's code, which waits for a kernel."""

    def add_ir_module(self, module: Any) -> None:
        """Keep it a function. One huge one is no faster, and takes twice as long to optimise."""
        for function in module.functions:
            if _is_ours(function) and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _UNNEEDED]
        pipeline.finalize()
        return [pipeline]


class _KernelCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelCode(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    options: Any = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=_KernelCompiler, _nrt=True, **options)(function)
    return cast(Function, attach_cache(compiled))


def _for_kernels(function: Function, allocates: bool, inline: bool) -> Function:
    @cache
    def translate(*kinds: Any) -> Any:
        body: Any = function
        if hasattr(body, "dispatch"):
            body = body.dispatch(kinds[0].instance_class)
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model = "numpy"
        flags.nrt, flags.forceinline = allocates, inline
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _RoutineCode(target.codegen(), body.__name__)
        code = compiler.compile_extra(
            typing, target, body, kinds, None, flags, {}, library, _Compiler
        )
        result = target.data_model_manager[code.signature.return_type]
        if result.contains_nrt_meminfo() and not flags.nrt:
            raise TypeError(f"{body.__name__} returns an array, so it must be an allocator")
        return code

    @wraps(function)
    def signature(*kinds: Any) -> Any:
        return translate(*map(types.unliteral, kinds)).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code = translate(*signature.args)
        context.add_linking_libs([code.library])
        return context.call_internal(builder, code.fndesc, signature, values)

    type_callable(function)(lambda typing: signature)
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def routine(function: Function) -> Function:
    """Let kernels call a function that makes no array, and so need not count references.

    Python still calls it as it is. With `singledispatch`, a kernel gets only the variant that
    its first argument, a named tuple, asks for.
    """
    return _for_kernels(function, allocates=False, inline=False)


def inline(function: Function) -> Function:
    """Do the same for a small function, which becomes a part of each caller."""
    return _for_kernels(function, allocates=False, inline=True)


def allocator(function: Function) -> Function:
    """Do the same for a function that makes or returns arrays."""
    return _for_kernels(function, allocates=True, inline=False)
