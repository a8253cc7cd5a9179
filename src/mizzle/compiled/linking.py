"""Makes plain functions callable from kernels.

numba's register_jitable would optimise each one and turn it into machine code, and then again inside each
of its callers. Here a function only becomes LLVM code; the kernel that needs it optimises everything once.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import lower_builtin

from mizzle.compiled import intrinsics  # noqa: F401 (importing it defines the primitives)
from mizzle.compiled.lanes import WIDEST


def _by_last_mention(libraries: list[Any]) -> list[Any]:
    """Puts each function after all its callers: the linker drops what nothing refers to yet."""
    return list(dict.fromkeys(libraries[::-1]))[::-1]


class _Aligned(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """Left alone, LLVM spills vectors to a stack that is aligned only by chance, which can cost a third."""
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("nounwind")  # llvmlite prints the alignment only beside another attribute.
                function.attributes.alignstack = WIDEST
        super().add_ir_module(module)


class _Unoptimised(_Aligned):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        return [self, *_by_last_mention(self._linking_libraries)]


class _KernelLibrary(_Aligned):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        self._linking_libraries = _by_last_mention(self._linking_libraries)
        super().finalize()


def kernel_library() -> Any:
    library = _KernelLibrary(cpu_target.target_context.codegen(), "kernel")
    library.enable_object_caching()
    return library


_methods: dict[Any, Any] = {}


@infer_getattr
class _Methods(AttributeTemplate):
    """Lets a kernel call a named tuple's methods, so that one function can serve several kinds of record."""

    key = types.BaseNamedTuple

    def generic_resolve(self, record: Any, name: str) -> Any:
        template = None if name in record.fields else _methods.get(getattr(record.instance_class, name, None))
        return template and types.BoundFunction(template, record)


def register(function: Callable[..., Any], forceinline: bool = False) -> None:
    @cache
    def compiled_for(argument_types: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", forceinline
        library = _Unoptimised(cpu_target.target_context.codegen(), function.__qualname__)
        contexts = cpu_target.typing_context, cpu_target.target_context
        return compiler.compile_extra(*contexts, function, argument_types, None, flags, {}, library=library)

    def generic(self: Any, args: tuple[Any, ...], keywords: Any) -> Any:
        return compiled_for(tuple(types.unliteral(kind) for kind in args)).signature

    def as_method(self: Any, args: tuple[Any, ...], keywords: Any) -> Any:
        return signature(generic(self, (self.this, *args), keywords).return_type, *args, recvr=self.this)

    def call(context: Any, builder: Any, types_given: Any, args: Any) -> Any:
        result = compiled_for(tuple(types_given.args))
        context.add_linking_libs(result.library.with_callees())
        return context.call_internal(builder, result.fndesc, result.signature, args)

    if "." not in function.__qualname__:
        infer_global(function)(type(function.__name__, (AbstractTemplate,), {"generic": generic}))
    else:
        _methods[function] = type(function.__name__, (AbstractTemplate,), {"key": function, "generic": as_method})
    lower_builtin(function, types.VarArg(types.Any))(call)
