"""The Gaussian model of a group of similar patches, and kriging a patch's unknown pixels with it.

The SIMD matrix routines that the patch filter uses too are here. They check no index.
"""

import numpy as np

from ..core import cholesky, cholesky_solve, compiled
from ..simd import VECTOR_WIDTH, add_product, load, load_half, repeat, repeat_at, store, store_half, transpose
from ._matching import PatchGeometry, find_similar

_ROWS_AT_ONCE = 8

_KRIGING_GROUP_SIZE = 56  # patches from which a mean and covariance are estimated


@compiled
def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """Return zeros aligned to a cache line, with both sizes rounded up to 16 and one spare SIMD vector at the end."""
    rows = rows + -rows % VECTOR_WIDTH
    columns = columns + -columns % VECTOR_WIDTH
    buffer = np.zeros(rows * columns + 2 * VECTOR_WIDTH, np.float32)
    start = -(np.int64(buffer.ctypes.data) // 4) % VECTOR_WIDTH
    return buffer[start : start + rows * columns].reshape(rows, columns)


@compiled
def gather_centered(
    image: np.ndarray,
    channel: int,
    geometry: PatchGeometry,
    similar: np.ndarray,
    group: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Write the mean of the patches at `similar` to `mean`, and each patch minus it to the first rows of `group`."""
    count = len(similar)
    length = group.shape[1]
    rows = geometry.rows
    size = len(geometry.pixels)
    for k in range(count):
        corner = channel * image.shape[1] + similar[k]
        for r in range(len(rows)):  # each row overwrites the surplus of the last
            store_half(group, k * length + r * geometry.width, load_half(image, corner + rows[r]))
        store_half(group, k * length + size, repeat(0))
    for first in range(0, length, VECTOR_WIDTH):
        total = repeat(0)
        for k in range(count):
            total = total + load(group, k * length + first)
        total = total * repeat(1 / count)
        store(mean, first, total)
        for k in range(count):
            store(group, k * length + first, load(group, k * length + first) - total)


@compiled
def multiply_matrices(left: np.ndarray, right: np.ndarray, inner: int, product: np.ndarray) -> None:
    """Write the product of the first `inner` columns of `left` and rows of `right`, all from `aligned_zeros`."""
    left_width = left.shape[1]
    length = product.shape[1]
    for row in range(0, len(product), _ROWS_AT_ONCE):
        for first in range(0, length, VECTOR_WIDTH):
            a = b = c = d = e = f = g = h = repeat(0)
            for i in range(inner):
                vector = load(right, i * length + first)
                at = row * left_width + i
                a = add_product(a, vector, repeat_at(left, at))
                b = add_product(b, vector, repeat_at(left, at + left_width))
                c = add_product(c, vector, repeat_at(left, at + 2 * left_width))
                d = add_product(d, vector, repeat_at(left, at + 3 * left_width))
                e = add_product(e, vector, repeat_at(left, at + 4 * left_width))
                f = add_product(f, vector, repeat_at(left, at + 5 * left_width))
                g = add_product(g, vector, repeat_at(left, at + 6 * left_width))
                h = add_product(h, vector, repeat_at(left, at + 7 * left_width))
            at = row * length + first
            store(product, at, a)
            store(product, at + length, b)
            store(product, at + 2 * length, c)
            store(product, at + 3 * length, d)
            store(product, at + 4 * length, e)
            store(product, at + 5 * length, f)
            store(product, at + 6 * length, g)
            store(product, at + 7 * length, h)


@compiled
def invert_matrix(matrix: np.ndarray, masks: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination of four columns at a time.

    `masks` is the result of `column_masks`.
    """
    n = len(matrix)
    for p in range(0, n, 4):
        for pivot in range(p, p + 4):
            scale = np.float32(1) / matrix[pivot, pivot]
            matrix[pivot, pivot] = 1
            for first in range(pivot * n, pivot * n + n, VECTOR_WIDTH):
                store(matrix, first, load(matrix, first) * repeat(scale))
            for row in range(p, p + 4):
                if row != pivot:
                    factor = repeat(-matrix[row, pivot])
                    for first in range(0, n, VECTOR_WIDTH):
                        vector = load(matrix, row * n + first)
                        if first == pivot - pivot % VECTOR_WIDTH:
                            vector = vector * load(masks, VECTOR_WIDTH - pivot % VECTOR_WIDTH)
                        store(
                            matrix,
                            row * n + first,
                            add_product(vector, factor, load(matrix, pivot * n + first)),
                        )
        pivot_start = p - p % VECTOR_WIDTH
        for shift in range(
            n - VECTOR_WIDTH, -1, -VECTOR_WIDTH
        ):  # the vector that holds the four columns comes last
            first = (pivot_start + shift) % n
            at = p * n + (pivot_start + shift) % n
            mask = load(masks, 3 * VECTOR_WIDTH - p % VECTOR_WIDTH) if shift == 0 else repeat(1)
            a = repeat(0) - load(matrix, at)
            b = repeat(0) - load(matrix, at + n)
            c = repeat(0) - load(matrix, at + 2 * n)
            d = repeat(0) - load(matrix, at + 3 * n)
            for row in range(n):
                if not p <= row < p + 4:
                    at = row * n + p
                    vector = add_product(load(matrix, row * n + first) * mask, a, repeat_at(matrix, at))
                    vector = add_product(vector, b, repeat_at(matrix, at + 1))
                    vector = add_product(vector, c, repeat_at(matrix, at + 2))
                    store(matrix, row * n + first, add_product(vector, d, repeat_at(matrix, at + 3)))


@compiled
def column_masks() -> np.ndarray:
    """Return ones, from which `invert_matrix` loads SIMD vectors with one zero, or four, at any position."""
    masks = np.ones(4 * VECTOR_WIDTH, np.float32)
    masks[VECTOR_WIDTH] = 0
    masks[3 * VECTOR_WIDTH : 3 * VECTOR_WIDTH + 4] = 0
    return masks


@compiled
def krige_patches(
    image: np.ndarray,
    holes: np.ndarray,
    geometry: PatchGeometry,
    corners: np.ndarray,
    windows: np.ndarray,
    nugget: float,
    with_self: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each patch as its known pixels predict it, of shape (patches, channels, pixels), and its confidence.

    `image` comes from `flatten_channels`, `holes` is flat, and `corners` and `windows` are flat indices.
    `with_self` counts a patch among its own examples.
    """
    channels = len(image)
    pixels = geometry.pixels
    size = len(geometry.pixels)
    patches = np.empty((len(corners), channels, size), np.float32)
    confidence = np.empty(len(corners), np.float32)
    similar = np.empty(_KRIGING_GROUP_SIZE, np.int32)
    match_distances = np.empty(_KRIGING_GROUP_SIZE, np.float32)
    distances = aligned_zeros(1, len(geometry.padding))[0]
    mean = aligned_zeros(1, size)[0]
    examples = aligned_zeros(channels * _KRIGING_GROUP_SIZE, size)
    columns = aligned_zeros(size, channels * _KRIGING_GROUP_SIZE)
    covariance = aligned_zeros(size, size)
    gram = np.empty((size, size), np.float32)
    solution = np.empty(size, np.float32)
    known = np.empty(size, np.uint32)
    scale = np.float32(1 / (channels * _KRIGING_GROUP_SIZE))
    for p in range(len(corners)):
        reference = corners[p]
        own_distance = -1.0 if with_self else np.inf
        find_similar(
            image, geometry, reference, windows[p], own_distance, distances, similar, match_distances
        )
        for c in range(channels):  # all share the covariance
            gather_centered(image, c, geometry, similar, examples[c * _KRIGING_GROUP_SIZE :], mean)
            for s in range(size):
                patches[p, c, s] = mean[s]
        transpose(examples, len(examples), columns, len(columns))
        multiply_matrices(columns, examples, channels * _KRIGING_GROUP_SIZE, covariance)
        mismatch = _order_statistic(match_distances, _KRIGING_GROUP_SIZE // 4) / (channels * size)
        confidence[p] = 1 / (nugget + mismatch)

        n = 0
        for s in range(size):
            known[n] = s
            n += not holes[reference + pixels[s]]
        for a in range(n):
            for b in range(a + 1):
                gram[a, b] = scale * covariance[known[a], known[b]]
            gram[a, a] += nugget + 0.02 * mismatch + 1e-5 * gram[a, a]
        if not cholesky(gram, n):
            continue
        for c in range(channels):
            for a in range(n):
                solution[a] = image[c, reference + pixels[known[a]]] - patches[p, c, known[a]]
            cholesky_solve(gram, solution, n)
            for a in range(n):
                weight = scale * solution[a]
                row = known[a]
                for s in range(size):
                    patches[p, c, s] += weight * covariance[row, s]
    return patches, confidence


@compiled
def _order_statistic(values: np.ndarray, rank: int) -> np.float32:
    """Return the value at index `rank` in sorted order."""
    best = np.float32(np.inf)
    for value in values:
        count = 0
        for i in range(len(values)):
            count += values[i] <= value
        if count > rank:
            best = min(best, value)
    return best
