"""Smoothing and resampling, one axis at a time."""

from ._resample import resample
from ._smooth import smooth, smoothing_profile

__all__ = ["resample", "smooth", "smoothing_profile"]
