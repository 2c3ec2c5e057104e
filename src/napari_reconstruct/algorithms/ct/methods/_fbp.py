"""Filtered backprojection, with the backprojection done in Fourier space by one non-uniform FFT."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ...core import Cache, make_spreader, thread_count
from ..geometry._angles import AngularCoverage
from ..geometry._grid import Grid
from ..geometry._regular_scan import ScanLayout, fill_missing_rays, rebin

_WINDOWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "hann": lambda frequency: np.cos(np.pi * frequency) ** 2,
}
_BYTES_PER_RAY = 48  # of a plan and one use of it


def filtered_backprojection(
    layout: ScanLayout, sinogram: np.ndarray, grid: Grid, window: str, cache: Cache
) -> np.ndarray:
    """Return the image of a regular scan. NaN rays are filled first, and views that are all NaN dropped."""
    layout, sinogram = fill_missing_rays(layout, sinogram)
    if layout.needs_rebinning:
        layout, sinogram = rebin(layout, sinogram)[:2]
    key = ("fbp", layout.views.tobytes(), grid, window, thread_count())
    return cache.get(key, lambda: _FbpPlan(layout, grid, window)).apply(sinogram)


class _FbpPlan:
    """The part of the work that depends on the geometry alone."""

    def __init__(self, layout: ScanLayout, grid: Grid, window: str) -> None:
        layout.require_working_memory(_BYTES_PER_RAY * layout.views.size)
        offsets = layout.offsets
        pitch = layout.offsets[1] - layout.offsets[0]
        reach = np.abs(offsets).max() + abs(pitch) / 2
        self._length = fft.next_fast_len(int(4 * reach / abs(pitch)) + 2, real=True)
        cycles = np.arange(self._length // 2 + 1) / self._length
        # Detail finer than the pixels would come back as noise.
        cycles = cycles[cycles / abs(pitch) <= 0.5**0.5 / grid.pixel_size]
        # sinc^2 is the response of the linear interpolation that a backprojection in space would use.
        response = make_ramp_filter(self._length, window)[: cycles.size] * np.sinc(cycles) ** 2
        response[1:] *= 2  # each frequency stands for its negative too
        self._response = (response / (self._length * abs(pitch))).astype(np.float32)

        down = -np.sin(layout.views)
        right = np.cos(layout.views)
        origin = [(n // 2 - (n - 1) / 2) * grid.pixel_size for n in grid.shape]
        lead = (down * origin[0] + right * origin[1] - offsets[0]) / pitch
        turns = np.outer(lead, cycles)
        phase = (2 * np.pi * (turns - np.round(turns))).astype(np.float32)
        self._factors = np.empty(phase.shape, np.complex64)
        self._factors.real = np.cos(phase)
        self._factors.imag = np.sin(phase)
        self._factors *= (np.pi * AngularCoverage.of(layout.views, np.pi).weights()).astype(np.float32)[
            :, np.newaxis
        ]

        per_pixel = (cycles * grid.pixel_size / pitch).astype(np.float32)
        points = np.stack([np.outer(v.astype(np.float32), per_pixel).ravel() for v in (down, right)])
        self._spread = make_spreader(points.T, grid.shape)
        x, y = grid.coordinates()
        self._is_in_field = x**2 + y**2 <= reach**2

    def apply(self, sinogram: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(extrapolate_truncated(sinogram, self._length), workers=thread_count())
        spectra = spectra[:, : self._response.size] * self._response
        spectra *= self._factors
        return self._spread(spectra.ravel()).real * self._is_in_field


def make_ramp_filter(length: int, window: str) -> np.ndarray:
    """Return the windowed spectrum of the band-limited ramp's kernel. Sampling |frequency| would shift the mean."""
    distance = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(distance % 2 == 1, -1 / (np.pi * np.maximum(distance, 1)) ** 2, 0.0)
    kernel[0] = 0.25
    return fft.rfft(kernel).real * _WINDOWS[window](np.arange(length // 2 + 1) / length)


def extrapolate_truncated(rows: np.ndarray, length: int, per_row: bool = False) -> np.ndarray:
    """Pad the rows to `length`, continuing truncated projections as the rim of a cylinder would.

    That is one cylinder for all rows, or with `per_row` one for each.
    """
    n = rows.shape[1]
    padded = np.zeros((len(rows), length), np.float32)
    padded[:, :n] = rows
    room = (length - n) // 2
    depth = min(max(1, n // 32), n - 1)
    axis = 1 if per_row else None
    level = rows[:, n // 4 : n - n // 4 : max(depth, 1)].mean(axis=axis, dtype=float)
    for edge, inside, pad in ((n - 1, n - 1 - depth, padded[:, n:]), (0, depth, padded[:, ::-1])):
        height, inner = (rows[:, [column]].mean(axis=axis, dtype=float) for column in (edge, inside))
        width = depth * height**2 / np.maximum(np.maximum(inner**2 - height**2, 1e-6 * height**2), 1e-300)
        width = np.where(height > 0.02 * level, np.clip(width, 1e-3, max(room, 1e-3)), 1e-3).reshape(-1, 1)
        if width.max() > 1:
            distances = np.arange(1, int(width.max()) + 1, dtype=np.float32)
            pad[:, : distances.size] = rows[:, [edge]] * np.sqrt(
                np.maximum(1 - distances / width.astype(np.float32), 0)
            )
    return padded
