"""Sixteen single-precision numbers that kernels can keep in registers.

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

from ._sizes import HALF, LANES

_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, LANES)
_VECTOR, _HALF_VECTOR = (ir.VectorType(ir.FloatType(), count) for count in (LANES, HALF))


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _instruction(returns: Any, *takes: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function of LLVM's builder and values callable from kernels. An array comes as its first address."""

    def generate(emit: Callable[..., Any], given: tuple[Any, ...]) -> Any:
        kinds = [own if kind is types.Array else kind for kind, own in zip(takes, given, strict=True)]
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

        return returns(*kinds), code

    def decorate(emit: Callable[..., Any]) -> Any:
        # numba reads the number of arguments off the signature.
        typing = {
            1: lambda _, a: generate(emit, (a,)),
            2: lambda _, a, b: generate(emit, (a, b)),
            3: lambda _, a, b, c: generate(emit, (a, b, c)),
            4: lambda _, a, b, c, d: generate(emit, (a, b, c, d)),
        }[len(takes)]
        typing.__name__, typing.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typing)

    return decorate


def _at(builder: Any, array: Any, index: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


def _shuffled(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _halves(builder: Any, lanes: Any) -> list[Any]:
    return [_shuffled(builder, lanes, lanes, [*range(start, start + HALF)]) for start in (0, HALF)]


def _called(builder: Any, name: str, *values: Any) -> Any:
    """Call one of LLVM's functions that returns the type of its first argument."""
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    if not _is_known(str(function)):
        raise LookupError(f"LLVM has no intrinsic {name} of the type {kind}")
    return builder.call(function, values)


@functools.cache
def _is_known(declaration: str) -> bool:
    """LLVM gives attributes to the intrinsics that it knows. Calling any other ends the process."""
    parsed = binding.parse_assembly(declaration)
    return all("nounwind" in str(function) for function in parsed.functions)


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return _shuffled(builder, first, first, [0] * LANES)


@_instruction(_LANES, types.Array, types.intp)
def load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_at(builder, array, index), align=4)


@_instruction(types.none, types.Array, types.intp, _LANES)
def store(builder: Any, array: Any, index: Any, lanes: Any) -> None:
    builder.store(lanes, _at(builder, array, index), align=4)


@_instruction(_LANES, types.Array, types.intp)
def load_half(builder: Any, array: Any, index: Any) -> Any:
    """Return eight numbers, twice over."""
    half = builder.load(_at(builder, array, index, _HALF_VECTOR), align=4)
    return _shuffled(builder, half, half, [*range(HALF)] * 2)


@_instruction(types.none, types.Array, types.intp, _LANES)
def store_half(builder: Any, array: Any, index: Any, lanes: Any) -> None:
    half = _shuffled(builder, lanes, lanes, [*range(HALF)])
    builder.store(half, _at(builder, array, index, _HALF_VECTOR), align=4)


@_instruction(_LANES, types.float32)
def repeat(builder: Any, value: Any) -> Any:
    return _repeated(builder, value)


@_instruction(_LANES, types.Array, types.intp)
def repeat_at(builder: Any, array: Any, index: Any) -> Any:
    return _repeated(builder, builder.load(builder.gep(array, [index])))


@_instruction(_LANES, _LANES, _LANES, _LANES)
def add_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return _called(builder, "llvm.fmuladd.v16f32", a, b, total)


@_instruction(_LANES, types.float32, types.float32)
def counting(builder: Any, start: Any, step: Any) -> Any:
    """Return start, start + step, and so on."""
    steps = builder.fmul(_repeated(builder, step), ir.Constant(_VECTOR, [*map(float, range(LANES))]))
    return builder.fadd(_repeated(builder, start), steps)


@_instruction(_LANES, _LANES)
def whole_part(builder: Any, lanes: Any) -> Any:
    return builder.sitofp(builder.fptosi(lanes, _INDICES), _VECTOR)


@_instruction(_LANES, _LANES, _LANES)
def larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(_LANES, _LANES, _LANES, _LANES)
def picked(builder: Any, low: Any, high: Any, places: Any) -> Any:
    """Return the entries of a table of 32, `low` and then `high`, at the whole parts of `places`, modulo 32."""
    index = builder.and_(builder.fptosi(places, _INDICES), ir.Constant(_INDICES, [2 * LANES - 1] * LANES))
    features = registry.cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    if "+avx512f" in features:
        return _called(builder, "llvm.x86.avx512.vpermi2var.ps.512", low, index, high)
    if "+avx2" in features:
        quarters = [part for table in (low, high) for part in _halves(builder, table)]
        first, second = (_picked_by_eights(builder, quarters, part) for part in _halves(builder, index))
        return _shuffled(builder, first, second, [*range(LANES)])
    table, found = _shuffled(builder, low, high, [*range(2 * LANES)]), ir.Constant(_VECTOR, None)
    for lane in map(_INDEX, range(LANES)):
        entry = builder.extract_element(table, builder.extract_element(index, lane))
        found = builder.insert_element(found, entry, lane)
    return found


def _picked_by_eights(builder: Any, quarters: list[Any], index: Any) -> Any:
    found = [_called(builder, "llvm.x86.avx2.permps", quarter, index) for quarter in quarters]
    for bit in (HALF, LANES):
        masked = builder.and_(index, ir.Constant(index.type, [bit] * HALF))
        is_set = builder.icmp_unsigned("!=", masked, ir.Constant(index.type, None))
        found = [builder.select(is_set, b, a) for a, b in zip(found[::2], found[1::2], strict=True)]
    return found[0]


@_instruction(types.float32, _LANES)
def summed(builder: Any, lanes: Any) -> Any:
    for count in (8, 4, 2, 1):
        halves = (_shuffled(builder, lanes, lanes, [*range(start, start + count)]) for start in (0, count))
        lanes = builder.fadd(*halves)
    return builder.extract_element(lanes, _INDEX(0))


@_instruction(types.intp, _LANES, _LANES)
def at_most(builder: Any, a: Any, b: Any) -> Any:
    """Return a bit for each lane in which a <= b."""
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(LANES)), ir.IntType(64))


@_instruction(types.intp, types.intp)
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@_instruction(types.intp, types.intp)
def trailing_zeros(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


@_instruction(types.none, types.Array, types.intp, types.Array, types.intp)
def transpose(builder: Any, source: Any, rows: Any, target: Any, columns: Any) -> None:
    """Write the transpose of a matrix whose sizes are multiples of 16."""
    step, zero = rows.type(LANES), rows.type(0)
    with (
        cgutils.for_range_slice(builder, zero, rows, step) as (row, _),
        cgutils.for_range_slice(builder, zero, columns, step) as (column, _),
    ):

        def line(array: Any, first: Any, i: int, length: Any, along: Any) -> Any:
            return _at(
                builder, array, builder.add(builder.mul(builder.add(first, rows.type(i)), length), along)
            )

        block = [builder.load(line(source, row, i, columns, column), align=4) for i in range(LANES)]
        for _ in range(4):  # four perfect shuffles
            block = [
                _shuffled(
                    builder,
                    block[i],
                    block[i + HALF],
                    [side + j // 2 + LANES * (j % 2) for j in range(LANES)],
                )
                for i in range(HALF)
                for side in (0, HALF)
            ]
        for i, lanes in enumerate(block):
            builder.store(lanes, line(target, column, i, rows, row), align=4)


def _define(sign: Callable[..., Any], name: str) -> None:
    apply = _instruction(_LANES, _LANES, _LANES)(lambda builder, a, b: getattr(builder, name)(a, b))

    @overload(sign)
    def _(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba compares the two signatures)
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None


for _sign, _name in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_sign, _name)
