"""The coils' sensitivities: smooth shares of a coarse image, ESPIRiT's maps, or the user's own.

ESPIRiT (Uecker and others) finds that patches of all coils' k-space lie in a subspace. The projection onto it acts on
each pixel as a small matrix, whose eigenvectors with an eigenvalue of 1 are the coils' view of that pixel. Where the
object folds in, there are two.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft

from ...core import InputError, Progress, as_numbers, compiled, run_chunks, subprogress
from ...inverse import rms
from .._constants import CALIBRATION_RADIUS
from ..encoding._encoding import solve_least_squares
from ..encoding._sampling import GridSampling, Sampling, centered_fft, crop_or_pad
from ._kspace_center import estimate_kspace_noise, make_center_problem

_BOX = {2: 24, 3: 20}  # grid steps that ESPIRiT learns from, by the number of axes
_SECOND_SET = 0.8, 0.95  # eigenvalues between which it fades in
_FOLDED = 0.02  # the second set's share of the image, from which on it is needed

_KERNEL = {2: 6, 3: 4}  # grid steps, by the number of axes
_FAINTEST = 0.02  # of the largest singular value
_COLD_START_ITERATIONS, _WARM_START_ITERATIONS = (
    30,
    2,
)  # of orthogonal iteration; a pixel starts from its neighbour's vectors


def estimate_smooth_maps(
    sampling: Sampling, samples: np.ndarray, progress: Progress, density: np.ndarray | None = None
) -> np.ndarray:
    """Return each coil's smooth share of the image, with a root sum of squares of 1.

    They hold the image's slow phase too, which leaves total variation a nearly real image.
    """
    if len(samples) == 1:
        return np.ones((1, *sampling.shape), np.complex64)
    has_ghosts = isinstance(sampling, GridSampling) and sampling.is_undersampled
    coils, reach = _coarse_images(
        sampling,
        samples,
        max(sampling.fully_sampled_radius - 1, 3) if has_ghosts else None,
        progress,
        density,
    )
    shape, axes = coils.shape[1:], tuple(range(1, coils.ndim))
    radius = np.sqrt(sum(f**2 for f in np.ix_(*(fft.fftfreq(n, 1 / n) for n in shape))))

    def blurred(images: np.ndarray, width: float) -> np.ndarray:
        return fft.fftn(images, axes=axes) * _taper(radius / width)

    coils = fft.ifftn(blurred(coils, reach + 1), axes=axes)
    # Weighting by the object lets its bright parts speak for the dark ones beside them.
    spectra = blurred(
        fft.ifftshift(coils * root_sum_of_squares(coils / (np.abs(coils).max() or 1)), axes), reach
    )
    fine = np.zeros((len(samples), *sampling.shape), np.complex64)
    fine[(slice(None), *np.ix_(*(fft.fftfreq(n, 1 / n).round().astype(int) for n in shape)))] = spectra
    fine = fft.fftshift(fft.ifftn(fine / (np.abs(spectra).max() or 1), axes=axes, norm="forward"), axes)
    return fine / np.maximum(root_sum_of_squares(fine), 1e-15)


def estimate_espirit_maps(
    sampling: Sampling,
    samples: np.ndarray,
    sets: int | None,
    progress: Progress,
    shape: tuple[int, ...] | None = None,
) -> np.ndarray | None:
    """Return one set of maps or two, as `Sensitivities` takes them, or None if the centre has too many gaps."""
    shape = shape or sampling.shape
    box = tuple(min(n, _BOX[len(shape)]) for n in sampling.shape)
    if isinstance(sampling, GridSampling):
        is_near = np.all(np.abs(sampling.coords + 0.25) < np.array(box) / 2, axis=1)
        coarse = GridSampling(sampling.coords[is_near], box)
        centre, known, noise = (
            coarse.to_grid(samples[:, is_near]),
            coarse.measured,
            estimate_kspace_noise(sampling, samples),
        )
    else:
        images, reach = _coarse_images(sampling, samples, None, subprogress(progress, 0, 0.3))
        centre, known, noise = (
            crop_or_pad(centered_fft(images, len(shape)), box),
            _radii(box, [reach] * len(box)) <= 1,
            0.0,
        )
    if (
        not centre.any()
        or (found := compute_eigenmaps(centre, known, noise, shape, subprogress(progress, 0.3, 1))) is None
    ):
        return None
    maps, values = found
    maps[1] *= np.clip((values[1] - _SECOND_SET[0]) / np.diff(_SECOND_SET).item(), 0, 1)
    centre = centre / np.abs(centre).max()
    if sets is None:  # only a grid folds sharply; elsewhere a second set would take up streaks
        sets = 1 + int(
            isinstance(sampling, GridSampling)
            and np.mean(values[1] > np.mean(_SECOND_SET)) > 0.002
            and _second_share(maps, centre, known) > _FOLDED
        )
    # An eigenvector's phase is free. That of the strongest mixture of coils is smooth, whatever the object's is.
    flat = centre.reshape(len(centre), -1)
    strongest = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    for each in maps[:sets]:
        each *= np.exp(-1j * np.angle(np.einsum("c,c...->...", strongest.conj(), each)))
    return np.concatenate(maps[:sets], axis=1)


def _second_share(maps: np.ndarray, centre: np.ndarray, known: np.ndarray) -> float:
    """Return how much of the coarse image the second set takes, beside the first."""
    box, shape = known.shape, maps.shape[2:]
    gaps = np.abs(np.argwhere(~known) - np.array(box) // 2)
    on_axes = [gaps[np.count_nonzero(gaps, axis=1) <= (gaps[:, i] > 0), i] for i in range(len(box))]
    window = _taper(
        _radii(box, [max(gap.min(initial=n // 2 + 1), 3) for gap, n in zip(on_axes, box, strict=True)])
    )
    shares = np.zeros((2, *shape), np.complex64)
    for coil, spectrum in enumerate(centre * window):
        shares += maps[:, coil].conj() * centered_fft(crop_or_pad(spectrum, shape), len(shape), inverse=True)
    return rms(shares[1]) / (rms(shares[0]) or 1)


def check_user_maps(sensitivities: ArrayLike, coils: int, stack: tuple[int, ...], ndim: int) -> np.ndarray:
    """Return the user's maps as (frames..., coils, *shape), with an axis for each of the `stack`'s."""
    maps = as_numbers(sensitivities, "the sensitivities", allow_complex=True)
    if maps.ndim == ndim and coils == 1:
        maps = maps[np.newaxis]
    if maps.ndim == ndim + 1 and len(maps) != coils == maps.shape[-1]:
        maps = np.moveaxis(maps, -1, 0)
    maps = maps[(np.newaxis,) * max(len(stack) + 1 + ndim - maps.ndim, 0)]
    leading = maps.shape[:-ndim]
    if (
        len(leading) != len(stack) + 1
        or leading[-1] != coils
        or any(n not in (1, m) for n, m in zip(leading, stack, strict=False))
    ):
        raise InputError(
            f"The sensitivities have shape {np.shape(sensitivities)}; "
            f"give an image of {ndim} axes for each of the {coils} coils."
        )
    if not np.any(np.isfinite(maps) & (maps != 0)):
        raise InputError("The sensitivities are zero or NaN throughout; mend them or leave them out.")
    return maps


def resize_user_maps(maps: np.ndarray, shape: tuple[int, ...], working: tuple[int, ...]) -> np.ndarray:
    """Return the user's maps on the wider matrix that is reconstructed, if they cover the image's alone."""
    if maps.shape[1:] not in (shape, working) and np.any(np.array(maps.shape[1:]) < working):
        raise InputError(
            f"The sensitivities have a matrix of {maps.shape[1:]} but the image one of {shape}; "
            "give maps on the image's matrix, or set `shape` to theirs."
        )
    return crop_or_pad(np.where(np.isfinite(maps), maps, 0), working, "edge")


def root_sum_of_squares(coils: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(coils.real**2 + coils.imag**2, axis=0))


def _coarse_images(
    sampling: Sampling,
    samples: np.ndarray,
    reach: float | None,
    progress: Progress,
    density: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Return each coil's image from the samples within `reach`, and how far those do reach."""
    centre = make_center_problem(sampling, samples, reach or CALIBRATION_RADIUS[len(sampling.shape)], density)

    def coil_image(c: int, _: int) -> np.ndarray:
        return solve_least_squares(replace(centre, data=centre.data[c : c + 1]), 8)

    centre.operator.sampling.plan_transform()
    images = np.stack(run_chunks(coil_image, len(samples), chunk=1, progress=progress))
    return images, float(centre.operator.sampling.radius.max())


def _radii(box: tuple[int, ...], reaches: list[float]) -> np.ndarray:
    axes = np.ix_(*((np.arange(n) - n // 2) / reach for n, reach in zip(box, reaches, strict=True)))
    return np.sqrt(sum(axis**2 for axis in axes))


def _taper(radius: np.ndarray) -> np.ndarray:
    return (np.cos(np.pi / 2 * np.minimum(radius, 1)) ** 2).astype(np.float32)


def compute_eigenmaps(
    centre: np.ndarray, known: np.ndarray, noise: float, shape: tuple[int, ...], progress: Progress
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return two sets of maps (2, coils, *shape) with their eigenvalues, or None if too little is `known`.

    `centre` is (coils, *box), with k = 0 in its middle.
    """
    if (taps := _projection(centre, known, noise)) is None:
        return None
    waves = [
        np.exp(2j * np.pi * np.outer((np.arange(n) - n // 2) / n, np.arange(size) - size // 2)).astype(
            np.complex64
        )
        for n, size in zip(shape, taps.shape, strict=False)
    ]
    coils = len(centre)
    maps, values = np.empty((2, coils, *shape), np.complex64), np.empty((2, *shape), np.float32)

    def fill(start: int, stop: int) -> None:
        for row in range(start, stop):
            lines = np.einsum("t,t...->...", waves[0][row], taps)
            lines = lines[np.newaxis] if len(shape) == 2 else np.einsum("pt,t...->p...", waves[1], lines)
            vectors, sizes = _find_leading_eigenpairs(np.ascontiguousarray(lines), waves[-1])
            maps[:, :, row], values[:, row] = (
                vectors.reshape(2, coils, *shape[1:]),
                sizes.reshape(2, *shape[1:]),
            )

    run_chunks(fill, shape[0], chunk=16 if len(shape) == 2 else 1, progress=progress)
    return maps, values


def _projection(centre: np.ndarray, known: np.ndarray, noise: float) -> np.ndarray | None:
    """Return the projection as a convolution: (*offsets, coils, coils)."""
    coils, ndim = len(centre), known.ndim
    kernel = tuple(min(_KERNEL[ndim], (run + 1) // 2) for run in _runs(known))
    if min(kernel) < 2 or max(kernel) < 3:
        return None
    whole = sliding_window_view(known, kernel).all(axis=tuple(range(-ndim, 0)))
    windows = sliding_window_view(
        centre / (np.abs(centre).max() or 1), kernel, axis=tuple(range(1, ndim + 1))
    )
    patches = np.moveaxis(windows[:, whole], 0, 1).reshape(-1, coils * math.prod(kernel))
    if len(patches) < 1.5 * math.prod(kernel):
        return None
    power, basis = np.linalg.eigh(patches.T @ patches.conj())
    of_noise = noise / (np.abs(centre).max() or 1) * sum(map(math.sqrt, patches.shape))
    basis = basis[:, power > max(min(of_noise**2, 0.01 * power[-1]), _FAINTEST**2 * power[-1])]
    projection = (basis @ basis.conj().T).reshape(coils, *kernel, coils, *kernel) / math.prod(kernel)
    taps = np.zeros((*(2 * size - 1 for size in kernel), coils, coils), np.complex64)
    for offset in np.ndindex(kernel):
        part = np.moveaxis(projection[(..., *offset)], 0, -2)
        taps[
            tuple(slice(size - 1 - i, 2 * size - 1 - i) for size, i in zip(kernel, offset, strict=True))
        ] += part
    return taps


def _runs(known: np.ndarray) -> list[int]:
    """Return for each axis the longest stretch without a gap that is usual for lines near the middle."""
    runs = []
    for axis in range(known.ndim):
        near = tuple(
            slice(None) if i == axis else slice(max(n // 2 - 1, 0), n // 2 + 2)
            for i, n in enumerate(known.shape)
        )
        lines = np.moveaxis(known[near], axis, -1).reshape(-1, known.shape[axis])
        runs.append(int(np.median([np.diff(np.flatnonzero(~np.pad(line, 1))).max() - 1 for line in lines])))
    return runs


@compiled
def _find_leading_eigenpairs(lines: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two leading eigenpairs of ``sum(waves[pixel, t] * lines[line, t])`` for each line and pixel."""
    count, taps, coils = lines.shape[:3]
    vectors = np.empty((2, coils, count, len(waves)), np.complex64)
    values = np.empty((2, count, len(waves)), np.float32)
    matrix = np.empty((coils, coils), np.complex64)
    pair, image = np.empty((2, coils), np.complex64), np.empty((2, coils), np.complex64)
    flat = matrix.reshape(-1)
    for line in range(count):
        parts = lines[line].reshape(taps, -1)
        for pixel in range(len(waves)):
            flat[:] = 0
            for t in range(taps):
                wave, part = waves[pixel, t], parts[t]
                for i in range(flat.size):
                    flat[i] += wave * part[i]
            for c in range(coils):  # a little of everything, so that no direction is lost for good
                keep = np.float32(1000.0) if pixel else np.float32(0.0)
                image[0, c] = keep * (pair[0, c] if pixel else 0) + complex(1 + c % 3, c % 2)
                image[1, c] = keep * (pair[1, c] if pixel else 0) + complex(c % 2 - 0.5, 1 - c % 3)
            for _ in range(1 + (_WARM_START_ITERATIONS if pixel else _COLD_START_ITERATIONS)):
                _orthonormalize(image, pair)
                for a in range(coils):
                    first = second = np.complex64(0)
                    for b in range(coils):
                        first, second = first + matrix[a, b] * pair[0, b], second + matrix[a, b] * pair[1, b]
                    image[0, a], image[1, a] = first, second
            # Within their plane the two are turned exactly, since their eigenvalues may be as close as they like.
            p, q, r = _dot(pair[0], image[0]).real, _dot(pair[1], image[1]).real, _dot(pair[0], image[1])
            angle, half = 0.5 * math.atan2(2 * abs(r), p - q), math.hypot((p - q) / 2, abs(r))
            cosine, sine = math.cos(angle), math.sin(angle) * (np.conj(r) / abs(r) if abs(r) > 1e-20 else 1)
            values[0, line, pixel], values[1, line, pixel] = (p + q) / 2 + half, (p + q) / 2 - half
            for c in range(coils):
                vectors[0, c, line, pixel] = cosine * pair[0, c] + sine * pair[1, c]
                vectors[1, c, line, pixel] = cosine * pair[1, c] - np.conj(sine) * pair[0, c]
    return vectors, values


@compiled
def _orthonormalize(source: np.ndarray, pair: np.ndarray) -> None:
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
