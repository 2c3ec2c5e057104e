"""The background beneath objects: which side they lie on, how large they are, and how finely to look."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, span
from ..inverse import rounded
from ._field import Lattice
from ._sample import Fit, Sample, Trend

_COARSE, _FINE = 70_000, 300_000  # points of a lattice; the second is for small objects and gaps
_RESOLVED = 6  # steps of the lattice in a radius
_SURELY_DARK = -0.05  # a sample's brightness; in doubt, objects are bright
_PLAIN = 0.15  # the size of a brightness that a closer look would not overturn
_WIDEST = 0.3  # of the image, that an object's radius is taken to be at first
_SLIGHT_DOUBT = 0.03  # from which on a narrower radius is tried


class Objects(NamedTuple):
    """`radius` is in the unit of the spacing."""

    radius: float
    are_dark: bool


class Quality(NamedTuple):
    """`uncertainty` is a fraction of the objects' height, `cover` of the image's area, and `radius` of its width."""

    uncertainty: float
    cover: float
    radius: float
    is_empty: bool


class Scene:
    """One frame of one channel. Between calls it keeps only its trend, so that a long stack takes little memory."""

    def __init__(self, values: np.ndarray, known: np.ndarray, spacing: Sequence[float]) -> None:
        self._values, self._known = values, known
        self._coarse, self._fine = (Lattice.of(values.shape, spacing, most) for most in (_COARSE, _FINE))
        self._trend: Trend | None = None

    def objects(self, are_dark: bool | None, measures: bool) -> Objects:
        """Unless it `measures` them, it only tells whether they are dark."""
        sample = self._sample(self._coarse)
        are_dark = self._has_dark_objects(sample) if are_dark is None else are_dark
        if not measures:
            return Objects(0.0, are_dark)
        (marks, most), steps = _narrowest(sample, are_dark), sample.lattice.steps
        depth = ndimage.distance_transform_edt(marks, steps).max() if marks.any() and not marks.all() else 0.0
        return Objects(rounded(min(1.2 * depth + 3 * steps.min(), most)), are_dark)

    def background(self, radius: float, are_dark: bool, progress: Progress) -> tuple[np.ndarray, Quality]:
        """Return the background at every pixel, and how well the image shows it."""
        sample, dtype = self._sample(self._coarse), self._values.dtype
        fit = None
        if self._fine == self._coarse or radius >= _RESOLVED * self._coarse.steps.max():
            fit = sample.beneath(radius, are_dark, span(progress, 0, 0.5))
        if fit is None or (fit.is_cramped and self._fine != self._coarse):
            sample = self._sample(self._fine)
            fit = sample.beneath(radius, are_dark, span(progress, 0.5, 1))
        unit = -sample.unit if are_dark else sample.unit
        whole = fit.field.at_pixels(fit.coefficients * unit, dtype.type)
        if fit.finer is not None:
            whole += sample.lattice.at_pixels((fit.finer * unit).astype(dtype, copy=False))
        whole += sample.level
        extent = float(sample.lattice.extents.max())
        return whole, Quality(fit.doubt, fit.cover, radius / extent, fit.is_empty)

    def _has_dark_objects(self, sample: Sample) -> bool:
        """The outlines of small objects show only at every pixel, so a part from the middle has a say too."""
        lattice = sample.lattice
        if abs(brightness := sample.brightness()) < _PLAIN and max(lattice.strides) > 1:
            sizes = [max(n // stride, 1) for n, stride in zip(lattice.sizes, lattice.strides, strict=True)]
            part = tuple(
                slice((n - size) // 2, (n + size) // 2) for n, size in zip(lattice.sizes, sizes, strict=True)
            )
            if (known := self._known[part]).any():
                close = Sample(
                    self._values[part], known, Lattice.of(known.shape, lattice.spacing, known.size), None
                )
                brightness = max(brightness, close.brightness(), key=abs)
        return brightness < _SURELY_DARK

    def _sample(self, lattice: Lattice) -> Sample:
        sample = Sample(self._values, self._known, lattice, self._trend)
        self._trend = sample.trend
        return sample


def _narrowest(sample: Sample, are_dark: bool) -> tuple[np.ndarray, float]:
    """Return the objects under the widest opening, and a limit to their radius.

    Under a wide opening, a hump of the background may pass for an object. The trend tells them apart, as it follows
    the hump and stops at an object's edge. So a doubtful fit gives way to a narrower one that is nearer the trend.
    """
    radius, most = _WIDEST * sample.lattice.extents.max(), math.inf
    fit = widest = sample.beneath(radius, are_dark, span(None), is_widest=True)
    for narrower in (radius / 2, radius / 4):
        if fit.doubt < _SLIGHT_DOUBT:
            break
        other = sample.beneath(narrower, are_dark, span(None))
        if not _is_better(other, fit):
            break
        fit, most = other, narrower
    return widest.marks, most


def _is_better(narrow: Fit, wide: Fit) -> bool:
    """A field that has swallowed an object is softer, in more doubt, or far from the trend."""
    strains = [fit.off_trend**2 * max(fit.doubt, _SLIGHT_DOUBT) for fit in (narrow, wide)]
    return (
        narrow.doubt < 1.1 * wide.doubt
        and strains[0] * (1 if narrow.width >= wide.width else 10) < strains[1]
    )
