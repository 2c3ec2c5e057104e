"""ESPIRiT sensitivity maps (Uecker and others, 2014).

1. `_extract_calibration_region` takes the autocalibration signal (ACS): the center of all coils' k-space, on a grid.
2. `_compute_projection_kernel` finds the subspace in which its blocks lie, and writes the projection onto that as a
   convolution.
3. In the image domain the convolution is a small matrix at each pixel. `compute_eigenmaps` finds its eigenvectors;
   those with an eigenvalue of 1 are the coils' sensitivities. Where the object folds in, there are two.
4. `estimate_espirit_maps` chooses the number of sets and fixes their phase.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core import Progress, compiled, run_chunks, subprogress
from ...inverse import rms
from .._constants import (
    ESPIRIT_CALIBRATION_SIZE,
    ESPIRIT_KERNEL_SIZE,
    ESPIRIT_MIN_SINGULAR_VALUE,
    ESPIRIT_SECOND_SET_EIGENVALUES,
    ESPIRIT_SECOND_SET_MIN_SIGNAL,
)
from ..encoding._sampling import GridSampling, Sampling, centered_fft, crop_or_pad
from ._kspace_center import estimate_kspace_noise
from ._sensitivity_maps import make_hann_window, reconstruct_low_resolution

# Of orthogonal iteration. They are read inside a numba kernel, whose cache does not see other files.
_COLD_START_ITERATIONS = 30  # for the first pixel of a line
_WARM_START_ITERATIONS = 2  # for the others, which start from their neighbor's vectors


def estimate_espirit_maps(
    sampling: Sampling,
    samples: np.ndarray,
    sets: int | None,
    progress: Progress,
    shape: tuple[int, ...] | None = None,
) -> np.ndarray | None:
    """Return one set of maps or two, as `Sensitivities` takes them, or None if the center is too undersampled."""
    region, is_measured, noise = _extract_calibration_region(sampling, samples, progress)
    if not region.any():
        return None
    eigenmaps = compute_eigenmaps(
        region, is_measured, noise, shape or sampling.shape, subprogress(progress, 0.3, 1)
    )
    if eigenmaps is None:
        return None
    maps, eigenvalues = eigenmaps
    low, high = ESPIRIT_SECOND_SET_EIGENVALUES
    maps[1] *= np.clip((eigenvalues[1] - low) / (high - low), 0, 1)
    region = region / np.abs(region).max()
    if sets is None:
        # Only Cartesian sampling folds sharply; elsewhere a second set would absorb streaks.
        is_folded = (
            isinstance(sampling, GridSampling)
            and np.mean(eigenvalues[1] > np.mean(ESPIRIT_SECOND_SET_EIGENVALUES)) > 0.002
            and _measure_second_set(maps, region, is_measured) > ESPIRIT_SECOND_SET_MIN_SIGNAL
        )
        sets = 2 if is_folded else 1
    # An eigenvector's phase is arbitrary. That of the strongest virtual coil is smooth, whatever the object's is.
    flat = region.reshape(len(region), -1)
    strongest = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    for map_set in maps[:sets]:
        map_set *= np.exp(-1j * np.angle(np.einsum("c,c...->...", strongest.conj(), map_set)))
    return np.concatenate(maps[:sets], axis=1)


def _extract_calibration_region(
    sampling: Sampling, samples: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the center of k-space (coils, *box), a mask (*box) of its measured points, and its noise level.

    Non-Cartesian samples get onto the grid through low-resolution coil images, and their noise is given as 0.
    """
    ndim = len(sampling.shape)
    box = tuple(min(n, ESPIRIT_CALIBRATION_SIZE[ndim]) for n in sampling.shape)
    if isinstance(sampling, GridSampling):
        is_inside = np.all(np.abs(sampling.coords + 0.25) < np.array(box) / 2, axis=1)
        center = GridSampling(sampling.coords[is_inside], box)
        return (
            center.to_grid(samples[:, is_inside]),
            center.measured,
            estimate_kspace_noise(sampling, samples),
        )
    images, radius = reconstruct_low_resolution(sampling, samples, None, subprogress(progress, 0, 0.3))
    return (
        crop_or_pad(centered_fft(images, ndim), box),
        _compute_elliptic_radius(box, [radius] * ndim) <= 1,
        0.0,
    )


def _compute_projection_kernel(
    region: np.ndarray, is_measured: np.ndarray, noise: float
) -> np.ndarray | None:
    """Return the projection onto the signal subspace as a k-space convolution (*offsets, coils, coils).

    Return None if too few blocks of the calibration region are complete.
    """
    coils = len(region)
    ndim = is_measured.ndim
    kernel = tuple(
        min(ESPIRIT_KERNEL_SIZE[ndim], (run + 1) // 2) for run in _measure_contiguous_runs(is_measured)
    )
    if min(kernel) < 2 or max(kernel) < 3:
        return None

    # The calibration matrix has a row for each fully measured block.
    peak = np.abs(region).max() or 1
    is_complete = sliding_window_view(is_measured, kernel).all(axis=tuple(range(-ndim, 0)))
    blocks = sliding_window_view(region / peak, kernel, axis=tuple(range(1, ndim + 1)))
    calibration = np.moveaxis(blocks[:, is_complete], 0, 1).reshape(-1, coils * math.prod(kernel))
    if len(calibration) < 1.5 * math.prod(kernel):
        return None

    # Its singular vectors above the noise span the signal subspace.
    power, basis = np.linalg.eigh(calibration.T @ calibration.conj())
    noise_singular_value = noise / peak * sum(map(math.sqrt, calibration.shape))
    threshold = max(min(noise_singular_value**2, 0.01 * power[-1]), ESPIRIT_MIN_SINGULAR_VALUE**2 * power[-1])
    basis = basis[:, power > threshold]

    # Averaged over all blocks that contain a point, the projection is a convolution.
    projection = (basis @ basis.conj().T).reshape(coils, *kernel, coils, *kernel) / math.prod(kernel)
    taps = np.zeros((*(2 * size - 1 for size in kernel), coils, coils), np.complex64)
    for offset in np.ndindex(kernel):
        target = tuple(slice(size - 1 - i, 2 * size - 1 - i) for size, i in zip(kernel, offset, strict=True))
        taps[target] += np.moveaxis(projection[(..., *offset)], 0, -2)
    return taps


def _measure_contiguous_runs(is_measured: np.ndarray) -> list[int]:
    """Return for each axis the longest run of measured points in a line, as the median of the central lines."""
    runs = []
    for axis, length in enumerate(is_measured.shape):
        central = [slice(max(n // 2 - 1, 0), n // 2 + 2) for n in is_measured.shape]
        central[axis] = slice(None)
        lines = np.moveaxis(is_measured[tuple(central)], axis, -1).reshape(-1, length)
        runs.append(int(np.median([np.diff(np.flatnonzero(~np.pad(line, 1))).max() - 1 for line in lines])))
    return runs


def compute_eigenmaps(
    region: np.ndarray, is_measured: np.ndarray, noise: float, shape: tuple[int, ...], progress: Progress
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return two sets of maps (2, coils, *shape) and their eigenvalues (2, *shape), or None if too little is measured.

    The calibration `region` is (coils, *box), with k = 0 at its center.
    """
    taps = _compute_projection_kernel(region, is_measured, noise)
    if taps is None:
        return None
    # For each axis, the inverse DFT (pixels, offsets). Applied row by row, it never holds all pixels' matrices.
    waves = []
    for n, size in zip(shape, taps.shape, strict=False):
        cycles = np.outer((np.arange(n) - n // 2) / n, np.arange(size) - size // 2)
        waves.append(np.exp(2j * np.pi * cycles).astype(np.complex64))
    coils = len(region)
    maps = np.empty((2, coils, *shape), np.complex64)
    eigenvalues = np.empty((2, *shape), np.float32)

    def fill_rows(start: int, stop: int) -> None:
        for row in range(start, stop):
            lines = np.einsum("t,t...->...", waves[0][row], taps)
            lines = lines[np.newaxis] if len(shape) == 2 else np.einsum("pt,t...->p...", waves[1], lines)
            vectors, values = _find_leading_eigenpairs(np.ascontiguousarray(lines), waves[-1])
            maps[:, :, row] = vectors.reshape(2, coils, *shape[1:])
            eigenvalues[:, row] = values.reshape(2, *shape[1:])

    run_chunks(fill_rows, shape[0], chunk=16 if len(shape) == 2 else 1, progress=progress)
    return maps, eigenvalues


def _measure_second_set(maps: np.ndarray, region: np.ndarray, is_measured: np.ndarray) -> float:
    """Return the RMS of the second set's low-resolution image over that of the first set's."""
    box = is_measured.shape
    shape = maps.shape[2:]
    # The window ends at the first missing point on each axis, since undersampling would fold the image too.
    missing = np.abs(np.argwhere(~is_measured) - np.array(box) // 2)
    semi_axes = []
    for axis, n in enumerate(box):
        is_on_axis = np.count_nonzero(missing, axis=1) <= (missing[:, axis] > 0)
        semi_axes.append(max(missing[is_on_axis, axis].min(initial=n // 2 + 1), 3))
    window = make_hann_window(_compute_elliptic_radius(box, semi_axes))
    images = np.zeros((2, *shape), np.complex64)
    for coil, spectrum in enumerate(region * window):
        images += maps[:, coil].conj() * centered_fft(crop_or_pad(spectrum, shape), len(shape), inverse=True)
    return rms(images[1]) / (rms(images[0]) or 1)


def _compute_elliptic_radius(box: tuple[int, ...], semi_axes: list[float]) -> np.ndarray:
    """Return each grid point's distance from the center, scaled to 1 on the ellipse with these semi-axes."""
    axes = np.ix_(*((np.arange(n) - n // 2) / length for n, length in zip(box, semi_axes, strict=True)))
    return np.sqrt(sum(axis**2 for axis in axes))


@compiled
def _find_leading_eigenpairs(lines: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two leading eigenpairs of ``sum(waves[pixel, t] * lines[line, t])`` for each line and pixel."""
    count, taps, coils = lines.shape[:3]
    vectors = np.empty((2, coils, count, len(waves)), np.complex64)
    values = np.empty((2, count, len(waves)), np.float32)
    matrix = np.empty((coils, coils), np.complex64)
    pair = np.empty((2, coils), np.complex64)
    product = np.empty((2, coils), np.complex64)
    flat = matrix.reshape(-1)
    for line in range(count):
        parts = lines[line].reshape(taps, -1)
        for pixel in range(len(waves)):
            flat[:] = 0
            for t in range(taps):
                wave = waves[pixel, t]
                part = parts[t]
                for i in range(flat.size):
                    flat[i] += wave * part[i]
            for c in range(coils):  # perturb the start, so that no direction is lost for good
                keep = np.float32(1000.0) if pixel else np.float32(0.0)
                product[0, c] = keep * (pair[0, c] if pixel else 0) + complex(1 + c % 3, c % 2)
                product[1, c] = keep * (pair[1, c] if pixel else 0) + complex(c % 2 - 0.5, 1 - c % 3)
            for _ in range(1 + (_WARM_START_ITERATIONS if pixel else _COLD_START_ITERATIONS)):
                _orthonormalize(product, pair)
                for a in range(coils):
                    first = second = np.complex64(0)
                    for b in range(coils):
                        first = first + matrix[a, b] * pair[0, b]
                        second = second + matrix[a, b] * pair[1, b]
                    product[0, a] = first
                    product[1, a] = second
            # Solve the 2 x 2 problem in their span exactly, since the two eigenvalues may be arbitrarily close.
            p = _dot(pair[0], product[0]).real
            q = _dot(pair[1], product[1]).real
            r = _dot(pair[0], product[1])
            angle = 0.5 * math.atan2(2 * abs(r), p - q)
            half_gap = math.hypot((p - q) / 2, abs(r))
            cosine = math.cos(angle)
            sine = math.sin(angle) * (np.conj(r) / abs(r) if abs(r) > 1e-20 else 1)
            values[0, line, pixel] = (p + q) / 2 + half_gap
            values[1, line, pixel] = (p + q) / 2 - half_gap
            for c in range(coils):
                vectors[0, c, line, pixel] = cosine * pair[0, c] + sine * pair[1, c]
                vectors[1, c, line, pixel] = cosine * pair[1, c] - np.conj(sine) * pair[0, c]
    return vectors, values


@compiled
def _orthonormalize(source: np.ndarray, pair: np.ndarray) -> None:
    """Write the two rows of `source`, after Gram-Schmidt, into `pair`."""
    scale = np.float32(1 / math.sqrt(_dot(source[0], source[0]).real + 1e-30))
    for c in range(pair.shape[1]):
        pair[0, c] = scale * source[0, c]
    overlap = _dot(pair[0], source[1])
    for c in range(pair.shape[1]):
        pair[1, c] = source[1, c] - overlap * pair[0, c]
    scale = np.float32(1 / math.sqrt(_dot(pair[1], pair[1]).real + 1e-30))
    for c in range(pair.shape[1]):
        pair[1, c] *= scale


@compiled
def _dot(a: np.ndarray, b: np.ndarray) -> np.complex64:
    total = np.complex64(0)
    for i in range(a.size):
        total += np.conj(a[i]) * b[i]
    return total
