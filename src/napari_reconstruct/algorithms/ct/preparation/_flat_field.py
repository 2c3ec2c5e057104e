"""Flat-field and dark-field correction: from detector counts to line integrals.

For a scan without a flat field, `_open_beam` estimates the beam's level.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...core import InputError, as_numbers, float_type


def attenuation(
    counts: ArrayLike, flat: ArrayLike | None = None, dark: ArrayLike | None = None
) -> np.ndarray:
    """Return ``-log((counts - dark) / (flat - dark))``, the line integrals by Beer and Lambert's law.

    Parameters
    ----------
    counts : array_like
        What the detector read, in any shape.
    flat, dark : array_like, optional
        What it reads with the open beam and with none: numbers, single frames, or stacks of frames that are
        averaged. Without `flat`, the counts are taken as a transmission: the open beam reads 1.

    Returns
    -------
    ndarray
        In the shape of `counts`, and NaN for rays where the logarithm means nothing.

    References
    ----------
    .. [1] A. C. Kak, M. Slaney, "Principles of Computerized Tomographic Imaging", SIAM, 2001.
       :doi:`10.1137/1.9780898719277`

    Examples
    --------
    >>> attenuation(np.array([110, 60, 5], np.uint16), flat=110, dark=10).round(3)
    array([0.   , 0.693,   nan], dtype=float32)
    """
    measured = as_numbers(counts, "the counts")
    dtype = float_type(measured.dtype)
    dark_level = (
        dtype(0)
        if dark is None
        else average_field_frames(dark, measured.shape, "the dark field").astype(dtype)
    )
    signal = measured.astype(dtype, copy=False) - dark_level
    beam = (
        dtype(1)
        if flat is None
        else average_field_frames(flat, measured.shape, "the flat field").astype(dtype) - dark_level
    )
    with np.errstate(all="ignore"):
        values = np.asarray(np.log(np.where(beam > 0, beam, dtype(np.nan)) / signal))
    values[np.isinf(values)] = np.nan
    return values


def average_field_frames(field: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    """Return a flat or dark field that broadcasts to counts of this shape. A stack of frames is averaged."""
    frames = as_numbers(field, name)
    is_stack = frames.ndim == len(shape) > 1 and frames.shape[0] != shape[0]
    if is_stack or frames.ndim == len(shape) + 1:
        frames = frames.mean(axis=0)
    if frames.ndim > len(shape) or any(
        n not in (1, m) for n, m in zip(frames.shape[::-1], shape[::-1], strict=False)
    ):
        raise InputError(
            f"The shape of {name} is {np.shape(field)} but that of the counts is {shape}; give frames of one size."
        )
    return frames
