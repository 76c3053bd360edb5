"""Compiling a function into its callers, and nowhere else.

Numba optimizes every function that it meets and makes machine code of it, with all that it calls. In a loop that is
six calls deep, the innermost code is thus built six times. Here only the outermost function is. That takes Numba's
private compiler and three methods of its code library, and so Numba's version is bounded in pyproject.toml.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


class _Whole(codegen.JITCodeLibrary):
    """Code that is optimized only once all its parts are linked."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = str(self.codegen.target_data)


class Outermost(compiler.Compiler):
    """Numba's compiler, for a function that Python calls."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Fragment(_Whole):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def inline_as(handle: Callable[..., Any], function: Callable[..., Any]) -> None:
    """Let compiled code that calls `handle` run `function` in place."""

    @functools.cache
    def built(arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
        flags.error_model, flags.nrt = "numpy", False
        library = _Fragment(target.codegen(), function.__qualname__)
        return compiler.compile_extra(cpu_target.typing_context, target, function, arguments, None, flags, {}, library)

    class Call(AbstractTemplate):
        key = handle

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            inspect.signature(function).bind(*arguments)
            return built(tuple(map(types.unliteral, arguments))).signature

    infer_global(handle, types.Function(Call))

    @lower_builtin(handle, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = built(signature.args)
        context.add_linking_libs([result.library])
        # With no check of its status, which no function here sets.
        return context.call_internal_no_propagate(builder, result.fndesc, result.signature, arguments)[1]
