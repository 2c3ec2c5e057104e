"""Filtered backprojection, with the backprojection done in Fourier space by one non-uniform FFT."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ...core import Cache, spreading, thread_count
from ..geometry._angles import Turn
from ..geometry._grid import Grid
from ..geometry._layout import Layout, rebin

_WINDOWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "hann": lambda frequency: np.cos(np.pi * frequency) ** 2,
}


def filtered_backprojection(
    layout: Layout, sinogram: np.ndarray, grid: Grid, window: str, cache: Cache
) -> np.ndarray:
    """Return the image of a regular scan. NaN rays are filled first, and views of nothing else dropped."""
    layout, sinogram = fill_gaps(layout, sinogram)
    if layout.needs_rebinning:
        layout, sinogram = rebin(layout, sinogram)[:2]
    key = ("fbp", layout.views.tobytes(), grid, window, thread_count())
    return cache.get(key, lambda: _Plan(layout, grid, window)).apply(sinogram)


def fill_gaps(layout: Layout, sinogram: np.ndarray) -> tuple[Layout, np.ndarray]:
    """Interpolate NaN rays along the detector and along the views, trusting the shorter bridge more."""
    unknown = np.isnan(sinogram)
    if not unknown.any():
        return layout, sinogram
    order = np.argsort(layout.views)
    order = order[~unknown.all(axis=1)[order]]
    sinogram = sinogram[order]
    across, across_trust = _bridge(sinogram)
    along, along_trust = (array.T for array in _bridge(sinogram.T))
    filled = (across * across_trust + along * along_trust) / (across_trust + along_trust)
    return layout._replace(views=layout.views[order]), np.where(np.isnan(sinogram), filled, sinogram)


def _bridge(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, trust = np.zeros(rows.shape), np.ones(rows.shape)
    cells = np.arange(rows.shape[1])
    for i in np.flatnonzero(np.isnan(rows).any(axis=1)):
        known = np.flatnonzero(~np.isnan(rows[i]))
        if known.size:
            values[i] = np.interp(cells, known, rows[i, known])
        widths = np.diff(known, prepend=-cells.size, append=2 * cells.size)
        trust[i] = bool(known.size) / widths[np.searchsorted(known, cells)] ** 2.0
    return values, trust


class _Plan:
    """The part of the work that depends on the geometry alone."""

    def __init__(self, layout: Layout, grid: Grid, window: str) -> None:
        offsets, pitch = layout.offsets, layout.offsets[1] - layout.offsets[0]
        reach = np.abs(offsets).max() + abs(pitch) / 2
        self._length = fft.next_fast_len(int(4 * reach / abs(pitch)) + 2, real=True)
        cycles = np.arange(self._length // 2 + 1) / self._length
        # Detail finer than the pixels would come back as noise.
        cycles = cycles[cycles / abs(pitch) <= 0.5**0.5 / grid.pixel_size]
        # sinc^2 is the response of the linear interpolation that a backprojection in space would use.
        response = _ramp(self._length)[: cycles.size] * _WINDOWS[window](cycles) * np.sinc(cycles) ** 2
        response[1:] *= 2  # each frequency stands for its negative too
        self._response = (response / (self._length * abs(pitch))).astype(np.float32)

        down, right = -np.sin(layout.views), np.cos(layout.views)
        origin = [(n // 2 - (n - 1) / 2) * grid.pixel_size for n in grid.shape]
        lead = (down * origin[0] + right * origin[1] - offsets[0]) / pitch
        turns = np.outer(lead, cycles)
        phase = (2 * np.pi * (turns - np.round(turns))).astype(np.float32)
        self._factors = np.empty(phase.shape, np.complex64)
        self._factors.real, self._factors.imag = np.cos(phase), np.sin(phase)
        self._factors *= (np.pi * Turn.of(layout.views, np.pi).weights()).astype(np.float32)[:, np.newaxis]

        per_pixel = (cycles * grid.pixel_size / pitch).astype(np.float32)
        points = np.stack([np.outer(v.astype(np.float32), per_pixel).ravel() for v in (down, right)])
        self._spread = spreading(points.T, grid.shape)
        x, y = grid.coordinates()
        self._seen = x**2 + y**2 <= reach**2

    def apply(self, sinogram: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(_extended(sinogram, self._length), workers=thread_count())
        spectra = spectra[:, : self._response.size] * self._response
        spectra *= self._factors
        return self._spread(spectra.ravel()).real * self._seen


def _ramp(length: int) -> np.ndarray:
    """Return the spectrum of the band-limited ramp's kernel. Sampling |frequency| would shift the mean."""
    distance = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(distance % 2 == 1, -1 / (np.pi * np.maximum(distance, 1)) ** 2, 0.0)
    kernel[0] = 0.25
    return fft.rfft(kernel).real


def _extended(sinogram: np.ndarray, length: int) -> np.ndarray:
    """Pad the rows, continuing an object that the detector cuts off as the rim of a cylinder would."""
    n = sinogram.shape[1]
    padded = np.zeros((len(sinogram), length), np.float32)
    padded[:, :n] = sinogram
    room, depth = (length - n) // 2, max(1, n // 32)
    for edge, inside, pad in ((-1, -1 - depth, padded[:, n:]), (0, depth, padded[:, ::-1])):
        height, inner = sinogram[:, edge].mean(), sinogram[:, inside].mean()
        if height > 0.02 * sinogram[:, n // 4 : n - n // 4 : depth].mean():
            width = min(depth * height**2 / max(inner**2 - height**2, 1e-6 * height**2, 1e-300), room)
            profile = np.sqrt(np.clip(1 - np.arange(1, room + 1) / max(width, 1e-3), 0, 1))
            pad[:, :room] = np.outer(sinogram[:, edge], profile)
    return padded
