"""The LLVM form of each primitive, for scalars and for lanes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from mizzle.compiled import primitives
from mizzle.compiled.lane_type import Vector, all_lanes, bitcast, define
from mizzle.compiled.lanes import WIDEST

_SCRATCH_PADDING = 40  # Arrays a multiple of 4 kB apart would compete for the same few cache lines.


def _llvm_call(name: str, flags: tuple[str, ...] = ()) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, result = args[0].type, signature.return_type
        suffix = f"v{result.count}f{result.element.bitwidth}" if isinstance(result, Vector) else f"f{result.bitwidth}"
        declared = ir.FunctionType(kind, [kind] * len(args))
        function = cgutils.get_or_insert_function(builder.module, declared, f"{name}.{suffix}")
        return builder.call(function, args, fastmath=flags)

    return generate


def _on_floats(*kinds: Any) -> Any:
    widest = types.float32 if set(kinds) == {types.float32} else types.float64
    return all_lanes(*kinds) or widest(*[widest] * len(kinds))


def _same_width(name: str) -> Callable[[Any], Any]:
    """Signatures from a number, or lanes, to the `name` type of as many bits."""

    def signature_for(kind: Any) -> Any:
        element = getattr(types, f"{name}{getattr(kind, 'element', kind).bitwidth}")
        return (Vector(element, kind.count) if isinstance(kind, Vector) else element)(kind)

    return signature_for


def _to_float(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.sitofp(args[0], context.get_value_type(signature.return_type))


def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    element = builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])
    arguments = [builder.bitcast(element, cgutils.voidptr_t), *map(ir.IntType(32), (0, 2, 1))]  # Read, to L2, data.
    declared = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0"), arguments)
    return context.get_dummy_value()


def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    declared = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2)
    return builder.call(builder.inttoptr(args[0], declared.as_pointer()), args[1:])


def _stack_array(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    element = signature.return_type.dtype
    per_double = 64 // element.bitwidth
    stored = (primitives.SCRATCH_LENGTH + _SCRATCH_PADDING) * per_double
    memory = cgutils.alloca_once(builder, context.get_value_type(element), size=stored)
    memory.align = WIDEST
    array = context.make_array(signature.return_type)(context, builder)
    sizes = (primitives.SCRATCH_LENGTH * per_double, 8 // per_double)
    length, width = (context.get_constant(types.intp, n) for n in sizes)
    populate_array(array, data=memory, shape=[length], strides=[width], itemsize=width, meminfo=None)
    return array._getvalue()


define(primitives.fma, _on_floats, _llvm_call("llvm.fmuladd"))
define(primitives.larger, _on_floats, _llvm_call("llvm.maxnum", ("nnan", "nsz")))
define(primitives.smaller, _on_floats, _llvm_call("llvm.minnum", ("nnan", "nsz")))
define(primitives.floor, _on_floats, _llvm_call("llvm.floor"))
define(primitives.root, _on_floats, _llvm_call("llvm.sqrt"))
define(abs, all_lanes, _llvm_call("llvm.fabs"), Vector)
define(primitives.float_bits, _same_width("uint"), bitcast)
define(primitives.bits_float, _same_width("float"), bitcast)
define(primitives.signed_float, _same_width("float"), _to_float)
define(primitives.prefetch, lambda array, _: types.none(array, types.intp), _prefetch)
define(primitives.call, lambda *_: types.float64(types.int64, types.float64, types.float64), _call)
define(primitives.scratch, lambda: types.float64[::1](), _stack_array)
define(primitives.single_scratch, lambda: types.float32[::1](), _stack_array)
