"""Four floats at a time, for compiled code.

Numba vectorizes no loop that looks values up in a table, so the statevector kernel names its vector
instructions itself. LLVM turns them into whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import models, overload, register_model

from qiskit_avgdrift.support.compiled import intrinsic

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__(name="avgdrift_lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pointer(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = target.make_array(signature.args[0])(target, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _load(_context: Any, array: Any, _offset: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(target, builder, signature, arguments), align=8)

    return _lanes(array, numba.int64), emit


def _store(_context: Any, array: Any, _offset: Any, _value: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(target, builder, signature, arguments), align=8)
        return target.get_dummy_value()

    return numba.none(array, numba.int64, _lanes), emit


def _exchange(_context: Any, _value: Any, _mask: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, mask = arguments
        for bit in (1, 2):
            order = ir.VectorType(ir.IntType(32), LANES)([lane ^ bit for lane in range(LANES)])
            is_set = builder.icmp_unsigned("!=", builder.and_(mask, mask.type(bit)), mask.type(0))
            value = builder.select(is_set, builder.shuffle_vector(value, value, order), value)
        return value

    return _lanes(_lanes, numba.int64), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_context: Any, _first: Any, _second: Any) -> Any:
        def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _lanes(_lanes, _lanes), emit

    @overload(operation)
    def for_lanes(first, second):  # type: ignore[no-untyped-def]
        return (lambda first, second: apply(first, second)) if first == second == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

#: ``load(array, offset)`` reads four floats of a contiguous array, to add and multiply.
load: Callable[..., Any] = intrinsic(_load)
#: ``store(array, offset, value)`` writes them.
store: Callable[..., None] = intrinsic(_store)
#: ``exchange(value, mask)`` moves lane ``k`` to lane ``k ^ mask``.
exchange: Callable[..., Any] = intrinsic(_exchange)
