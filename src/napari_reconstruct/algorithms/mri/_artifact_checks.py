"""Input errors that a residual cannot reveal, because any values on a grid are the FFT of some image.

They are spikes, zero-filled samples, a wrong order of axes, a missing fftshift, and reversed readouts.
"""

import numpy as np
from scipy import fft

from ..core import Diagnostic, Index, make_warning
from ._constants import (
    CENTRAL_PEAK_MIN_HEIGHT,
    GHOST_FREE_L1_RATIO,
    SPIKE_MAX_COUNT,
    SPIKE_MIN_ASYMMETRY,
    SPIKE_MIN_CONTRAST,
    SPIKE_MIN_ENERGY,
    SPIKE_MIN_RADIUS,
)
from .encoding._sampling import GridSampling, Sampling


def check_spikes(sampling: Sampling, samples: np.ndarray, index: Index) -> list[Diagnostic]:
    """Warn of single strong samples, as a spark during a readout gives. A pattern in the object has one at -k too."""
    power = np.square(np.abs(samples), dtype=np.float64).sum(axis=0)
    strong = np.flatnonzero((sampling.radius > SPIKE_MIN_RADIUS) & (power > SPIKE_MIN_ENERGY * power.sum()))
    if len(strong) > SPIKE_MAX_COUNT:
        central_peak = power[sampling.radius <= 4].max(initial=0)
        if central_peak < 10 * np.sort(power[strong])[-SPIKE_MAX_COUNT]:
            return []  # more than a few samples are out of place
    candidates = strong[np.argsort(-power[strong] * sampling.radius[strong] ** 2)[:20]]
    if isinstance(sampling, GridSampling):
        spikes = [str((*index, *position)) for position in _find_grid_spikes(sampling, power, candidates)]
        remedy = "paint over it, or mask it"
    else:
        spikes = [f"sample {i:,}" for i in candidates[:3] if _is_outlier_in_ring(sampling.radius, power, i)]
        remedy = "set it to NaN"
    if not spikes:
        return []
    more = f" and {len(spikes) - 1} more" if len(spikes) > 1 else ""
    return [
        make_warning(
            "kspace-spike", f"k-space has a spike at {spikes[0]}{more}, which stripes the image; {remedy}."
        )
    ]


def check_zero_samples(sampling: Sampling, samples: np.ndarray) -> list[Diagnostic]:
    """Warn of zeros near the center. Those far out are mere padding, and a frame of nothing else is blank."""
    radius = sampling.radius
    is_central = radius <= max(0.25 * radius.max(), radius.min())
    fraction = float(np.mean(~samples[:, is_central].any(axis=0)))
    if not 0.1 < fraction < 0.95:
        return []
    text = (
        f"{fraction:.0%} of the central samples are exactly zero, and were fitted as measurements, which can alias "
        "the image; if they were not measured, set them to NaN or leave them out."
    )
    return [make_warning("zero-samples", text)]


def check_array_layout(sampling: GridSampling, samples: np.ndarray, is_real: bool) -> list[Diagnostic]:
    """Warn if an array that was given as a grid does not look like complex k-space with its coils first."""
    if is_real:
        text = "The samples are real numbers, so their phase is lost and the image is wrong; give the complex k-space."
        return [make_warning("real-samples", text)]
    magnitude = sampling.to_grid(np.abs(samples).max(axis=0, keepdims=True))[0].real
    for axis, n in enumerate(magnitude.shape):
        profile = magnitude.max(axis=tuple(i for i in range(magnitude.ndim) if i != axis))
        if n >= 4 and not _has_central_peak(profile, 1.5 if n < 16 else CENTRAL_PEAK_MIN_HEIGHT):
            text = (
                f"The samples have no peak in the middle of their axis of {n}, so it may not be an axis of k-space; "
                "give (coils, rows, columns), and `shape` if frames come first."
            )
            return [make_warning("no-central-peak", text)]
    if (
        len(samples) >= 8
        and magnitude.ndim == 2
        and _has_central_peak(np.abs(samples).max(axis=1), 5 * CENTRAL_PEAK_MIN_HEIGHT)
    ):
        text = (
            f"The {len(samples)} coils peak in their middle, as k-space does, so they may be the partitions of a 3D "
            "scan; for a volume, add an axis of 1 first."
        )
        return [make_warning("coils-or-partitions", text)]
    return []


def check_cartesian_image(sampling: GridSampling, samples: np.ndarray, image: np.ndarray) -> list[Diagnostic]:
    """Warn of an image that is shifted by half the field of view, or has the ghost of reversed readouts."""
    if axes := _find_wrapped_axes(np.square(np.abs(image), dtype=np.float64)):
        text = (
            f"The object lies across the image's edges along axis {' and '.join(map(str, axes))}, and not in its "
            "middle; if the samples are an FFT of an image, apply ifftshift to that image first."
        )
        return [make_warning("half-field-shift", text)]
    if (
        image.ndim == 2
        and not sampling.is_undersampled
        and _has_reversed_readouts(sampling.to_grid(samples[:1])[0])
    ):
        text = (
            "The image has a mirrored ghost, which goes away with every second readout reversed; "
            "check their direction."
        )
        return [make_warning("reversed-readouts", text)]
    return []


def _find_grid_spikes(sampling: GridSampling, power: np.ndarray, candidates: np.ndarray) -> list[list[int]]:
    """Return the grid indices of the candidates that are far stronger than their surroundings and those of -k."""
    grid = sampling.to_grid(power[np.newaxis] / (power.max() or 1))[0].real
    center = np.array(sampling.shape) // 2

    def get_neighborhood(position: np.ndarray) -> np.ndarray:
        return grid[tuple(slice(max(i - 3, 0), i + 4) for i in position)]

    spikes = []
    for k in sampling.coords[candidates].astype(int):
        near = get_neighborhood(center + k)
        value = grid[tuple((center + k) % sampling.shape)]
        if value != near.max():
            continue
        background = np.quantile(near[near > 0], 0.7)
        mirrored = get_neighborhood(center - k).max(initial=0)
        if value > max(SPIKE_MIN_CONTRAST * background, SPIKE_MIN_ASYMMETRY * mirrored):
            spikes.append((center + k).tolist())
    return spikes


def _is_outlier_in_ring(radius: np.ndarray, power: np.ndarray, index: int) -> bool:
    """Tell whether a sample is far stronger than all but two of those that lie as far out."""
    ring = np.sort(power[np.abs(radius / radius[index] - 1) < 0.25])
    return len(ring) > 50 and bool(
        power[index] > 0.3 * SPIKE_MIN_CONTRAST * ring[-4] and ring[-1] > 4 * ring[-2]
    )


def _has_central_peak(profile: np.ndarray, height: float) -> bool:
    """Tell whether a profile has a narrow peak near its middle, `height` times as high as its outer half."""
    n = len(profile)
    measured = np.flatnonzero(profile)
    distance = np.abs(measured - n // 2)
    outer = np.median(profile[measured[distance >= distance.max() / 2]])
    is_narrow = np.sum(profile > 0.5 * profile.max()) <= max(3, n / 4)
    return bool(
        abs(profile.argmax() - n // 2) <= max(1, n / 8) and is_narrow and profile.max() > height * outer
    )


def _find_wrapped_axes(power: np.ndarray) -> list[int]:
    """Return the axes along which the eighth about the edges is bright, and the middle eighth about empty."""
    axes = []
    for axis, n in enumerate(power.shape):
        if n >= 32:
            profile = power.sum(axis=tuple(i for i in range(power.ndim) if i != axis))
            middle, edges = (np.roll(profile, n // 16 - at)[: n // 8].mean() for at in (n // 2, 0))
            if edges > 0.5 * profile.mean() and middle < 0.05 * edges:
                axes.append(axis)
    return axes


def _has_reversed_readouts(grid: np.ndarray) -> bool:
    """Tell whether reversing every second line, along either axis, makes the image clearly sparser."""
    l1_norm = np.abs(fft.ifft2(grid)).sum()
    for lines in (grid, grid.T):
        for shift in (0, 1 - lines.shape[1] % 2):
            corrected = lines.copy()
            corrected[1::2] = np.roll(lines[1::2, ::-1], shift, axis=1)
            if np.abs(fft.ifft2(corrected)).sum() < GHOST_FREE_L1_RATIO * l1_norm:
                return True
    return False
