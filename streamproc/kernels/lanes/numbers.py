"""Real and complex numbers with a value in each lane, and their arithmetic.

They are doubles or singles. A plain number beside either is taken in that precision. A bundle is
several such numbers, to each of which an operation is done, so that they share its other operands.

A product of complex numbers is kept as two terms until it is used. So `total += x * y` takes four
fused multiply-adds, where finishing the product first would take six operations.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from streamproc.kernels.lanes.compiling import has_feature

# Of doubles, as many as fill two vector registers: with more, a loop's sums no longer fit in them.
LANES = 16 if has_feature("avx512f") else 8
SINGLE_LANES = 16

_FUSE = ("contract",)  # fused multiply-add, but none of fast-math's licence to ignore NaN


class Native(types.Type):
    """A Numba type that is just an LLVM value."""

    def __init__(self, role: str, bits: int, count: int = 1) -> None:
        super().__init__(f"{role}Lanes{bits}x{count}")
        self.role, self.bits, self.count = role, bits, count


def vector_of(bits: int) -> ir.VectorType:
    element, count = (ir.DoubleType(), LANES) if bits == 64 else (ir.FloatType(), SINGLE_LANES)
    return ir.VectorType(element, count)


def pair_of(bits: int) -> ir.LiteralStructType:
    return ir.LiteralStructType([vector_of(bits)] * 2)


@register_model(Native)
class _DataModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Native) -> None:
        pair = pair_of(kind.bits)
        tile = ir.LiteralStructType([pair.as_pointer(), ir.IntType(64)])  # first entry, row length
        terms = ir.LiteralStructType([vector_of(kind.bits)] * 4)
        forms = {"Real": vector_of(kind.bits), "Complex": pair, "Product": terms, "Tile": tile}
        form = forms[kind.role]
        several = kind.count > 1 and kind.role != "Tile"
        super().__init__(manager, kind, ir.ArrayType(form, kind.count) if several else form)


def has_role(kind: Any, role: str) -> bool:
    return isinstance(kind, Native) and kind.role == role


def bits_of(*kinds: Any) -> int:
    """The precision of an operation on these."""
    return next((kind.bits for kind in kinds if isinstance(kind, Native)), 64)


def count_of(*kinds: Any) -> int:
    """How many numbers an operation on these gives."""
    return max(kind.count if isinstance(kind, Native) else 1 for kind in kinds)


def _is_complex(kind: Any) -> bool:
    return isinstance(kind, types.Complex) or has_role(kind, "Complex") or has_role(kind, "Product")


def constant(value: int) -> ir.Constant:
    return ir.Constant(ir.IntType(32), value)


def call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    """One of LLVM's own functions."""
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def shuffle(builder: Any, left: Any, right: Any, picks: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), list(picks))
    return builder.shuffle_vector(left, right, mask)


def _splat(builder: Any, scalar: Any, bits: int) -> Any:
    vector = vector_of(bits)
    if isinstance(scalar.type, ir.IntType):
        scalar = builder.sitofp(scalar, vector.element)
    elif scalar.type != vector.element:
        scalar = (builder.fptrunc if bits == 32 else builder.fpext)(scalar, vector.element)
    first = builder.insert_element(ir.Constant(vector, None), scalar, constant(0))
    return shuffle(builder, first, first, [0] * vector.count)


def parts_of(builder: Any, value: Any, kind: Any, bits: int, member: int = 0) -> tuple[Any, Any]:
    """Any operand as real and imaginary vectors. The second is None for a real one."""
    value = builder.extract_value(value, member) if count_of(kind) > 1 else value
    if has_role(kind, "Product"):
        return _add(builder, *cgutils.unpack_tuple(builder, value))
    parts = [builder.extract_value(value, at) for at in (0, 1)] if _is_complex(kind) else [value]
    if not isinstance(kind, Native):
        parts = [_splat(builder, part, bits) for part in parts]
    return parts[0], parts[1] if len(parts) > 1 else None


def whole(builder: Any, *parts: Any) -> Any:
    return parts[0] if parts[1] is None else cgutils.make_anonymous_struct(builder, parts)


def bundle_of(builder: Any, members: list[Any]) -> Any:
    return cgutils.pack_array(builder, members) if len(members) > 1 else members[0]


def _typed(emit: Callable[..., Any], kinds: tuple[Any, ...], role: str | None) -> tuple[Any, Any]:
    """An intrinsic's signature and code, from what it makes of its operands' parts."""
    bits, count = bits_of(*kinds), count_of(*kinds)

    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        members = []
        for member in range(count):
            operands = (
                parts_of(builder, *own, bits, member) for own in zip(values, kinds, strict=True)
            )
            members.append(whole(builder, *emit(builder, *itertools.chain(*operands))))
        return bundle_of(builder, members)

    role = role or ("Complex" if any(map(_is_complex, kinds)) else "Real")
    return Native(role, bits, count)(*kinds), build


def _add(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return builder.fadd(a, c, flags=_FUSE), builder.fadd(b, d, flags=_FUSE) if b and d else b or d


def _subtract(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return _add(builder, a, b, builder.fneg(c), d and builder.fneg(d))


def _multiply(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, ...]:
    """(a + ib)(c + id). If both are complex, it is left as the terms a(c + id) and ib(c + id)."""

    def times(x: Any, y: Any) -> Any:
        return x and y and builder.fmul(x, y, flags=_FUSE)

    if not (b and d):
        return times(a, c), times(a, d) or times(b, c)
    return times(a, c), times(a, d), times(builder.fneg(b), d), times(b, c)


def _divide(builder: Any, a: Any, b: Any, c: Any, _real_divisor: None) -> tuple[Any, Any]:
    return builder.fdiv(a, c), b and builder.fdiv(b, c)


def _term(first: int) -> Any:
    """One of a product's two terms, whose parts lie at `first` and the next place."""

    def typed(_: Any, product: Any) -> Any:
        def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
            members = cgutils.unpack_tuple(builder, values[0]) if product.count > 1 else values
            terms = (cgutils.unpack_tuple(builder, own)[first : first + 2] for own in members)
            return bundle_of(builder, [whole(builder, *own) for own in terms])

        return Native("Complex", product.bits, product.count)(product), build

    return intrinsic(typed)


_first_term, _second_term = _term(0), _term(2)


def _operator(emit: Callable[..., Any], *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        in_terms = emit is _multiply and _is_complex(left) and _is_complex(right)
        return _typed(emit, (left, right), "Product" if in_terms else None)

    def choose(left: Any, right: Any) -> Any:
        if emit in (_add, _subtract) and has_role(right, "Product"):
            return lambda left, right: apply(apply(left, _first_term(right)), _second_term(right))
        ours = isinstance(left, Native) or isinstance(right, Native)
        return (lambda left, right: apply(left, right)) if ours else None

    for symbol in operators:
        overload(symbol, strict=False)(choose)


_operator(_add, operator.add, operator.iadd)
_operator(_subtract, operator.sub, operator.isub)
_operator(_multiply, operator.mul, operator.imul)
_operator(_divide, operator.truediv)


def _unary(role: str, emit: Callable[..., tuple[Any, Any]]) -> Any:
    return intrinsic(lambda _, value: _typed(emit, (value,), role))


def _square_root(builder: Any, value: Any, _: None) -> tuple[Any, None]:
    kind = value.type
    name = f"llvm.sqrt.v{kind.count}f{64 if kind.element == ir.DoubleType() else 32}"
    return call(builder, name, kind, value), None


def _squared_length(builder: Any, a: Any, b: Any) -> tuple[Any, None]:
    squares = (builder.fmul(part, part, flags=_FUSE) for part in (a, b))
    return builder.fadd(*squares, flags=_FUSE), None


real = _unary("Real", lambda builder, a, b: (a, None))
imag = _unary("Real", lambda builder, a, b: (b, None))
conj = _unary("Complex", lambda builder, a, b: (a, builder.fneg(b)))
lift = _unary("Complex", lambda builder, a, b: (a, b or ir.Constant(a.type, None)))
abs2 = _unary("Real", _squared_length)
sqrt = _unary("Real", _square_root)


@intrinsic
def paired(_: Any, real: Any, imag: Any) -> Any:
    """The complex number with these parts."""
    return _typed(lambda builder, a, _, b, __: (a, b), (real, imag), "Complex")


@intrinsic
def zero(_: Any, like: Any) -> Any:
    """A real zero, or a bundle of them, to match a number or a tile."""
    kind = Native("Real", like.bits, like.count)
    return kind(like), lambda context, *_: context.get_constant_null(kind)


def _choice(comparison: str) -> Any:
    def emit(builder: Any, x: Any, _: None, y: Any, __: None, *choices: Any) -> tuple[Any, Any]:
        chosen, (a, b, c, d) = builder.fcmp_ordered(comparison, x, y), choices
        return builder.select(chosen, a, c), b and builder.select(chosen, b, d)

    return intrinsic(lambda _, x, y, then, otherwise: _typed(emit, (x, y, then, otherwise), None))


# (x, y, then, otherwise): `then` in the lanes where x compares so with y, which NaN never does.
if_above, if_equal = _choice(">"), _choice("==")


@intrinsic
def unless_below(_: Any, value: Any, floor: Any, otherwise: Any) -> Any:
    """`otherwise` in the lanes where value <= floor, and `value` (NaN too) in the rest."""

    def emit(builder: Any, x: Any, _: None, low: Any, __: None, other: Any, ___: None) -> tuple:
        return builder.select(builder.fcmp_ordered("<=", x, low), other, x), None

    return _typed(emit, (value, floor, otherwise), "Real")
