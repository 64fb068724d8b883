"""Two vector operations for making many null draws side by side."""

from typing import Any

from llvmlite import ir
from numba import types

from cbmat_cli.compiled import intrinsic

LANES = 16


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, index: Any, length: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(ir.FloatType(), length)
    offset = builder.mul(index, ir.Constant(index.type, length))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


@intrinsic
def copy_row(typing: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    """target[target_row] = source[source_row], for contiguous float32 rows of four."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row = builder.load(_vector_at(context, builder, source, arguments[2], arguments[3], 4), align=4)
        builder.store(row, _vector_at(context, builder, target, arguments[0], arguments[1], 4), align=4)

    return types.void(target, types.int64, source, types.uint64), generate


@intrinsic
def add_scaled(typing: Any, target: Any, target_row: Any, factor: Any, source: Any, source_row: Any) -> Any:
    """target[target_row] += factor * source[source_row], for contiguous float32 rows of 4 * LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        length, zero = 4 * LANES, ir.Constant(ir.IntType(64), 0)
        place = _vector_at(context, builder, target, arguments[0], arguments[1], length)
        values = builder.load(_vector_at(context, builder, source, arguments[3], arguments[4], length), align=4)
        first = builder.insert_element(ir.Constant(values.type, None), arguments[2], zero)
        factors = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), length), None))
        scaled = builder.fmul(factors, values, flags=["contract"])
        builder.store(builder.fadd(builder.load(place, align=4), scaled, flags=["contract"]), place, align=4)

    return types.void(target, types.int64, types.float32, source, types.int64), generate
