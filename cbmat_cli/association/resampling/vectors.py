"""Sixteen single-precision numbers as one value in compiled code, so that a formula on them stays in registers.

It has +, -, *, /, np.sqrt and np.maximum, number by number. The compiler finds this by itself only in longer loops.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from cbmat_cli.compiled import intrinsic

WIDTH = 16
_IN_LLVM = ir.VectorType(ir.FloatType(), WIDTH)
_FUSED = ["contract"]


class _Vector(types.Type):
    pass


_VECTOR = _Vector("vector")


@register_model(_Vector)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _IN_LLVM)


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A single number stands for sixteen of itself."""
    if kind == _VECTOR:
        return value
    single, places = context.cast(builder, value, kind, types.float32), ir.VectorType(ir.IntType(32), WIDTH)
    first = builder.insert_element(ir.Constant(_IN_LLVM, None), single, ir.Constant(ir.IntType(32), 0))
    return builder.shuffle_vector(first, first, ir.Constant(places, None))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _IN_LLVM.as_pointer()), [place])


@intrinsic
def row(typing: Any, array: Any, place: Any) -> Any:
    """The `place`-th sixteen of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=4)

    return _VECTOR(array, types.int64), generate


@intrinsic
def set_row(typing: Any, array: Any, place: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.int64, _VECTOR), generate


def _define(function: Any, instruction: Any) -> None:
    """`function` of two arguments, of which at least one is a vector."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            both = zip(signature.args, arguments, strict=True)
            return instruction(builder, *(_as_vector(context, builder, kind, value) for kind, value in both))

        return _VECTOR(left, right), generate

    @overload(function, strict=False)
    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _VECTOR in (left, right) else None


_define(operator.add, lambda builder, left, right: builder.fadd(left, right, flags=_FUSED))
_define(operator.sub, lambda builder, left, right: builder.fsub(left, right, flags=_FUSED))
_define(operator.mul, lambda builder, left, right: builder.fmul(left, right, flags=_FUSED))
_define(operator.truediv, lambda builder, left, right: builder.fdiv(left, right))
_define(np.maximum, lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), right, left))


@intrinsic
def _root(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_IN_LLVM, [_IN_LLVM])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32"), arguments)

    return _VECTOR(_VECTOR), generate


@overload(np.sqrt, strict=False)
def _choose_root(vector: Any) -> Any:
    return (lambda vector: _root(vector)) if vector == _VECTOR else None
