"""The two operations that look across lanes. Both take singles that hold whole numbers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamproc.kernels.lanes.compiling import has_feature
from streamproc.kernels.lanes.numbers import SINGLE_LANES, call, constant, shuffle

REACH = 16 if has_feature("avx512f") else 8  # the lanes that one instruction can pick from
_INTEGERS = ir.VectorType(ir.IntType(32), SINGLE_LANES)


@intrinsic
def extremes(_: Any, value: Any) -> Any:
    """The least and the greatest of its lanes."""
    result = types.UniTuple(types.int64, 2)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = builder.fptosi(values[0], _INTEGERS)
        names = (f"llvm.vector.reduce.{end}.v{SINGLE_LANES}i32" for end in ("smin", "smax"))
        ends = (call(builder, name, _INTEGERS.element, lanes) for name in names)
        return context.make_tuple(builder, result, [builder.sext(e, ir.IntType(64)) for e in ends])

    return result(value), build


@intrinsic
def picked(_: Any, run: Any, places: Any) -> Any:
    """For each lane, the value that a run has in the lane that `places` names, modulo REACH."""

    def build(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = _INTEGERS([REACH - 1] * SINGLE_LANES)
        lanes = builder.and_(builder.fptosi(values[1], _INTEGERS), mask)
        if has_feature("avx512f"):
            name = "llvm.x86.avx512.permvar.sf.512"
            return call(builder, name, values[0].type, values[0], lanes)
        return (_by_halves if has_feature("avx2") else _one_by_one)(builder, values[0], lanes)

    return run(run, places), build


def _by_halves(builder: Any, run: Any, lanes: Any) -> Any:
    own = shuffle(builder, run, run, range(8))
    halves = (shuffle(builder, lanes, lanes, range(at, at + 8)) for at in (0, 8))
    low, high = (call(builder, "llvm.x86.avx2.permps", own.type, own, half) for half in halves)
    return shuffle(builder, low, high, range(SINGLE_LANES))


def _one_by_one(builder: Any, run: Any, lanes: Any) -> Any:
    result = ir.Constant(run.type, None)
    for lane in map(constant, range(SINGLE_LANES)):
        number = builder.extract_element(run, builder.extract_element(lanes, lane))
        result = builder.insert_element(result, number, lane)
    return result
