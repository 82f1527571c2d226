"""Products of many long vectors with a small matrix, and with each other.

Vectors are rows of one array, padded with zeros to a multiple of STRIP. Both kernels keep a 3×4 block of
SIMD sums in registers.
"""

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.simd import LANES, Address, Lanes, at, fma, load, prefetch, read, splat, store, total
from lyapbench.kernels.team import share
from lyapbench.kernels.vectors import row

STRIP = 3 * LANES
GROUP = 4
_LINE = 8  # doubles in a cache line
_INNER_TILE = 768

Strip = tuple[Lanes, Lanes, Lanes]


@helper
def _plus(sums: Strip, strip: Strip, factor: Lanes) -> Strip:
    return fma(strip[0], factor, sums[0]), fma(strip[1], factor, sums[1]), fma(strip[2], factor, sums[2])


@helper
def _load_strip(address: Address, offset: int) -> Strip:
    return load(address, offset), load(address, offset + LANES), load(address, offset + 2 * LANES)


@helper
def _store_strip(address: Address, offset: int, strip: Strip, accumulate: bool) -> None:
    if accumulate:
        old = _load_strip(address, offset)
        strip = strip[0] + old[0], strip[1] + old[1], strip[2] + old[2]
    store(address, offset, strip[0])
    store(address, offset + LANES, strip[1])
    store(address, offset + 2 * LANES, strip[2])


@helper
def _prefetch_strip(address: Address, offset: int) -> None:
    for line in range(0, STRIP, _LINE):
        prefetch(address, offset + line)


@kernel
def combine(
    thread: int,
    board: Floats,
    vectors: Floats,
    sources: Indices,
    weights: Floats,
    targets: Indices,
    accumulate: bool,
    scratch: Floats,
    tile: int,
) -> None:
    """vectors[targets[GROUP·g + j]] = or += Σ weights[g, i, j]·vectors[sources[i]].

    A tile of the sources is copied to scratch[thread] first, so targets may be sources too.
    """
    first, last = share(thread, board, vectors.shape[1], STRIP)
    count, groups, final = len(sources), len(weights), len(targets) - 1
    packed, zero = row(scratch, thread), splat(0.0)
    for start in range(first, last, tile):
        length = min(tile, last - start)
        for i in range(count):
            source = at(row(vectors, sources[i]), start)
            for offset in range(0, length, STRIP):
                _store_strip(packed, offset * count + i * STRIP, _load_strip(source, offset), False)
        for group in range(groups):
            lead = GROUP * group
            factors = at(weights.ctypes.data, lead * count)
            # While this group is computed, the next group's targets and the next tile's sources arrive.
            coming, coming_start = (lead + GROUP, start) if group + 1 < groups else (0, start + tile)
            fetched = count * group // groups
            fetches = count * (group + 1) // groups - fetched
            for offset in range(0, length, STRIP):
                a = b = c = d = (zero, zero, zero)
                strips = at(packed, offset * count)
                for i in range(count):
                    if i < fetches:
                        _prefetch_strip(row(vectors, sources[fetched + i]), start + tile + offset)
                    if count - i <= GROUP:
                        target = targets[min(coming + count - i - 1, final)]
                        _prefetch_strip(row(vectors, target), coming_start + offset)
                    strip = _load_strip(strips, i * STRIP)
                    a = _plus(a, strip, splat(read(factors, GROUP * i)))
                    b = _plus(b, strip, splat(read(factors, GROUP * i + 1)))
                    c = _plus(c, strip, splat(read(factors, GROUP * i + 2)))
                    d = _plus(d, strip, splat(read(factors, GROUP * i + 3)))
                _store_strip(row(vectors, targets[lead]), start + offset, a, accumulate)
                if lead + 1 <= final:
                    _store_strip(row(vectors, targets[lead + 1]), start + offset, b, accumulate)
                if lead + 2 <= final:
                    _store_strip(row(vectors, targets[lead + 2]), start + offset, c, accumulate)
                if lead + 3 <= final:
                    _store_strip(row(vectors, targets[lead + 3]), start + offset, d, accumulate)


@helper
def _add_totals(products: Floats, thread: int, i: int, j: int, sums: Strip) -> None:
    products[thread, i, j] += total(sums[0])
    products[thread, i + 1, j] += total(sums[1])
    products[thread, i + 2, j] += total(sums[2])


@kernel
def inner(
    thread: int, board: Floats, vectors: Floats, left: Indices, right: Indices, upper: bool, products: Floats
) -> None:
    """products[thread, i, j] += this thread's part of vectors[left[i]]·vectors[right[j]].

    `left` has a multiple of 3 entries and `right` of 4. With `upper`, only i ≤ j is sure to be filled.
    """
    first, last = share(thread, board, vectors.shape[1], STRIP)
    zero = splat(0.0)
    for start in range(first, last, _INNER_TILE):
        stop = min(start + _INNER_TILE, last)
        for j in range(0, len(right), 4):
            p, q = row(vectors, right[j]), row(vectors, right[j + 1])
            r, s = row(vectors, right[j + 2]), row(vectors, right[j + 3])
            for i in range(0, min(j + 4, len(left)) if upper else len(left), 3):
                x, y, z = row(vectors, left[i]), row(vectors, left[i + 1]), row(vectors, left[i + 2])
                a = b = c = d = (zero, zero, zero)
                for offset in range(start, stop, LANES):
                    three = load(x, offset), load(y, offset), load(z, offset)
                    a, b = _plus(a, three, load(p, offset)), _plus(b, three, load(q, offset))
                    c, d = _plus(c, three, load(r, offset)), _plus(d, three, load(s, offset))
                _add_totals(products, thread, i, j, a)
                _add_totals(products, thread, i, j + 1, b)
                _add_totals(products, thread, i, j + 2, c)
                _add_totals(products, thread, i, j + 3, d)
