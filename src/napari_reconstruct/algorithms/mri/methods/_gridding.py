"""Direct methods, which turn each coil's samples into an image in one linear pass: gridding, BURS and kernel.

Block uniform resampling (BURS, after Rosenfeld) takes its weights from the pseudo-inverse of the sinc interpolation
in a block of grid points. The kernel method takes them from the covariance of an object inside the support, which is
what that sinc product tends to as the block grows.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft, sparse, special

from ...core import (
    Diagnostic,
    InputError,
    Notes,
    Progress,
    cholesky,
    cholesky_solve,
    compiled,
    interpolate_table,
    make_note,
    require_memory,
    run_chunks,
    subprogress,
)
from .._constants import KERNEL_METHOD_NEIGHBORS
from .._options import METHODS, MriOptions
from ..encoding._density_compensation import Buckets, KaiserBessel, normalize_weights
from ..encoding._sampling import Sampling

_TABLE_STEP = 1 / 1024  # grid steps between the entries of the covariance table


class DirectMethod(ABC):
    """A plan for one sampling, made as ``DirectMethod(sampling, options, progress)``."""

    is_exact = False  # whether its image gives the samples back, so that a residual says nothing
    maps: Mapping[str, np.ndarray] = {}
    notes: Sequence[Diagnostic] = ()

    @abstractmethod
    def image(self, samples: np.ndarray) -> np.ndarray:
        """Return one coil's image."""

    def coil_images(self, samples: np.ndarray, maps: np.ndarray | None, progress: Progress) -> np.ndarray:
        return np.stack(
            run_chunks(lambda c, _: self.image(samples[c]), len(samples), chunk=1, progress=progress)
        )


class Gridding(DirectMethod):
    """Compensate the density, convolve onto an oversampled grid, transform, and deapodize."""

    def __init__(self, sampling: Sampling, options: MriOptions, progress: Progress) -> None:
        if options.density == "voronoi" and len(sampling.shape) == 3:
            raise InputError("Voronoi weights are for 2D trajectories; set `density` to pipe-menon.")
        if sampling.user_weights is None or options.density != "auto":
            areas = sampling.compute_areas(options.density, progress)
        else:
            areas = normalize_weights(sampling.user_weights, sampling.coords)
        self._weights = (areas / math.prod(sampling.shape)).astype(np.float32)
        self._window = KaiserBessel(
            sampling.coords, sampling.shape, options.oversampling, options.kernel_width
        )

    def image(self, samples: np.ndarray) -> np.ndarray:
        return self._window.image(samples * self._weights)


class Resampling(DirectMethod):
    """rBURS: a sparse matrix onto the grid, then the inverse FFT."""

    uses_covariance = False

    def __init__(self, sampling: Sampling, options: MriOptions, progress: Progress) -> None:
        self._shape = sampling.shape
        if len(self._shape) != 2:
            raise InputError(
                f"The method {options.method} is for 2D; for 3D use {METHODS.name_those_taking('3D')}."
            )
        self._matrix = matrix = build_resampling_matrix(
            sampling.coords, sampling.shape, options, self.uses_covariance, progress
        )
        power = np.concatenate([[0], np.cumsum(np.square(matrix.data, dtype=np.float64))])
        amplification = np.sqrt(np.diff(power[matrix.indptr])).astype(np.float32)
        self.maps = {"noise_amplification": fft.fftshift(amplification.reshape(self._shape))}
        notes = Notes(self.check_blocks(matrix, options))
        self.notes = notes
        # Along an even axis, alternating signs move the image's center into place at no cost a frame.
        self._odd_axes = [axis for axis, n in enumerate(self._shape) if n % 2]
        signs = np.outer(*((-1.0) ** (np.arange(n) * (n % 2 == 0)) for n in self._shape)) / math.prod(
            self._shape
        )
        matrix.data *= np.repeat(signs.ravel(), np.diff(matrix.indptr))
        if (worst := amplification.max()) > 5:
            notes.note(
                "burs-noise-gain",
                f"Resampling amplifies the noise up to {worst:.0f}-fold in parts of k-space; "
                "a larger `rho`, as in rburs, limits that.",
            )

    def image(self, samples: np.ndarray) -> np.ndarray:
        grid = _multiply(self._matrix.indptr, self._matrix.indices, self._matrix.data, samples)
        image = fft.ifft2(grid.reshape(self._shape), norm="forward", overwrite_x=True)
        return fft.fftshift(image, self._odd_axes) if self._odd_axes else image

    def check_blocks(self, matrix: sparse.csr_array, options: MriOptions) -> list[Diagnostic]:
        return []


class Burs(Resampling):
    """Without regularization, crowded blocks shade the image."""

    def check_blocks(self, matrix: sparse.csr_array, options: MriOptions) -> list[Diagnostic]:
        max_samples = np.diff(matrix.indptr).max()
        size = len(list_block_offsets(options.grid_radius, options.block))
        text = (
            f"A block has {max_samples} samples for {size} grid points, which shades a BURS image; "
            "use rburs, a smaller `sample_radius` or a larger `grid_radius`."
        )
        return [make_note("burs-shading", text)] if max_samples > 2 * size else []


class KernelResampling(Resampling):
    """Its weights come from the covariance of an object inside the support."""

    uses_covariance = True


@compiled
def _multiply(
    starts: np.ndarray, members: np.ndarray, weights: np.ndarray, samples: np.ndarray
) -> np.ndarray:
    """Multiply a real sparse matrix with complex samples, where scipy would first make the matrix complex."""
    grid = np.empty(starts.size - 1, np.complex64)
    for g in range(grid.size):
        real = imag = np.float32(0)
        for i in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
            sample = samples[np.uint64(members[i])]
            real = real + weights[i] * sample.real
            imag = imag + weights[i] * sample.imag
        grid[g] = complex(real, imag)
    return grid


def list_block_offsets(radius: float, block: str) -> np.ndarray:
    """Return the grid points of a block about its center, the center first."""
    offsets = np.indices((2 * math.floor(radius) + 1,) * 2).reshape(2, -1).T - math.floor(radius)
    offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]
    inside = (
        np.hypot(*offsets.T) <= radius
        if block == "circle"
        else np.abs(offsets).max(axis=1) <= radius * math.sqrt(math.pi) / 2
    )
    return np.ascontiguousarray(offsets[inside])


def build_resampling_matrix(
    coords: np.ndarray, shape: tuple[int, ...], options: MriOptions, is_kernel: bool, progress: Progress
) -> sparse.csr_array:
    """Return the matrix from samples to grid points, with its rows in the FFT's order."""
    if not is_kernel:
        return _build_matrix(coords, shape, options, is_kernel, progress)
    # Where samples crowd, a block's nearest ones would all lie in one spot. Their means reach farther.
    cells = np.round(3 * coords).astype(np.int64)
    _, group, counts = np.unique(cells[:, 0] * 2**32 + cells[:, 1], return_inverse=True, return_counts=True)
    means = sparse.csr_array((1 / counts[group], (group, np.arange(len(coords)))))
    return _build_matrix(means @ coords, shape, options, is_kernel, progress) @ means.astype(np.float32)


def _build_matrix(
    coords: np.ndarray, shape: tuple[int, ...], options: MriOptions, is_kernel: bool, progress: Progress
) -> sparse.csr_array:
    """Return the sparse matrix (grid points, samples), with the weights of BURS or of the kernel method."""
    assert options.sample_radius and options.rho is not None
    rho = options.rho
    buckets = Buckets.of(coords)
    radius = options.sample_radius
    require_memory(16 * len(coords) * math.pi * radius**2, "The plan", "choose a smaller `sample_radius`")
    grid = [np.fft.fftfreq(n, 1 / n).round().astype(np.int64) for n in shape]
    points = buckets.points
    if is_kernel:
        table = _tabulate_covariance(options.support, 2 * radius)
        is_round = options.support == "disc"
    else:
        offsets = list_block_offsets(options.grid_radius, options.block)
        sines = np.sin(np.pi * points) / np.pi

    def build_rows(start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        max_neighbors = KERNEL_METHOD_NEIGHBORS if is_kernel else len(points)
        counts, members = _find_neighbors(grid[0][start:stop], grid[1], *buckets, radius, max_neighbors)
        rows = grid[0][start:stop], grid[1], counts, members, points
        if is_kernel:
            weights = _compute_kernel_weights(*rows, table, is_round, max(rho, 1e-5))
        else:
            weights = _compute_burs_weights(*rows, sines, offsets, rho, options.window == "truncated")
        return counts, buckets.order[members].astype(np.int32), weights

    parts = run_chunks(build_rows, shape[0], chunk=max(1, 2048 // shape[1]), progress=subprogress(progress))
    counts, members, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32 if members.size < 2**31 else np.int64)
    return sparse.csr_array((weights, members, starts), shape=(math.prod(shape), len(coords)))


def _tabulate_covariance(support: str, reach: float) -> np.ndarray:
    """Return the covariance of k-space against distance, up to `reach` grid steps: a jinc or a sinc."""
    r = np.maximum(np.arange(0, reach + 0.01, _TABLE_STEP), 1e-9)
    return 2 * special.j1(np.pi * r) / (np.pi * r) if support == "disc" else np.sinc(r)


@compiled
def _find_neighbors(
    grid_rows: np.ndarray,
    grid_columns: np.ndarray,
    points: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    corner: np.ndarray,
    rows: int,
    columns: int,
    radius: float,
    max_neighbors: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return how many samples lie within `radius` of each grid point (the nearest `max_neighbors`), and which."""
    counts = np.zeros(grid_rows.size * grid_columns.size, np.int64)
    members = np.empty(2 * len(points), np.int64)
    total = 0
    distances = np.empty(len(points))
    for g in range(counts.size):
        x = grid_rows[g // grid_columns.size]
        y = grid_columns[g % grid_columns.size]
        if total + len(points) > members.size:
            members = np.concatenate((members, members))
        left = min(max(math.floor(y - radius) - corner[1], 0), columns)
        right = min(max(math.floor(y + radius) - corner[1] + 1, 0), columns)
        n = 0
        for i in range(
            max(math.floor(x - radius) - corner[0], 0), min(math.floor(x + radius) - corner[0] + 1, rows)
        ):
            for q in range(starts[i * columns + left], starts[i * columns + right]):
                members[total + n] = q
                distances[n] = (points[q, 0] - x) ** 2 + (points[q, 1] - y) ** 2
                n += distances[n] <= radius * radius
        if n > max_neighbors:
            n = _keep_nearest(members[total:], distances, n, max_neighbors)
        counts[g] = n
        total += n
    return counts, members[:total]


@compiled
def _keep_nearest(members: np.ndarray, distances: np.ndarray, n: int, max_neighbors: int) -> int:
    """Move the nearest of `n` members to the front, by bisection on the distance, and return their number."""
    low = 0.0
    high = distances[:n].max()
    for _ in range(24):
        middle = (low + high) / 2
        within = 0
        for i in range(n):
            within += distances[i] <= middle
        if within >= max_neighbors:
            high = middle
        else:
            low = middle
    kept = 0
    for i in range(n):
        if distances[i] <= high and kept < max_neighbors:
            members[kept] = members[i]
            kept += 1
    return kept


@compiled
def _compute_burs_weights(
    grid_rows: np.ndarray,
    grid_columns: np.ndarray,
    counts: np.ndarray,
    members: np.ndarray,
    points: np.ndarray,
    sines: np.ndarray,
    offsets: np.ndarray,
    rho: float,
    truncated: bool,
) -> np.ndarray:
    """Return the center's row of the windowed pseudo-inverse of each block's matrix A.

    It is ``f(A A^T) A e`` or ``A f(A^T A) e``, whichever has the smaller system.
    """
    size = len(offsets)
    reach = np.abs(offsets).max()
    weights = np.zeros(members.size, np.float32)
    sincs = np.empty((2, 2 * reach + 1))
    a = np.empty((counts.max(), size))
    gram = np.empty((size, size))
    row = np.empty(size)
    first = 0
    for g in range(counts.size):
        m = counts[g]
        for s in range(m):
            q = members[first + s]
            for axis in range(2):
                center = grid_columns[g % grid_columns.size] if axis else grid_rows[g // grid_columns.size]
                for t in range(2 * reach + 1):
                    node = center + t - reach
                    distance = points[q, axis] - node
                    sincs[axis, t] = (
                        (1 - 2 * (node & 1)) * sines[q, axis] / distance if abs(distance) > 1e-6 else 1.0
                    )
            for j in range(size):
                a[s, j] = (
                    sincs[0, np.uint64(offsets[j, 0] + reach)] * sincs[1, np.uint64(offsets[j, 1] + reach)]
                )
        n = min(m, size)
        for i in range(n):
            row[i] = a[i, 0] if m <= size else i == 0
            for j in range(i + 1):
                total = 0.0
                if m <= size:
                    for t in range(size):
                        total += a[i, t] * a[j, t]
                else:
                    for t in range(m):
                        total += a[t, i] * a[t, j]
                gram[i, j] = gram[j, i] = total
        if truncated and n:
            _solve_truncated(gram, row, n, max(rho, 1e-12))
        else:
            for i in range(n):
                gram[i, i] += max(rho, 1e-10)
            cholesky(gram, n)
            cholesky_solve(gram, row, n)
        for s in range(m):
            if m <= size:
                weights[first + s] = row[s]
            else:
                total = 0.0
                for j in range(size):
                    total += a[s, j] * row[j]
                weights[first + s] = total
        first += m
    return weights


@compiled
def _solve_truncated(gram: np.ndarray, vector: np.ndarray, n: int, min_eigenvalue: float) -> None:
    """Solve within the eigenvectors whose eigenvalue reaches `min_eigenvalue`."""
    values, vectors = np.linalg.eigh(np.ascontiguousarray(gram[:n, :n]))
    for k in range(n):
        along = 0.0
        for i in range(n):
            along += vectors[i, k] * vector[i]
        values[k] = along / values[k] if values[k] >= min_eigenvalue else 0.0
    for i in range(n):
        vector[i] = 0.0
        for k in range(n):
            vector[i] += vectors[i, k] * values[k]


@compiled
def _compute_kernel_weights(
    grid_rows: np.ndarray,
    grid_columns: np.ndarray,
    counts: np.ndarray,
    members: np.ndarray,
    points: np.ndarray,
    table: np.ndarray,
    is_round: bool,
    rho: float,
) -> np.ndarray:
    """Return each grid point's best linear prediction from its samples."""
    weights = np.zeros(members.size, np.float32)
    size = counts.max()
    gram = np.empty((size, size))
    row = np.empty(size)
    near = np.empty((size, 2))
    first = 0
    for g in range(counts.size):
        m = counts[g]
        for i in range(m):
            near[i, 0] = points[members[first + i], 0] - grid_rows[g // grid_columns.size]
            near[i, 1] = points[members[first + i], 1] - grid_columns[g % grid_columns.size]
            for j in range(i + 1):
                dx = near[i, 0] - (near[j, 0] if j < i else 0)
                dy = near[i, 1] - (near[j, 1] if j < i else 0)
                if is_round:
                    gram[i, j] = interpolate_table(table, math.sqrt(dx * dx + dy * dy) / _TABLE_STEP)
                else:
                    gram[i, j] = interpolate_table(table, abs(dx) / _TABLE_STEP) * interpolate_table(
                        table, abs(dy) / _TABLE_STEP
                    )
            row[i] = gram[i, i]
            gram[i, i] = 1 + rho
        if cholesky(gram, m):
            cholesky_solve(gram, row, m)
            for i in range(m):
                weights[first + i] = row[i]
        first += m
    return weights
