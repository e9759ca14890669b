"""Fixed-width vectors for kernels, for loops that LLVM would widen or leave scalar.

A vector has the element type of the array that it was loaded from, and arithmetic never promotes
it. LLVM splits a vector over whatever registers the machine has, so this is portable.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from ensemble_inv.core.compilation import intrinsic

_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(f"Vector({dtype} x {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Vector) -> Any:
    parts = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(vector.lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, parts.nitems)
    target = context.get_value_type(vector).as_pointer()
    return builder.bitcast(builder.gep(parts.data, [start]), target)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions, which are named after their vector type."""
    kind = arguments[0].type
    element = {"float": "f32", "double": "f64"}.get(str(kind.element), str(kind.element))
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{kind.count}{element}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """A scalar in every lane; a vector as it is."""
    if isinstance(kind, Vector):
        return value
    blank = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, kind, vector.dtype), _INDEX(0)
    )
    return builder.shuffle_vector(first, blank, ir.VectorType(_INDEX, vector.lanes)(None))


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """`lanes` elements of a contiguous array, from flat index `start`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_pointer(context, builder, array, given[0], given[1], vector), align=1)

    return vector(array, types.intp, lanes), generate


@intrinsic
def store(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write a vector from flat index `start`."""
    if vector.dtype != array.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pointer = _pointer(context, builder, array, given[0], given[1], vector)
        builder.store(given[2], pointer, align=1)
        return context.get_dummy_value()

    return types.void(array, types.intp, vector), generate


@intrinsic(prefer_literal=True)
def splat(typing: Any, value: Any, lanes: Any) -> Any:
    """A vector with a scalar in every lane, of that scalar's type."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(types.unliteral(value), lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _spread(context, builder, given[0], value, vector)

    return vector(value, lanes), generate


@intrinsic
def widen(typing: Any, vector: Any, dtype: Any) -> Any:
    """Unsigned lanes as a wider unsigned type, or as floats."""
    wider = Vector(dtype.instance_type, vector.lanes)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convert = builder.uitofp if wider.is_float else builder.zext
        return convert(given[0], context.get_value_type(wider))

    return wider(vector, dtype), generate


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """One element."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.extract_element(*given)

    return vector.dtype(vector, types.intp), generate


def _lanewise(
    count: int, build: Callable[..., Any], result: Callable[[Vector], Any] = lambda vector: vector
) -> Any:
    """An operation on `count` arguments. The first is a vector; scalars go to every lane.

    ``build(builder, vector type, *arguments)`` emits its code, and `result` gives its type.
    """

    def define(*kinds: Any) -> Any:
        vector = kinds[0]
        if not isinstance(vector, Vector):
            return None
        if any(kind != vector for kind in kinds if isinstance(kind, Vector)):
            return None

        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            pairs = zip(given, kinds, strict=True)
            return build(builder, vector, *(_spread(context, builder, *p, vector) for p in pairs))

        return result(vector)(*kinds), generate

    # numba reads an intrinsic's arguments from its signature, so *kinds will not do.
    forms = {
        1: lambda typing, a: define(a),
        2: lambda typing, a, b: define(a, b),
        3: lambda typing, a, b, c: define(a, b, c),
        4: lambda typing, a, b, c, d: define(a, b, c, d),
    }
    return intrinsic(forms[count])


def _compare(builder: Any, vector: Vector, relation: str, a: Any, b: Any) -> Any:
    return (builder.fcmp_ordered if vector.is_float else builder.icmp_unsigned)(relation, a, b)


def _extreme(relation: str) -> Any:
    def build(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        return builder.select(_compare(builder, vector, relation, a, b), a, b)

    return _lanewise(2, build)


def _choice(relation: str) -> Any:
    def build(builder: Any, vector: Vector, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(_compare(builder, vector, relation, a, b), then, otherwise)

    return _lanewise(4, build)


def _square_root(builder: Any, vector: Vector, a: Any) -> Any:
    return _call(builder, "sqrt", a.type, a)


def _less_product(builder: Any, vector: Vector, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "fmuladd", a.type, builder.fneg(b), c, a)


def _bits_at_most(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
    bits = builder.bitcast(_compare(builder, vector, "<=", a, b), ir.IntType(vector.lanes))
    return builder.zext(bits, ir.IntType(64))


def _smallest(builder: Any, vector: Vector, value: Any) -> Any:
    """Floats that are not negative are ordered like their bits, which compare faster."""
    whole = ir.IntType(vector.dtype.bitwidth)
    bits = builder.bitcast(value, ir.VectorType(whole, vector.lanes))
    return builder.bitcast(_call(builder, "vector.reduce.umin", whole, bits), value.type.element)


minimum = _extreme("<")
maximum = _extreme(">")
#: ``if_equal(a, b, then, otherwise)``, lane by lane.
if_equal = _choice("==")
#: ``if_above(a, b, then, otherwise)``, lane by lane.
if_above = _choice(">")
#: A uint64 with one bit for each lane in which ``a <= b``.
lanes_at_most = _lanewise(2, _bits_at_most, lambda vector: types.uint64)
#: The smallest lane. None may be negative.
smallest = _lanewise(1, _smallest, lambda vector: vector.dtype)
square_root = _lanewise(1, _square_root)
#: ``a - b * c`` on floats, fused where the machine can.
less_product = _lanewise(3, _less_product)


def _define_operator(symbol: Any, name: str) -> None:
    def build(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        instruction = f"f{name}" if vector.is_float else name  # LLVM's fadd, fsub and fmul
        return getattr(builder, instruction)(a, b)

    apply = _lanewise(2, build)

    @overload(symbol, inline="never")
    def choose(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: apply(a, b)) if isinstance(a, Vector) else None


for _name in ("add", "sub", "mul", "and_", "or_"):
    _define_operator(getattr(operator, _name), _name)
