"""Products of many long vectors with a small matrix, and with each other.

`combine` takes rows of one array, padded with zeros to a multiple of STRIP. The other kernels take the
addresses of vectors whose length is a multiple of 8. `combine` and `inner` keep a 3×4 block of SIMD sums in
registers.
"""

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.simd import LANES, Address, Lanes, at, fma, load, prefetch, read, splat, store, total
from lyapbench.kernels.team import share
from lyapbench.kernels.vectors import row

STRIP = 3 * LANES
GROUP = 4
_LINE = 8  # A cache line holds this many doubles.
FEW_TILE = 264  # `combine_few` takes this many entries at a time, an odd number of cache lines.
_INNER_TILE = 16_000  # A tile of the right-hand vectors has this many doubles, so that it stays in the cache.

Strip = tuple[Lanes, Lanes, Lanes]
Four = tuple[Lanes, Lanes, Lanes, Lanes]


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
    """Set vectors[targets[GROUP·g + j]] to Σᵢ weights[g, i, j]·vectors[sources[i]], or add with `accumulate`.

    The vectors are taken `tile` entries at a time. The first group of targets copies that tile of the sources
    to scratch[thread] for the other groups, so a target may be a source too.
    """
    first, last = share(thread, board, vectors.shape[1], STRIP)
    count, groups, final = len(sources), len(weights), len(targets) - 1
    packed, zero = row(scratch, thread), splat(0.0)
    fetches = (count + groups - 1) // groups
    for start in range(first, last, tile):
        length = min(tile, last - start)
        # While a tile is computed, the next one's sources arrive, one after the other.
        fetched, ahead, remaining = 0, at(row(vectors, sources[0]), start + tile), tile
        for group in range(groups):
            lead = GROUP * group
            factors = at(weights.ctypes.data, lead * count)
            coming, coming_start = (lead + GROUP, start) if group + 1 < groups else (0, start + tile)
            for offset in range(0, length, STRIP):
                a = b = c = d = (zero, zero, zero)
                strips = at(packed, offset * count)
                for j in range(GROUP):
                    _prefetch_strip(row(vectors, targets[min(coming + j, final)]), coming_start + offset)
                for i in range(count):
                    if i < fetches:
                        _prefetch_strip(ahead, 0)
                        ahead, remaining = at(ahead, STRIP), remaining - STRIP
                        if remaining == 0:
                            fetched = min(fetched + 1, count - 1)
                            ahead, remaining = at(row(vectors, sources[fetched]), start + tile), tile
                    if group == 0:
                        strip = _load_strip(row(vectors, sources[i]), start + offset)
                        _store_strip(strips, i * STRIP, strip, False)
                    else:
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


@kernel
def combine_few(
    thread: int,
    board: Floats,
    length: int,
    sources: Indices,
    weights: Floats,
    targets: Indices,
    accumulate: bool,
    scratch: Floats,
) -> None:
    """Do what `combine` does, faster where the targets are so few that reading the sources takes the time.

    `sources` has a multiple of 4 addresses. weights[g, k] leads from the four of group g to the two targets
    of pair k. The sums of a tile gather in scratch[thread], so a target may be a source too.
    """
    first, last = share(thread, board, length, _LINE)
    sums, groups, pairs = row(scratch, thread), len(weights), weights.shape[1]
    for start in range(first, last, FEW_TILE):
        size = min(FEW_TILE, last - start)
        for i in range(0, 2 * pairs * FEW_TILE, LANES):
            store(sums, i, splat(0.0))
        for group in range(groups):
            p, q = at(sources[4 * group], start), at(sources[4 * group + 1], start)
            r, s = at(sources[4 * group + 2], start), at(sources[4 * group + 3], start)
            coming, coming_start = (4 * group + 4, start) if group + 1 < groups else (0, start + FEW_TILE)
            for pair in range(pairs):
                eight = at(weights.ctypes.data, 8 * (group * pairs + pair))
                upper, lower = _four_weights(eight, 0), _four_weights(eight, 4)
                u, v = at(sums, 2 * pair * FEW_TILE), at(sums, (2 * pair + 1) * FEW_TILE)
                fetched = coming + 2 * (pair & 1)  # Each pair fetches two of the next four sources.
                m, n = at(sources[fetched], coming_start), at(sources[fetched + 1], coming_start)
                for i in range(0, size, LANES):
                    prefetch(m, i)
                    prefetch(n, i)
                    four = load(p, i), load(q, i), load(r, i), load(s, i)
                    store(u, i, _plus_four(load(u, i), four, upper))
                    store(v, i, _plus_four(load(v, i), four, lower))
        for j in range(len(targets)):
            out = at(targets[j], start)
            for i in range(0, size, LANES):
                value = load(sums, j * FEW_TILE + i)
                store(out, i, value + load(out, i) if accumulate else value)


@helper
def _four_weights(weights: Address, first: int) -> Four:
    a, b = splat(read(weights, first)), splat(read(weights, first + 1))
    return a, b, splat(read(weights, first + 2)), splat(read(weights, first + 3))


@helper
def _plus_four(sums: Lanes, values: Four, weights: Four) -> Lanes:
    sums = fma(values[1], weights[1], fma(values[0], weights[0], sums))
    return fma(values[3], weights[3], fma(values[2], weights[2], sums))


@helper
def _add_totals(products: Floats, thread: int, i: int, j: int, sums: Strip) -> None:
    products[thread, i, j] += total(sums[0])
    products[thread, i + 1, j] += total(sums[1])
    products[thread, i + 2, j] += total(sums[2])


@kernel
def inner(
    thread: int, board: Floats, length: int, left: Indices, right: Indices, upper: bool, products: Floats
) -> None:
    """Add to products[thread, i, j] this thread's part of the inner product of left[i] and right[j].

    `left` has a multiple of 3 entries and `right` of 4. With `upper`, only i ≤ j is sure to be filled.
    """
    first, last = share(thread, board, length, _LINE)
    zero = splat(0.0)
    tile = (_INNER_TILE // len(right) // STRIP + 1) * STRIP
    for start in range(first, last, tile):
        stop = min(start + tile, last)
        for i in range(0, len(left), 3):
            x, y, z = left[i], left[i + 1], left[i + 2]
            coming, shift = (i + 3, 0) if i + 3 < len(left) else (0, tile)
            for j in range(i // 4 * 4 if upper else 0, len(right), 4):
                p, q = right[j], right[j + 1]
                r, s = right[j + 2], right[j + 3]
                # The first two passes over these three vectors fetch the next three.
                u = at(left[coming + (j > 0)], shift)
                v = at(left[coming + 2], shift + (stop - start) // 2 * (j > 0) - start // 2 + start)
                a = b = c = d = (zero, zero, zero)
                for offset in range(start, stop, LANES):
                    prefetch(u, offset)
                    prefetch(v, offset >> 1)
                    three = load(x, offset), load(y, offset), load(z, offset)
                    a, b = _plus(a, three, load(p, offset)), _plus(b, three, load(q, offset))
                    c, d = _plus(c, three, load(r, offset)), _plus(d, three, load(s, offset))
                _add_totals(products, thread, i, j, a)
                _add_totals(products, thread, i, j + 1, b)
                _add_totals(products, thread, i, j + 2, c)
                _add_totals(products, thread, i, j + 3, d)
