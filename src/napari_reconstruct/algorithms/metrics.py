"""Image quality metrics against a reference: RMSE, PSNR, SSIM (Wang et al., 2004) and absolute errors."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from .core import (
    ChannelAxis,
    Diagnostic,
    InputError,
    Option,
    as_mask,
    as_numbers,
    channels_first,
    check_options,
    make_warning,
    require_memory,
)

__all__ = ["compare"]

_MIN_COVERAGE = 0.75  # the coverage below which the measures no longer speak for the image
_MIN_WINDOW_PIXELS = 3  # pixels in a window, for its variances to mean something


@check_options
def compare(
    image: ArrayLike,
    reference: ArrayLike,
    *,
    region: ArrayLike | None = None,
    data_range: Annotated[
        float | None,
        Option(
            "The peak of PSNR and SSIM: 255 for 8-bit data, else the reference's range.",
            above=0,
            advanced=True,
        ),
    ] = None,
    channel_axis: ChannelAxis = None,
) -> dict[str, float]:
    """Measure how far an image is from a reference, over the pixels that are finite in both.

    SSIM is scikit-image's, with its window of 7 along each axis that is as long, but never across channels.
    Missing pixels are left out of each window, and it is NaN if no window holds enough. For complex images it
    compares the magnitudes. All measures do where only one image is complex.

    Parameters
    ----------
    image, reference : array_like
        Real or complex, and of one shape.
    region : array_like, optional
        True for the pixels that count. One without the channel axis serves every channel.

    Returns
    -------
    dict of str to float
        "rmse", "psnr", "ssim", "mean_abs", "mean_square" and "max_abs"; the number of "pixels" that counted,
        in which the channels count once; and as "coverage" their fraction of the region or the image.

    References
    ----------
    SSIM is from [1]_. `mean_abs` and `mean_square` are the S and S^2 of [2]_.

    .. [1] Z. Wang, A. C. Bovik, H. R. Sheikh, E. P. Simoncelli, "Image quality assessment: from error
       visibility to structural similarity", IEEE Transactions on Image Processing 13, 2004.
       :doi:`10.1109/TIP.2003.819861`
    .. [2] K. Uhlir, V. Skala, "Reconstruction of Damaged Images Using Radial Basis Functions".

    Examples
    --------
    >>> compare(np.array([10, 20], np.uint8), np.array([13, 16], np.uint8))["mean_abs"]
    3.5
    """
    given = as_numbers(image, "the image", allow_complex=True)
    truth = as_numbers(reference, "the reference", allow_complex=True)
    if given.shape != truth.shape:
        raise InputError(
            f"The image has shape {given.shape} and the reference {truth.shape}; resample one onto the other."
        )
    require_memory(100 * given.size, "Comparing", "compare a slice or a crop")
    given, truth = np.atleast_1d(given, truth)
    shape = truth.shape
    given, truth = (channels_first(array, channel_axis) for array in (given, truth))
    inside = channels_first(_region_mask(region, shape, channel_axis), channel_axis)
    finite = np.isfinite(given) & np.isfinite(truth)
    counted = finite & inside
    if not counted.any():
        raise InputError(
            "The region has no pixel that is finite in both images; paint a region where they overlap."
        )

    a, b = (np.where(finite, array, 0).astype(np.result_type(array.dtype, float)) for array in (given, truth))
    magnitudes = [np.abs(array) if array.dtype.kind == "c" else array for array in (a, b)]
    errors = np.abs(a - b if a.dtype == b.dtype else magnitudes[0] - magnitudes[1])[counted]
    a, b = magnitudes
    if data_range is None:
        data_range = _default_data_range(truth)
    mean_square = float(np.mean(errors**2))
    return {
        "rmse": math.sqrt(mean_square),
        "psnr": 10 * math.log10(data_range**2 / mean_square) if mean_square else math.inf,
        "ssim": _ssim(a, b, finite, counted, data_range),
        "mean_abs": float(errors.mean()),
        "mean_square": mean_square,
        "max_abs": float(errors.max()),
        "pixels": int(counted.any(axis=0).sum()),
        "coverage": float(counted.sum() / inside.sum()),
    }


def check_coverage(name: str, scores: dict[str, float]) -> list[Diagnostic]:
    """Return a warning if the scores that `compare` gave the image `name` rest on too little of it."""
    if scores["coverage"] >= _MIN_COVERAGE:
        return []
    return [
        make_warning(
            "few-pixels-compared",
            f"Only {scores['pixels']:,} pixels of {name} counted ({100 * scores['coverage']:.3g}%), since the rest "
            "are missing in it or in the reference; its metrics describe only that part of the image.",
        )
    ]


def _region_mask(region: ArrayLike | None, shape: tuple[int, ...], channel_axis: int | None) -> np.ndarray:
    """Return the region as a mask of `shape`. One without the channel axis serves every channel."""
    if region is None:
        return np.ones(shape, bool)
    mask = as_numbers(region, "the region")
    axis = -1 if channel_axis is None and shape[-1] in (3, 4) else channel_axis
    if axis is not None and mask.shape == tuple(np.delete(shape, axis)):
        mask = np.broadcast_to(np.expand_dims(mask, axis), shape)
    return as_mask(mask, shape, "the region")


def _default_data_range(truth: np.ndarray) -> float:
    """Return the peak from the reference alone, so that it is the same for images with different holes."""
    if truth.dtype == np.uint8:
        return 255.0
    values = truth[np.isfinite(truth)].astype(np.result_type(truth.dtype, float))
    return float(np.ptp(np.abs(values) if values.dtype.kind == "c" else values)) or 1.0


def _window_width(sizes: tuple[int, ...]) -> int:
    """Return the widest SSIM window that fits along two axes, or along the only one of a line; 0 if none does."""
    needed = min(2, sum(n > 1 for n in sizes))
    for width in (7, 5, 3):
        if needed and sum(n >= width for n in sizes) >= needed:
            return width
    return 0


def _ssim(a: np.ndarray, b: np.ndarray, finite: np.ndarray, counted: np.ndarray, data_range: float) -> float:
    """Return the mean SSIM of Wang et al. The channels come first, and `a` and `b` are zero unless `finite`."""
    from scipy.ndimage import uniform_filter

    sizes = a.shape[1:]
    width = _window_width(sizes)
    if not width:
        return math.nan
    window = [1, *(width if n >= width else 1 for n in sizes)]
    full = math.prod(window)
    known = finite.astype(float)
    known_in_window = np.rint(full * uniform_filter(known, window, mode="constant"))
    usable = counted & (known_in_window >= min(_MIN_WINDOW_PIXELS, full // 2 + 1))
    inner: Any = tuple(slice(w // 2, n - w // 2) for w, n in zip(window, a.shape, strict=True))
    chosen = np.zeros_like(usable)
    chosen[inner] = usable[inner]
    chosen = chosen if chosen.any() else usable
    if not chosen.any():
        return math.nan
    count = np.rint(full * uniform_filter(known, window)[chosen])

    def mean(values: np.ndarray) -> np.ndarray:
        return uniform_filter(values, window)[chosen] * (full / count)

    mean_a = mean(a)
    mean_b = mean(b)
    unbiased = count / (count - 1)
    product = mean_a * mean_b
    squares = mean_a**2 + mean_b**2
    covariance = unbiased * (mean(a * b) - product)
    variances = unbiased * (mean(a * a + b * b) - squares)
    c1 = (0.01 * data_range) ** 2
    c2 = (0.03 * data_range) ** 2
    return float(np.mean((2 * product + c1) / (squares + c1) * (2 * covariance + c2) / (variances + c2)))
