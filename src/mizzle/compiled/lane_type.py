"""numba's type for a vector register, and the LLVM form of each operation on it."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from mizzle.compiled import lanes

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2]
_BYTES = lanes.WIDEST if "+avx512f" in _FEATURES else 32


class Vector(types.Type):
    def __init__(self, element: Any, count: int = 0) -> None:
        self.element, self.count = element, count or 8 * _BYTES // element.bitwidth
        super().__init__(f"lanes({element}, {self.count})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), kind.count))


def _splat(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


@lower_cast(types.Number, Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> Any:
    return _splat(builder, context.get_value_type(target), context.cast(builder, value, source, target.element))


def define(function: Callable[..., Any], signature_for: Callable[..., Any], generate: Any, *accepted: Any) -> None:
    """`signature_for` maps the arguments' types to a signature, or None; `accepted` are the patterns to lower."""

    def generic(self: Any, args: tuple[Any, ...], keywords: Any) -> Any:
        return signature_for(*map(types.unliteral, args))

    infer_global(function)(type(function.__name__, (AbstractTemplate,), {"generic": generic}))
    lower_builtin(function, *(accepted or (types.VarArg(types.Any),)))(generate)


def all_lanes(*kinds: Any) -> Any:
    """The signature of an operation lane by lane, if some argument is a vector."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    if len(vectors) == 1 and all(isinstance(kind, Vector | types.Number) for kind in kinds):
        return (vector := vectors.pop())(*[vector] * len(kinds))
    return None


def _define_operator(name: str, on_floats: str, on_signed: str, on_unsigned: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = signature.return_type.element
        method = on_floats if isinstance(element, types.Float) else on_signed if element.signed else on_unsigned
        return getattr(builder, method)(*args)

    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"i{name}")):
        define(function, all_lanes, generate, Vector, Vector)


for _name in ("add", "sub", "mul"):
    _define_operator(_name, f"f{_name}", _name, _name)
for _name, _method in (("and", "and_"), ("or", "or_"), ("xor", "xor"), ("lshift", "shl")):
    _define_operator(_name, "", _method, _method)
_define_operator("rshift", "", "ashr", "lshr")
_define_operator("truediv", "fdiv", "", "")
define(operator.neg, all_lanes, lambda context, builder, signature, args: builder.fneg(args[0]), Vector)


def _define_comparison(function: Callable[..., Any], symbol: str) -> None:
    def signature_for(*kinds: Any) -> Any:
        same = all_lanes(*kinds)
        return same and Vector(types.boolean, same.return_type.count)(*same.args)

    define(function, signature_for, lambda _, builder, __, args: builder.fcmp_ordered(symbol, *args), Vector, Vector)


for _function, _symbol in ((operator.lt, "<"), (operator.gt, ">"), (operator.eq, "==")):
    _define_comparison(_function, _symbol)


def _where_signature(condition: Vector, *choices: Any) -> Any:
    result = all_lanes(*choices).return_type
    return result(condition, result, result)


def _folding(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        elements = (builder.extract_element(args[0], ir.IntType(32)(n)) for n in range(signature.args[0].count))
        return reduce(partial(combine, builder), elements)

    return generate


def _count_true(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.ctpop(builder.zext(builder.bitcast(args[0], ir.IntType(args[0].type.count)), ir.IntType(64)))


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _moved(kinds: tuple[Any, ...]) -> Vector:
    """What a load or store moves: lanes of the array's type, as many as its last argument may have."""
    return Vector(kinds[0].dtype, getattr(kinds[-1], "count", 0))


def _access(signature_for: Callable[[Any, Vector], Any]) -> Callable[..., Any]:
    return lambda *kinds: signature_for(kinds[0], _moved(kinds)) if kinds[0].layout == "C" else None


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    is_load = isinstance(signature.return_type, Vector)
    vector = context.get_value_type(signature.return_type if is_load else _moved(signature.args))
    return builder.bitcast(builder.gep(data, [args[1]], inbounds=True), vector.as_pointer())


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=1)


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=1)
    return context.get_dummy_value()


def _masked(name: str, builder: Any, vector: Any, arguments: list[Any], count: Any, *rest: Any) -> Any:
    """LLVM's load or store of the first `count` doubles."""
    numbers = ir.VectorType(count.type, vector.count)
    mask = builder.icmp_signed("<", numbers(list(range(vector.count))), _splat(builder, numbers, count))
    arguments = [*arguments, ir.IntType(32)(1), mask, *rest]
    declared = ir.FunctionType(vector if rest else ir.VoidType(), [argument.type for argument in arguments])
    full_name = f"llvm.masked.{name}.v{vector.count}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, full_name), arguments)


def _load_first(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _masked("load", builder, args[3].type, [_address(context, builder, signature, args)], args[2], args[3])


def _store_first(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    _masked("store", builder, args[3].type, [args[3], _address(context, builder, signature, args)], args[2])
    return context.get_dummy_value()


def _count(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_constant(types.intp, Vector(signature.args[0].dtype).count)


def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].count)


def _numbers(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_value_type(signature.return_type)(list(range(signature.return_type.count)))


def _join(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A shuffle. Given the shift, LLVM would turn a product that is shifted into a second, slower multiplication."""
    if not isinstance(signature.return_type, Vector):
        return builder.or_(builder.and_(args[0], args[0].type(0xFFFFFFFF)), builder.shl(args[1], args[0].type(32)))
    narrow = ir.VectorType(ir.IntType(32), 2 * signature.return_type.count)
    order = narrow([n - n % 2 + n % 2 * narrow.count for n in range(narrow.count)])
    return builder.bitcast(builder.shuffle_vector(*(builder.bitcast(x, narrow) for x in args), order), args[0].type)


def bitcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


_FIXED = Vector(types.float64, lanes.FIXED_WIDTH)

define(lanes.lane_count, lambda array: types.intp(array), _count)
define(lanes.load, _access(lambda array, vector: vector(array, types.intp)), _load)
define(lanes.load_fixed, _access(lambda array, _: _FIXED(array, types.intp)), _load)
define(lanes.store, _access(lambda array, vector: types.none(array, types.intp, vector)), _store)
define(lanes.load_first, _access(lambda array, vector: vector(array, types.intp, types.intp, vector)), _load_first)
define(
    lanes.store_first, _access(lambda array, vector: types.none(array, types.intp, types.intp, vector)), _store_first
)
define(lanes.spread, lambda _: all_lanes(Vector(types.float64)), lambda context, builder, signature, args: args[0])
define(lanes.spread_fixed, lambda _: all_lanes(_FIXED), lambda context, builder, signature, args: args[0])
define(lanes.lane_numbers, lambda: Vector(types.uint64)(), _numbers)
define(lanes.wide_numbers, lambda: Vector(types.uint64, lanes.INTERLEAVED * _BYTES // 8)(), _numbers)
define(lanes.length, lambda values: types.intp(values), _length)
define(lanes.halves, lambda words: Vector(types.uint32, 2 * words.count)(words), bitcast)
define(lanes.join_halves, lambda *words: all_lanes(*words) or types.uint64(*words), _join)
define(lanes.where, _where_signature, lambda context, builder, signature, args: builder.select(*args))
define(lanes.lanes_true, types.int64, _count_true)
define(lanes.lane_sum, lambda values: values.element(values), _folding(ir.IRBuilder.fadd))
define(lanes.lane_maximum, lambda values: values.element(values), _folding(_greater))
