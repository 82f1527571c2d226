"""Operations on SIMD vectors of doubles, written as portable LLVM instructions.

A vector has LANES doubles, which fill one register. A quad has four and an octet eight, on any processor. All
have +, − and *. Memory is reached by address, with offsets counted in doubles and no bounds check. Arithmetic
is in a fixed order, so results repeat bit for bit.

Quads and octets may also have single precision. A function whose name ends in `_like` takes its precision
from the type of its first argument, and counts offsets in such numbers. So does `store` from its vector.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types

from lyapbench.kernels.compiler import PROCESSOR_FEATURES
from lyapbench.kernels.instructions import Like, Vector, instruction

Address: TypeAlias = int
Lanes: TypeAlias = Any

LANES = 8 if "+avx512f" in PROCESSOR_FEATURES else 4

# Instructions are declared with numba's types, and written with LLVM's.
_INT, _FLOAT, _VOID = types.int64, types.float64, types.void
_WIDE, _QUAD, _OCTET = Vector(LANES), Vector(4), Vector(8)
_NUMBER_LIKE, _QUAD_LIKE, _OCTET_LIKE = Like(), Like(4), Like(8)
_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


def pointer(builder: Any, address: Any, offset: Any, pointee: Any = _DOUBLE, unit: Any = _DOUBLE) -> Any:
    """Emit a pointer to a `pointee` that lies `offset` numbers of the type `unit` after `address`."""
    element = builder.gep(builder.inttoptr(address, unit.as_pointer()), [offset])
    return builder.bitcast(element, pointee.as_pointer())


def _loaded(builder: Any, unit: Any, width: int, address: Any, offset: Any) -> Any:
    return builder.load(pointer(builder, address, offset, ir.VectorType(unit, width), unit), align=4)


def _converted(builder: Any, vector: Any, unit: Any) -> Any:
    if vector.type.element == unit:
        return vector
    convert = builder.fpext if unit == _DOUBLE else builder.fptrunc
    return convert(vector, ir.VectorType(unit, vector.type.count))


def _suffix(vector: Any) -> str:
    """Return the ending by which LLVM names the version of a function for this vector's type."""
    return f"v{vector.type.count}f{64 if vector.type.element == _DOUBLE else 32}"


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of the external function `name`, which returns the LLVM type `result`."""
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(
        builder.module.globals.get(name) or ir.Function(builder.module, signature, name), values
    )


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(picks)), list(picks)))


def _spread(builder: Any, scalar: Any, width: int) -> Any:
    vector = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, width), None), scalar, _INT32(0))
    return _shuffle(builder, vector, vector, [0] * width)


def _lanes_below(builder: Any, count: Any) -> Any:
    numbers = ir.Constant(ir.VectorType(_INT64, LANES), list(range(LANES)))
    return builder.icmp_signed("<", numbers, _spread(builder, count, LANES))


@instruction(_INT, _INT, _INT)
def at(builder: Any, address: Any, offset: Any) -> Any:
    """Return the address `offset` doubles further on."""
    return builder.add(address, builder.mul(offset, _INT64(8)))


@instruction(_FLOAT, _INT, _INT)
def read(builder: Any, address: Any, offset: Any) -> Any:
    return builder.load(pointer(builder, address, offset))


@instruction(_VOID, _INT, _INT, _FLOAT)
def write(builder: Any, address: Any, offset: Any, value: Any) -> None:
    builder.store(value, pointer(builder, address, offset))


@instruction(_INT, _INT, _INT)
def read_index(builder: Any, address: Any, offset: Any) -> Any:
    """Return entry number `offset` of an array of uint32."""
    entry = builder.gep(builder.inttoptr(address, _INT32.as_pointer()), [offset])
    return builder.zext(builder.load(entry), _INT64)


@instruction(_WIDE, _FLOAT)
def splat(builder: Any, value: Any) -> Any:
    """Return a vector with `value` in every lane."""
    return _spread(builder, value, LANES)


@instruction(_QUAD_LIKE, _NUMBER_LIKE)
def splat_quad(builder: Any, value: Any) -> Any:
    return _spread(builder, value, 4)


@instruction(_WIDE, _INT, _INT)
def load(builder: Any, address: Any, offset: Any) -> Any:
    return _loaded(builder, _DOUBLE, LANES, address, offset)


@instruction(_QUAD, _INT, _INT)
def load_quad(builder: Any, address: Any, offset: Any) -> Any:
    return _loaded(builder, _DOUBLE, 4, address, offset)


@instruction(_VOID, _INT, _INT, None)
def store(builder: Any, address: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, pointer(builder, address, offset, vector.type, vector.type.element), align=4)


@instruction(_WIDE, _INT, _INT, _INT)
def load_first(builder: Any, address: Any, offset: Any, count: Any) -> Any:
    """Load at most `count` lanes. The others are zero, and their memory is not touched."""
    kind = ir.VectorType(_DOUBLE, LANES)
    source, mask = pointer(builder, address, offset, kind), _lanes_below(builder, count)
    return call(builder, f"llvm.masked.load.v{LANES}f64.p0", kind, source, _INT32(8), mask, kind(None))


@instruction(_VOID, _INT, _INT, _WIDE, _INT)
def store_first(builder: Any, address: Any, offset: Any, vector: Any, count: Any) -> None:
    """Store at most `count` lanes. The memory of the others is not touched."""
    target, mask = pointer(builder, address, offset, vector.type), _lanes_below(builder, count)
    call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), vector, target, _INT32(8), mask)


@instruction(_WIDE, _WIDE, _INT)
def keep_first(builder: Any, vector: Any, count: Any) -> Any:
    """Return the vector with zeros in all but its first `count` lanes."""
    return builder.select(_lanes_below(builder, count), vector, vector.type(None))


@instruction(_WIDE, _INT, _INT, _INT)
def gather(builder: Any, address: Any, indices: Any, offset: Any) -> Any:
    """Load the doubles whose places are the LANES uint32 from indices[offset] on."""
    return _gathered(builder, _DOUBLE, LANES, address, indices, offset)


def _gathered(builder: Any, unit: Any, width: int, address: Any, indices: Any, offset: Any) -> Any:
    """Emit a gather as single loads, which are faster than the processor's gather instruction."""
    pairs = builder.gep(builder.inttoptr(indices, _INT32.as_pointer()), [offset])
    pairs = builder.bitcast(pairs, _INT64.as_pointer())
    vector = ir.Constant(ir.VectorType(unit, width), None)
    for pair in range(width // 2):
        both = builder.load(builder.gep(pairs, [_INT64(pair)]), align=4)
        halves = builder.and_(both, _INT64(0xFFFFFFFF)), builder.lshr(both, _INT64(32))
        for lane, index in enumerate(halves, 2 * pair):
            entry = builder.load(pointer(builder, address, index, unit, unit))
            vector = builder.insert_element(vector, entry, _INT32(lane))
    return vector


@instruction(None, None, None, None)
def fma(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    """Return first·second + addend, fused if the processor can."""
    return call(builder, f"llvm.fmuladd.{_suffix(first)}", first.type, first, second, addend)


@instruction(None, None, None, None)
def exact_fma(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    """Return first·second + addend, rounded only once on every processor."""
    return call(builder, f"llvm.fma.{_suffix(first)}", first.type, first, second, addend)


@instruction(_WIDE, _WIDE, _WIDE)
def shift_in(builder: Any, before: Any, vector: Any) -> Any:
    """Return each lane's left neighbour: the last lane of `before`, then all but the last of `vector`."""
    return _shuffle(builder, before, vector, range(LANES - 1, 2 * LANES - 1))


@instruction(_FLOAT, None)
def total(builder: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""
    while (half := vector.type.count // 2) > 0:
        low, high = (_shuffle(builder, vector, vector, range(start, start + half)) for start in (0, half))
        vector = builder.fadd(low, high)
    return builder.extract_element(vector, _INT32(0))


@instruction(_VOID, _INT, _INT)
def prefetch(builder: Any, address: Any, offset: Any) -> None:
    """Ask for a cache line ahead of its use. Any address is safe."""
    line = pointer(builder, address, offset, ir.IntType(8))
    call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INT32(0), _INT32(2), _INT32(1))


@instruction(_OCTET_LIKE, _NUMBER_LIKE)
def splat_octet(builder: Any, value: Any) -> Any:
    return _spread(builder, value, 8)


@instruction(_OCTET, _INT, _INT)
def load_octet(builder: Any, address: Any, offset: Any) -> Any:
    return _loaded(builder, _DOUBLE, 8, address, offset)


@instruction(_INT, _NUMBER_LIKE, _INT, _INT)
def at_like(builder: Any, like: Any, address: Any, offset: Any) -> Any:
    return builder.ptrtoint(pointer(builder, address, offset, like.type, like.type), _INT64)


@instruction(_NUMBER_LIKE, _NUMBER_LIKE, _INT, _INT)
def read_like(builder: Any, like: Any, address: Any, offset: Any) -> Any:
    return builder.load(pointer(builder, address, offset, like.type, like.type))


@instruction(_QUAD_LIKE, _NUMBER_LIKE, _INT, _INT)
def load_quad_like(builder: Any, like: Any, address: Any, offset: Any) -> Any:
    return _loaded(builder, like.type, 4, address, offset)


@instruction(_OCTET_LIKE, _NUMBER_LIKE, _INT, _INT)
def load_octet_like(builder: Any, like: Any, address: Any, offset: Any) -> Any:
    return _loaded(builder, like.type, 8, address, offset)


@instruction(_OCTET_LIKE, _NUMBER_LIKE, _INT, _INT, _INT)
def gather_octet_like(builder: Any, like: Any, address: Any, indices: Any, offset: Any) -> Any:
    return _gathered(builder, like.type, 8, address, indices, offset)


@instruction(_OCTET_LIKE, _NUMBER_LIKE, _OCTET)
def rounded_like(builder: Any, like: Any, octet: Any) -> Any:
    return _converted(builder, octet, like.type)


@instruction(_OCTET, _OCTET_LIKE)
def widened(builder: Any, octet: Any) -> Any:
    """Return the octet in double precision."""
    return _converted(builder, octet, _DOUBLE)


@instruction(None, None)
def square_root(builder: Any, vector: Any) -> Any:
    return call(builder, f"llvm.sqrt.{_suffix(vector)}", vector.type, vector)


@instruction(_OCTET_LIKE, None, None)
def join(builder: Any, low: Any, high: Any) -> Any:
    return _shuffle(builder, low, high, range(8))


@instruction(_OCTET, _OCTET)
def swap_halves(builder: Any, octet: Any) -> Any:
    return _shuffle(builder, octet, octet, [4, 5, 6, 7, 0, 1, 2, 3])


@instruction(_QUAD, _QUAD, _QUAD)
def even_lanes(builder: Any, a: Any, b: Any) -> Any:
    """Return the quad (a₀, b₀, a₂, b₂)."""
    return _shuffle(builder, a, b, [0, 4, 2, 6])


@instruction(_QUAD, _QUAD, _QUAD)
def odd_lanes(builder: Any, a: Any, b: Any) -> Any:
    """Return the quad (a₁, b₁, a₃, b₃)."""
    return _shuffle(builder, a, b, [1, 5, 3, 7])


@instruction(_QUAD, _QUAD, _QUAD)
def low_halves(builder: Any, a: Any, b: Any) -> Any:
    """Return the quad (a₀, a₁, b₀, b₁)."""
    return _shuffle(builder, a, b, [0, 1, 4, 5])


@instruction(_QUAD, _QUAD, _QUAD)
def high_halves(builder: Any, a: Any, b: Any) -> Any:
    """Return the quad (a₂, a₃, b₂, b₃)."""
    return _shuffle(builder, a, b, [2, 3, 6, 7])


@instruction(None, None, None)
def ratio(builder: Any, numerator: Any, denominator: Any) -> Any:
    """Return the quotient in the lanes whose denominator is positive, and zero in the others."""
    zero = denominator.type(None)
    return builder.select(
        builder.fcmp_ordered(">", denominator, zero), builder.fdiv(numerator, denominator), zero
    )


@instruction(None, None)
def negative_part(builder: Any, vector: Any) -> Any:
    """Return min(vector, 0) in each lane."""
    return builder.select(builder.fcmp_ordered("<", vector, vector.type(None)), vector, vector.type(None))
