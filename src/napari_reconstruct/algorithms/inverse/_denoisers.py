"""The denoisers of the plug-and-play prior: the patch filter, or the user's function.

Both see real channels in units of the image's peak. A complex image has two, once its smooth phase is taken off.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import InputError, Progress, UserFunction, span
from ._operators import Denoiser

Step = Callable[[np.ndarray, np.ndarray, float, Progress], np.ndarray]  # also gets the last clean image

_OWN = 0.5  # the noisy image's part in the pilot; with all of it, noise that a weak prior lets in feeds on itself
_PHASE_WIDTH = 3.0  # pixels


class _Sizes(NamedTuple):
    patch: tuple[int, ...]
    steps: tuple[int, ...]
    window: tuple[int, ...]
    similar: int


_SIZES = {2: _Sizes((7, 7), (5, 5), (21, 32), 32), 3: _Sizes((4, 4, 4), (3, 3, 3), (5, 7, 16), 32)}


class _Channels:
    """Between an image like `start` and its channels."""

    def __init__(self, start: np.ndarray, peak: float) -> None:
        is_complex = np.iscomplexobj(start)
        phase = np.exp(1j * np.angle(ndimage.gaussian_filter(start, _PHASE_WIDTH))) if is_complex else 1
        self._unit = np.asarray(peak * phase, start.dtype)

    def split(self, image: np.ndarray) -> np.ndarray:
        scaled = image / self._unit
        return np.stack([scaled.real, scaled.imag]) if np.iscomplexobj(scaled) else scaled[np.newaxis]

    def join(self, channels: np.ndarray) -> np.ndarray:
        return self._unit * (channels[0] if len(channels) == 1 else channels[0] + 1j * channels[1])


def make_denoiser(method: str, start: np.ndarray, peak: float) -> Step:
    """Return the denoising step for one run of ADMM, which starts from this image."""
    channels = _Channels(start, peak)
    if isinstance(method, UserFunction):
        return partial(_call_user, method.function, channels)
    return _PatchFilter(start.shape, channels)


class _PatchFilter:
    """Similar patches are sought anew in every second round, on a lattice that moves."""

    def __init__(self, shape: tuple[int, ...], channels: _Channels) -> None:
        self._channels, self._sizes, self._done = channels, _SIZES[len(shape)], 0

    def __call__(self, noisy: np.ndarray, last: np.ndarray, noise: float, progress: Progress) -> np.ndarray:
        # Importing these runs a test kernel, for which methods without kernels need not wait.
        from ..patches import Grouping, Search

        split, sizes = self._channels.split, self._sizes
        if self._done % 2 == 0:
            search = Search.within(last.shape, sizes.patch, sizes.window)
            shifts = [self._done // 2 * (2 + axis) for axis in range(last.ndim)]
            self._groups = Grouping.of(
                split(last)[:1], search, sizes.similar, sizes.steps, shifts, span(progress, 0, 0.2)
            )
        self._done += 1
        pilot = split(last + _OWN * (noisy - last))
        return self._channels.join(
            self._groups.filtered(split(noisy), pilot, noise**2, progress=span(progress, 0.2, 1))
        )


def _call_user(
    denoiser: Denoiser,
    channels: _Channels,
    noisy: np.ndarray,
    _: np.ndarray,
    noise: float,
    progress: Progress,
) -> np.ndarray:
    parts = channels.split(noisy)
    for part in parts:
        clean = np.asarray(denoiser(part.copy(), noise))
        if clean.shape != part.shape or clean.dtype.kind != "f" or not np.isfinite(clean).all():
            raise InputError(
                f"The denoiser gave {clean.dtype} of shape {clean.shape} for an image of shape {part.shape}; "
                "let it return finite floating-point values of that shape."
            )
        part[...] = clean
    progress(1.0)
    return channels.join(parts)
