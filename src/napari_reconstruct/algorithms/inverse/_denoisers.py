"""The denoisers of the plug-and-play prior: the patch filter, or the user's function.

Both see real channels in units of the image's peak. A complex image has two, once its smooth phase is taken off.
"""

from collections.abc import Callable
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


def make_denoiser(method: str, start: np.ndarray, peak: float) -> Step:
    """Return the denoising step for one run of ADMM, which starts from this image."""
    phase = (
        np.exp(1j * np.angle(ndimage.gaussian_filter(start, _PHASE_WIDTH))) if np.iscomplexobj(start) else 1
    )
    unit = np.asarray(peak * phase, start.dtype)
    step = _call_user(method.function) if isinstance(method, UserFunction) else _filter_patches(start.shape)

    def channels_of(image: np.ndarray) -> np.ndarray:
        scaled = image / unit
        return np.stack([scaled.real, scaled.imag]) if np.iscomplexobj(scaled) else scaled[np.newaxis]

    def denoise(noisy: np.ndarray, last: np.ndarray, noise: float, progress: Progress) -> np.ndarray:
        channels = step(channels_of(noisy), channels_of(last), noise, progress)
        return unit * (channels[0] if len(channels) == 1 else channels[0] + 1j * channels[1])

    return denoise


def _filter_patches(shape: tuple[int, ...]) -> Step:
    """Similar patches are sought anew in every second round, on a lattice that moves."""
    # Importing these runs a test kernel, for which methods without kernels need not wait.
    from ..patches import Grouping, Search

    sizes = _SIZES[len(shape)]
    search, done, groups = Search.within(shape, sizes.patch, sizes.window), 0, None

    def step(noisy: np.ndarray, last: np.ndarray, noise: float, progress: Progress) -> np.ndarray:
        nonlocal done, groups
        if groups is None or done % 2 == 0:
            shifts = [done // 2 * (2 + axis) for axis in range(len(shape))]
            groups = Grouping.of(last[:1], search, sizes.similar, sizes.steps, shifts, span(progress, 0, 0.2))
        done += 1
        return groups.filtered(noisy, last + _OWN * (noisy - last), noise**2, progress=span(progress, 0.2, 1))

    return step


def _call_user(denoiser: Denoiser) -> Step:
    def step(noisy: np.ndarray, _: np.ndarray, noise: float, progress: Progress) -> np.ndarray:
        for channel in noisy:
            clean = np.asarray(denoiser(channel.copy(), noise))
            if clean.shape != channel.shape or clean.dtype.kind != "f" or not np.isfinite(clean).all():
                raise InputError(
                    f"The denoiser gave {clean.dtype} of shape {clean.shape} for an image of shape {channel.shape}; "
                    "let it return finite floating-point values of that shape."
                )
            channel[...] = clean
        progress(1.0)
        return noisy

    return step
