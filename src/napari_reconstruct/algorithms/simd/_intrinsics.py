"""SIMD vectors of sixteen float32 numbers for numba kernels, as LLVM intrinsics.

numba vectorises neither loops over a patch, which is too short, nor interpolation. LLVM splits these vectors into
whatever the processor has. Indices count from the start of a contiguous array of any shape, and none is checked.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, registry
from numba.extending import intrinsic, models, overload, register_model

from ._sizes import HALF_WIDTH, VECTOR_WIDTH

_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, VECTOR_WIDTH)
_VECTOR, _HALF_VECTOR = (ir.VectorType(ir.FloatType(), count) for count in (VECTOR_WIDTH, HALF_WIDTH))


class _SimdVectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("SimdVector")


@register_model(_SimdVectorType)
class _SimdVectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_SIMD_VECTOR = _SimdVectorType()


def _instruction(return_type: Any, *parameter_types: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function of LLVM's builder and values callable from kernels. An array comes as its first address."""

    def generate(emit: Callable[..., Any], argument_types: tuple[Any, ...]) -> Any:
        kinds = [
            own if kind is types.Array else kind
            for kind, own in zip(parameter_types, argument_types, strict=True)
        ]
        if any(isinstance(k, types.Array) and (k.dtype, k.layout) != (types.float32, "C") for k in kinds):
            return None

        def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
            unpacked = (
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(kinds, values, strict=True)
            )
            return emit(builder, *unpacked) or context.get_dummy_value()

        return return_type(*kinds), code

    def decorate(emit: Callable[..., Any]) -> Any:
        # numba reads the number of arguments off the signature.
        typing = {
            1: lambda _, a: generate(emit, (a,)),
            2: lambda _, a, b: generate(emit, (a, b)),
            3: lambda _, a, b, c: generate(emit, (a, b, c)),
            4: lambda _, a, b, c, d: generate(emit, (a, b, c, d)),
        }[len(parameter_types)]
        typing.__name__ = emit.__name__
        typing.__doc__ = emit.__doc__
        return intrinsic(typing)

    return decorate


def _pointer_at(builder: Any, array: Any, index: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _split_halves(builder: Any, vector: Any) -> list[Any]:
    return [
        _shuffle(builder, vector, vector, [*range(start, start + HALF_WIDTH)]) for start in (0, HALF_WIDTH)
    ]


def _call_intrinsic(builder: Any, name: str, *values: Any) -> Any:
    """Call one of LLVM's functions that returns the type of its first argument."""
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    if not _is_known_intrinsic(str(function)):
        raise LookupError(f"LLVM has no intrinsic {name} of the type {kind}")
    return builder.call(function, values)


@functools.cache
def _is_known_intrinsic(declaration: str) -> bool:
    """LLVM gives attributes to the intrinsics that it knows. Calling any other ends the process."""
    parsed = binding.parse_assembly(declaration)
    return all("nounwind" in str(function) for function in parsed.functions)


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return _shuffle(builder, first, first, [0] * VECTOR_WIDTH)


@_instruction(_SIMD_VECTOR, types.Array, types.intp)
def load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_pointer_at(builder, array, index), align=4)


@_instruction(types.none, types.Array, types.intp, _SIMD_VECTOR)
def store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _pointer_at(builder, array, index), align=4)


@_instruction(_SIMD_VECTOR, types.Array, types.intp)
def load_half(builder: Any, array: Any, index: Any) -> Any:
    """Load eight numbers into both halves of a vector."""
    half = builder.load(_pointer_at(builder, array, index, _HALF_VECTOR), align=4)
    return _shuffle(builder, half, half, [*range(HALF_WIDTH)] * 2)


@_instruction(types.none, types.Array, types.intp, _SIMD_VECTOR)
def store_half(builder: Any, array: Any, index: Any, vector: Any) -> None:
    half = _shuffle(builder, vector, vector, [*range(HALF_WIDTH)])
    builder.store(half, _pointer_at(builder, array, index, _HALF_VECTOR), align=4)


@_instruction(_SIMD_VECTOR, types.float32)
def repeat(builder: Any, value: Any) -> Any:
    """Broadcast a number to all lanes."""
    return _broadcast(builder, value)


@_instruction(_SIMD_VECTOR, types.Array, types.intp)
def repeat_at(builder: Any, array: Any, index: Any) -> Any:
    """Broadcast an array's entry to all lanes."""
    return _broadcast(builder, builder.load(builder.gep(array, [index])))


@_instruction(_SIMD_VECTOR, _SIMD_VECTOR, _SIMD_VECTOR, _SIMD_VECTOR)
def add_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    """Return ``total + a * b``, fused where the processor can."""
    return _call_intrinsic(builder, "llvm.fmuladd.v16f32", a, b, total)


@_instruction(_SIMD_VECTOR, types.float32, types.float32)
def counting(builder: Any, start: Any, step: Any) -> Any:
    """Return start, start + step, and so on."""
    steps = builder.fmul(_broadcast(builder, step), ir.Constant(_VECTOR, [*map(float, range(VECTOR_WIDTH))]))
    return builder.fadd(_broadcast(builder, start), steps)


@_instruction(_SIMD_VECTOR, _SIMD_VECTOR)
def whole_part(builder: Any, vector: Any) -> Any:
    """Truncate towards zero."""
    return builder.sitofp(builder.fptosi(vector, _INDICES), _VECTOR)


@_instruction(_SIMD_VECTOR, _SIMD_VECTOR, _SIMD_VECTOR)
def larger(builder: Any, a: Any, b: Any) -> Any:
    """Return the element-wise maximum."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(_SIMD_VECTOR, _SIMD_VECTOR, _SIMD_VECTOR, _SIMD_VECTOR)
def picked(builder: Any, low: Any, high: Any, positions: Any) -> Any:
    """Return the entries of a table of 32, `low` and then `high`, at the whole parts of `places`, modulo 32."""
    index = builder.and_(
        builder.fptosi(positions, _INDICES), ir.Constant(_INDICES, [2 * VECTOR_WIDTH - 1] * VECTOR_WIDTH)
    )
    features = registry.cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    if "+avx512f" in features:
        return _call_intrinsic(builder, "llvm.x86.avx512.vpermi2var.ps.512", low, index, high)
    if "+avx2" in features:
        quarters = [part for table in (low, high) for part in _split_halves(builder, table)]
        first, second = (_look_up_avx2(builder, quarters, part) for part in _split_halves(builder, index))
        return _shuffle(builder, first, second, [*range(VECTOR_WIDTH)])
    table = _shuffle(builder, low, high, [*range(2 * VECTOR_WIDTH)])
    found = ir.Constant(_VECTOR, None)
    for lane in map(_INDEX, range(VECTOR_WIDTH)):
        entry = builder.extract_element(table, builder.extract_element(index, lane))
        found = builder.insert_element(found, entry, lane)
    return found


def _look_up_avx2(builder: Any, quarters: list[Any], index: Any) -> Any:
    """Look up eight indices in a table of four 8-lane vectors, since AVX2 permutes only within one."""
    found = [_call_intrinsic(builder, "llvm.x86.avx2.permps", quarter, index) for quarter in quarters]
    for bit in (HALF_WIDTH, VECTOR_WIDTH):
        masked = builder.and_(index, ir.Constant(index.type, [bit] * HALF_WIDTH))
        is_set = builder.icmp_unsigned("!=", masked, ir.Constant(index.type, None))
        found = [builder.select(is_set, b, a) for a, b in zip(found[::2], found[1::2], strict=True)]
    return found[0]


@_instruction(types.float32, _SIMD_VECTOR)
def summed(builder: Any, vector: Any) -> Any:
    """Return the horizontal sum, by adding halves."""
    for count in (8, 4, 2, 1):
        halves = (_shuffle(builder, vector, vector, [*range(start, start + count)]) for start in (0, count))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _INDEX(0))


@_instruction(types.intp, _SIMD_VECTOR, _SIMD_VECTOR)
def at_most(builder: Any, a: Any, b: Any) -> Any:
    """Return a bit for each lane in which a <= b."""
    return builder.zext(
        builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(VECTOR_WIDTH)), ir.IntType(64)
    )


@_instruction(types.intp, types.intp)
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@_instruction(types.intp, types.intp)
def trailing_zeros(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


@_instruction(types.none, types.Array, types.intp, types.Array, types.intp)
def transpose(builder: Any, source: Any, rows: Any, target: Any, columns: Any) -> None:
    """Write the transpose of a matrix whose sizes are multiples of 16."""
    step = rows.type(VECTOR_WIDTH)
    zero = rows.type(0)
    with (
        cgutils.for_range_slice(builder, zero, rows, step) as (row, _),
        cgutils.for_range_slice(builder, zero, columns, step) as (column, _),
    ):

        def line(array: Any, first: Any, i: int, length: Any, along: Any) -> Any:
            return _pointer_at(
                builder, array, builder.add(builder.mul(builder.add(first, rows.type(i)), length), along)
            )

        block = [builder.load(line(source, row, i, columns, column), align=4) for i in range(VECTOR_WIDTH)]
        for _ in range(4):  # four perfect shuffles
            block = [
                _shuffle(
                    builder,
                    block[i],
                    block[i + HALF_WIDTH],
                    [side + j // 2 + VECTOR_WIDTH * (j % 2) for j in range(VECTOR_WIDTH)],
                )
                for i in range(HALF_WIDTH)
                for side in (0, HALF_WIDTH)
            ]
        for i, vector in enumerate(block):
            builder.store(vector, line(target, column, i, rows, row), align=4)


def _overload_operator(operation: Callable[..., Any], name: str) -> None:
    """Make a Python operator on two vectors emit the LLVM instruction `name`."""
    apply = _instruction(_SIMD_VECTOR, _SIMD_VECTOR, _SIMD_VECTOR)(
        lambda builder, a, b: getattr(builder, name)(a, b)
    )

    @overload(operation)
    def _(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba compares the two signatures)
        return (lambda a, b: apply(a, b)) if a == b == _SIMD_VECTOR else None


for _operation, _name in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _overload_operator(_operation, _name)
