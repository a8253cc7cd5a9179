"""The LLVM form of each primitive."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin
from numba.np.arrayobj import populate_array

from mizzle.compiled import primitives


def _llvm_call(name: str, flags: tuple[str, ...] = ()) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        function = builder.module.declare_intrinsic(name, [kind], ir.FunctionType(kind, [kind] * len(args)))
        return builder.call(function, args, fastmath=flags)

    return generate


def _bitcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


def _stack_array(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    memory = cgutils.alloca_once(builder, ir.DoubleType(), size=primitives.SCRATCH_LENGTH)
    array = context.make_array(signature.return_type)(context, builder)
    length, width = (context.get_constant(types.intp, n) for n in (primitives.SCRATCH_LENGTH, 8))
    populate_array(array, data=memory, shape=[length], strides=[width], itemsize=width, meminfo=None)
    return array._getvalue()


def _define(primitive: Callable[..., Any], generate: Callable[..., Any], *signatures: Any) -> None:
    infer_global(primitive)(type(primitive.__name__, (ConcreteTemplate,), {"cases": list(signatures)}))
    for signature in signatures:
        lower_builtin(primitive, *signature.args)(generate)


_f8, _f4 = types.float64, types.float32
_define(primitives.fma, _llvm_call("llvm.fmuladd"), _f8(_f8, _f8, _f8), _f4(_f4, _f4, _f4))
_define(primitives.larger, _llvm_call("llvm.maxnum", ("nnan", "nsz")), _f8(_f8, _f8))
_define(primitives.smaller, _llvm_call("llvm.minnum", ("nnan", "nsz")), _f8(_f8, _f8))
_define(primitives.float_bits, _bitcast, types.int64(_f8), types.int32(_f4))
_define(primitives.bits_float, _bitcast, _f8(types.int64), _f8(types.uint64), _f4(types.int32))
_define(primitives.scratch, _stack_array, _f8[::1]())
