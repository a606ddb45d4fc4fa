"""Where lanes live: tiles in a workspace, and moves between lanes and ordinary arrays."""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from streamproc.arrays import Array
from streamproc.kernels.lanes.compiling import has_feature, routine
from streamproc.kernels.lanes.numbers import (
    LANES,
    SINGLE_LANES,
    Native,
    bundle_of,
    call,
    constant,
    has_role,
    pair_of,
    parts_of,
    shuffle,
    vector_of,
    whole,
)

_BYTES = 128  # in the widest set of lanes
WIDEST_BUNDLE = 5


def aligned(*shape: int, dtype: type = np.float64) -> Array:
    """Memory at which a whole set of lanes can be read in one piece."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + _BYTES, np.uint8)
    skip = -memory.__array_interface__["data"][0] % _BYTES
    return memory[skip : skip + n_bytes].view(dtype).reshape(shape)


def workspace(
    n_tiles: int, size: int, n_columns: int | None = None, dtype: type = np.float64
) -> Array:
    """Memory for `tile`: matrices of up to size × size, or size × n_columns."""
    n_lanes = LANES if dtype == np.float64 else SINGLE_LANES
    # Odd rows spread over the cache's sets.
    return aligned(n_tiles, size, (n_columns or size) | 1, 2, n_lanes, dtype=dtype)


@intrinsic
def tile(_: Any, work: Any, number: Any) -> Any:
    """One matrix of a `workspace`. It is read and written as matrix[row, column]."""
    bits = work.dtype.bitwidth

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(work)(context, builder, values[0])
        shape = cgutils.unpack_tuple(builder, array.shape)
        skip = builder.mul(values[1], builder.mul(shape[1], shape[2]))
        first = builder.gep(builder.bitcast(array.data, pair_of(bits).as_pointer()), [skip])
        return cgutils.make_anonymous_struct(builder, [first, shape[2]])

    return Native("Tile", bits)(work, types.int64), build


@intrinsic
def bundled(_: Any, matrix: Any) -> Any:
    """The same tile, of which [row, column] is a bundle: that column and the next few."""
    roomy = matrix.bits == 32 and has_feature("avx512f")  # their sums must stay in the registers
    kind = Native("Tile", matrix.bits, WIDEST_BUNDLE if roomy else 2)
    return kind(matrix), lambda _, builder, signature, values: values[0]


@intrinsic
def width(_: Any, matrix: Any) -> Any:
    """How many columns of a tile are taken at once."""
    return types.int64(matrix), lambda context, *_: context.get_constant(types.int64, matrix.count)


def _entry(builder: Any, place: Any, member: int) -> list[Any]:
    matrix, row, column = place
    first, row_length = builder.extract_value(matrix, 0), builder.extract_value(matrix, 1)
    skip = builder.add(builder.add(builder.mul(row, row_length), column), column.type(member))
    return [builder.gep(first, [skip, constant(part)]) for part in (0, 1)]


@intrinsic
def _read(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = (_entry(builder, values, member) for member in range(matrix.count))
        return bundle_of(builder, [whole(builder, *map(builder.load, own)) for own in entries])

    return Native("Complex", matrix.bits, matrix.count)(matrix, types.int64, types.int64), build


@intrinsic
def _write(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for member in range(matrix.count):
            parts = parts_of(builder, values[3], value, matrix.bits, member)
            for part, address in zip(parts, _entry(builder, values[:3], member), strict=True):
                builder.store(part or ir.Constant(vector_of(matrix.bits), None), address)
        return context.get_dummy_value()

    return types.void(matrix, types.int64, types.int64, value), build


@overload(operator.getitem, strict=False)
def _getitem(matrix: Any, at: Any) -> Any:
    return (lambda matrix, at: _read(matrix, at[0], at[1])) if has_role(matrix, "Tile") else None


@overload(operator.setitem, strict=False)
def _setitem(matrix: Any, at: Any, value: Any) -> Any:
    if has_role(matrix, "Tile"):
        return lambda matrix, at, value: _write(matrix, at[0], at[1], value)
    return None


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """&flat[starts[lane] + offset] for each lane, from the arguments (flat, starts, offset)."""
    flat, starts = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args[:2], values, strict=False)
    )
    base = builder.gep(flat, [values[2]])
    skips = (builder.load(builder.gep(starts, [constant(lane)])) for lane in range(LANES))
    return [builder.gep(base, [skip]) for skip in skips]


def _pieces(context: Any, builder: Any, signature: Any, values: Any, width: int) -> list[Any]:
    """So many doubles from each lane's place."""
    piece = ir.VectorType(ir.DoubleType(), width).as_pointer()
    addresses = _addresses(context, builder, signature, values)
    return [builder.load(builder.bitcast(at, piece), align=8) for at in addresses]


def _joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        both = range(2 * pieces[0].type.count)
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [shuffle(builder, left, right, both) for left, right in pairs]
    return pieces[0]


@intrinsic
def gather_real(_: Any, flat: Any, starts: Any, offset: Any) -> Any:
    """The double at flat[starts[lane] + offset]."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _joined(builder, _pieces(context, builder, signature, values, 1))

    return Native("Real", 64)(flat, starts, types.int64), build


@intrinsic
def gather_complex(_: Any, flat: Any, starts: Any, offset: Any) -> Any:
    """The pair of doubles there."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # The even lanes are joined apart from the odd, so that no number moves far to its place.
        pairs = _pieces(context, builder, signature, values, 2)
        even, odd = _joined(builder, pairs[::2]), _joined(builder, pairs[1::2])
        picks = [at + side for at in range(0, LANES, 2) for side in (0, LANES)]
        parts = (shuffle(builder, even, odd, [at + part for at in picks]) for part in (0, 1))
        return whole(builder, *parts)

    return Native("Complex", 64)(flat, starts, types.int64), build


@intrinsic
def spread(_: Any, flat: Any, starts: Any, offset: Any, value: Any) -> Any:
    """The inverse of gathering: write each lane's real value, or its pair, to its own place."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [part for part in parts_of(builder, values[3], value, 64) if part]
        for lane, address in enumerate(_addresses(context, builder, signature, values)):
            own = shuffle(builder, parts[0], parts[-1], [lane, LANES + lane][: len(parts)])
            builder.store(own, builder.bitcast(address, own.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(flat, starts, types.int64, value), build


def _run_at(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    flat = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(flat, [values[1]]), vector.as_pointer())


@intrinsic
def load_run(_: Any, flat: Any, at: Any) -> Any:
    """The numbers from flat[at] on, as one value of their precision."""
    bits = flat.dtype.bitwidth

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_run_at(context, builder, signature, values, vector_of(bits)), align=4)

    return Native("Real", bits)(flat, types.int64), build


@intrinsic
def store_run(_: Any, flat: Any, at: Any, value: Any) -> Any:
    """The inverse. Doubles may be stored as singles."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = values[2]
        if flat.dtype.bitwidth < value.bits:
            run = builder.fptrunc(run, ir.VectorType(ir.FloatType(), LANES))
        builder.store(run, _run_at(context, builder, signature, values, run.type), align=4)
        return context.get_dummy_value()

    return types.void(flat, types.int64, value), build


@intrinsic
def prefetch(_: Any, flat: Any, at: Any) -> Any:
    """Start bringing flat[at] into the second-level cache. It may lie beyond the array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _run_at(context, builder, signature, values, ir.IntType(8))
        read, second_level, data = constant(0), constant(2), constant(1)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, second_level, data)
        return context.get_dummy_value()

    return types.void(flat, types.int64), build


@routine
def lane_tests(first: int, n_tests: int, step: int, out: Array) -> None:
    """test × step for the LANES tests from `first`. Spare lanes repeat the last test."""
    for lane in range(LANES):
        out[lane] = min(first + lane, n_tests - 1) * step
