"""The inner loop of every cone-beam kernel: resampling a vertical line of voxels or of detector cells.

Lines lie one after another in a flat array, each after `GAP` zeros, so that vectors may run past either end.
What they add to the target there means nothing, so a target is copied before it serves as a source.
"""

import math

import numpy as np

from ...core import compiled, inlined
from ...simd import (
    IS_REFERENCE,
    LANES,
    add_product,
    counting,
    larger,
    load,
    picked,
    repeat,
    store,
    whole_part,
)

GAP = 2 * LANES
_LONGEST_STEP = 1.7  # with which sixteen places, and the entries around them, lie within a table of 32


def aligned_zeros(size: int) -> np.ndarray:
    """Return at least so many zeros, which start on a cache line."""
    room = np.zeros(size + LANES, np.float32)
    return room[-(room.ctypes.data // room.itemsize) % LANES :]


def lines_of(*shape: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a flat array of zeros that holds lines along the last axis, and a view of it in that shape."""
    size = math.prod(shape[:-1]) * stride_of(shape[-1])
    flat = aligned_zeros(size + GAP)
    return flat, flat[:size].reshape(*shape[:-1], -1)[..., GAP : GAP + shape[-1]]


@compiled
def stride_of(length: int) -> int:
    return GAP + length + -length % LANES


@inlined
def add_resampled(
    target: np.ndarray,
    at: int,
    count: int,
    source: np.ndarray,
    pair: tuple[int, int],
    length: int,
    shares: tuple[np.float32, np.float32],
    start: float,
    step: float,
    inverse: float,
) -> None:
    """Blend a `pair` of lines of this `length`, and add their value at ``start + i * step`` to ``target[at + i]``.

    `inverse` is one over the step, which a caller may know without dividing.
    """
    (p, q), (a, b) = pair, shares
    first, stop = (
        max(math.floor((-1 - start) * inverse) + 1, 0),
        min(math.ceil((length - start) * inverse), count),
    )
    if IS_REFERENCE or step > _LONGEST_STEP:  # this loop is faster than reference vectors
        for i in range(first, stop):
            place = math.floor(start + i * step)
            below, above = (
                a * source[p + place] + b * source[q + place],
                a * source[p + place + 1] + b * source[q + place + 1],
            )
            target[at + i] += below + np.float32(start + i * step - place) * (above - below)
    elif first < stop:
        of_p, of_q, one = repeat(a), repeat(b), repeat(np.float32(1))
        for i in range(first - first % LANES, stop, LANES):
            place = math.floor(start + i * step)
            low = add_product(of_p * load(source, p + place), of_q, load(source, q + place))
            high = add_product(of_p * load(source, p + place + LANES), of_q, load(source, q + place + LANES))
            places = counting(np.float32(start + i * step - place), np.float32(step))
            whole = whole_part(places)
            below, above = picked(low, high, places), picked(low, high, whole + one)
            store(target, at + i, add_product(load(target, at + i) + below, places - whole, above - below))


@inlined
def add_spread(
    source: np.ndarray,
    at: int,
    count: int,
    target: np.ndarray,
    pair: tuple[int, int],
    length: int,
    shares: tuple[np.float32, np.float32],
    start: float,
    step: float,
) -> None:
    """The adjoint of `add_resampled`. Each entry of the target gathers the samples that lie within one of it."""
    (p, q), (a, b), inverse = pair, shares, 1 / step
    first, stop = max(math.floor(start), 0), min(math.floor(start + (count - 1) * step) + 2, length)
    if IS_REFERENCE or inverse > _LONGEST_STEP:
        for k in range(first, stop):
            centre, total = (k - start) * inverse, 0.0
            for i in range(max(math.ceil(centre - inverse), 0), min(math.ceil(centre + inverse), count)):
                total += source[at + i] * (1 - abs(i - centre) * step)
            target[p + k] += a * total
            target[q + k] += b * total
    elif first < stop:
        zero, one, apart = repeat(np.float32(0)), repeat(np.float32(1)), repeat(np.float32(step))
        for k in range(first - first % LANES, stop, LANES):
            place = math.floor((k - 1 - start) * inverse)
            low, high = load(source, at + place), load(source, at + place + LANES)
            lowest = counting(np.float32((k - 1 - start) * inverse - place), np.float32(inverse))
            tap, sums = whole_part(lowest), zero
            for _ in range(math.ceil(2 * inverse)):
                tap = tap + one
                rising = (tap - lowest) * apart
                sums = add_product(
                    sums, larger(one - larger(rising - one, one - rising), zero), picked(low, high, tap)
                )
            store(target, p + k, add_product(load(target, p + k), repeat(a), sums))
            store(target, q + k, add_product(load(target, q + k), repeat(b), sums))
