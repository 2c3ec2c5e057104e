"""Slips that no fit shows, since any numbers on a grid are the samples of some image."""

import numpy as np
from scipy import fft

from ..core import Diagnostic, make_warning
from .encoding._grid import GridSampling
from .encoding._sampling import Sampling

_SPIKE, _SPIKE_ENERGY = 100.0, 1e-4  # a sample's power over that round it, and its share of all
_CENTRE = 8  # grid steps, within which no sample counts as a spike
_FEW = 10  # strong samples outside it; more are no spikes, unless the centre towers over them
_UNMIRRORED = 20  # a spike's power over that at the opposite place
_PEAK = 3.0  # the least height of k = 0 over the outer half of an axis
_SHARPER = 0.85  # the image's sum of magnitudes, where a ghost has gone


def about_spikes(sampling: Sampling, samples: np.ndarray, frame: tuple[int, ...]) -> list[Diagnostic]:
    """A spark during a readout gives one strong sample. A pattern in the object gives a mirrored one too."""
    power = np.square(np.abs(samples), dtype=np.float64).sum(axis=0)
    outer = np.flatnonzero((sampling.radius > _CENTRE) & (power > _SPIKE_ENERGY * power.sum()))
    suspects = outer[np.argsort(-power[outer] * sampling.radius[outer] ** 2)[:20]]
    if len(outer) > _FEW and power[sampling.radius <= 4].max(initial=0) < 10 * np.sort(power[outer])[-_FEW]:
        return []  # it is not a few samples that are out of place
    if isinstance(sampling, GridSampling):
        found = [str((*frame, *place)) for place in _spikes_in_grid(sampling, power, suspects)]
        remedy = "paint over it, or mask it"
    else:
        found = [f"sample {i:,}" for i in suspects[:3] if _towers(sampling.radius, power, i)]
        remedy = "set it to NaN"
    if not found:
        return []
    more = f" and {len(found) - 1} more" * (len(found) > 1)
    return [
        make_warning(
            "kspace-spike", f"k-space has a spike at {found[0]}{more}, which stripes the image; {remedy}."
        )
    ]


def about_the_array(sampling: GridSampling, samples: np.ndarray, is_real: bool) -> list[Diagnostic]:
    """Ask whether an array that was given as a grid is k-space with its coils first."""
    if is_real:
        return [
            make_warning(
                "real-samples",
                "The samples are real numbers, and so lack their phase; give the complex k-space.",
            )
        ]
    size = sampling.on_grid(np.abs(samples).max(axis=0, keepdims=True))[0].real
    for axis, n in enumerate(size.shape):
        profile = size.max(axis=tuple(i for i in range(size.ndim) if i != axis))
        if n >= 4 and not _is_peak(profile, 1.5 if n < 16 else _PEAK):
            return [
                make_warning(
                    "no-central-peak",
                    f"The samples have no peak in the middle of their axis of {n}, as k-space has; give (coils, rows, "
                    "columns), and shape if frames come first.",
                )
            ]
    if len(samples) >= 8 and size.ndim == 2 and _is_peak(np.abs(samples).max(axis=1), 5 * _PEAK):
        return [
            make_warning(
                "coils-or-partitions",
                f"The {len(samples)} coils peak in their middle, as k-space does; for a volume, "
                "add an axis of 1 first.",
            )
        ]
    return []


def about_the_image(sampling: GridSampling, samples: np.ndarray, image: np.ndarray) -> list[Diagnostic]:
    """Name what would leave the object in one piece."""
    if axes := _axes_that_split(np.square(np.abs(image), dtype=np.float64)):
        return [
            make_warning(
                "half-field-shift",
                f"The object lies across the image's edges along axis {' and '.join(map(str, axes))}, and not in its "
                "middle; if the samples are an FFT of an image, apply ifftshift to that image first.",
            )
        ]
    if image.ndim == 2 and not sampling.is_undersampled and _zigzags(sampling.on_grid(samples[:1])[0]):
        return [
            make_warning(
                "reversed-readouts",
                "The image has a mirrored ghost, which goes with every second readout reversed; check their sense.",
            )
        ]
    return []


def _axes_that_split(power: np.ndarray) -> list[int]:
    """Return the axes along which the eighth about the edges is bright, and the middle eighth about empty."""
    axes = []
    for axis, n in enumerate(power.shape):
        if n >= 32:
            profile = power.sum(axis=tuple(i for i in range(power.ndim) if i != axis))
            middle, seam = (np.roll(profile, n // 16 - at)[: n // 8].mean() for at in (n // 2, 0))
            if seam > 0.5 * profile.mean() and middle < 0.05 * seam:
                axes.append(axis)
    return axes


def _spikes_in_grid(sampling: GridSampling, power: np.ndarray, suspects: np.ndarray) -> list[list[int]]:
    grid = sampling.on_grid(power[np.newaxis] / (power.max() or 1))[0].real
    middle, found = np.array(sampling.shape) // 2, []
    for steps in sampling.steps[suspects].astype(int):
        near, mirrored = (
            grid[tuple(slice(max(i - 3, 0), i + 4) for i in middle + sign * steps)] for sign in (1, -1)
        )
        here = grid[tuple((middle + steps) % sampling.shape)]
        if (
            here
            == near.max()
            > max(_SPIKE * np.quantile(near[near > 0], 0.7), _UNMIRRORED * mirrored.max(initial=0))
        ):
            found.append((middle + steps).tolist())
    return found


def _towers(radius: np.ndarray, power: np.ndarray, index: int) -> bool:
    """Tell whether a sample is far stronger than all but two of those that lie as far out."""
    ring = np.sort(power[np.abs(radius / radius[index] - 1) < 0.25])
    return len(ring) > 50 and bool(power[index] > 0.3 * _SPIKE * ring[-4] and ring[-1] > 4 * ring[-2])


def _is_peak(profile: np.ndarray, height: float) -> bool:
    n, measured = len(profile), np.flatnonzero(profile)
    distance = np.abs(measured - n // 2)
    outer = np.median(profile[measured[distance >= distance.max() / 2]])
    is_narrow = np.sum(profile > 0.5 * profile.max()) <= max(3, n / 4)
    return bool(
        abs(profile.argmax() - n // 2) <= max(1, n / 8) and is_narrow and profile.max() > height * outer
    )


def _zigzags(grid: np.ndarray) -> bool:
    plain = np.abs(fft.ifft2(grid)).sum()
    for lines in (grid, grid.T):
        for shift in (0, 1 - lines.shape[1] % 2):
            turned = lines.copy()
            turned[1::2] = np.roll(lines[1::2, ::-1], shift, axis=1)
            if np.abs(fft.ifft2(turned)).sum() < _SHARPER * plain:
                return True
    return False
