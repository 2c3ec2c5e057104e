"""The matrix for a trajectory that states none: from the spacing of its samples, unless the object gainsays that."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...core import InputError, countable
from ..encoding._sampling import Sampling

_SLACK = 1.06  # the extent is known no better
_FEWEST_POSITIONS = 2  # that have a spacing
_REMEDY = "check the trajectory and its units"


class Spacing(NamedTuple):
    """Fields of view in pixels, for positions in cycles per pixel.

    Attributes
    ----------
    matrix : int or tuple of int
        What the distance between neighbours suggests. Ramps and overlaps mislead it.
    is_regular : bool
        Whether that was read from a grid or from evenly sampled spokes.
    nyquist : float
        What the widest gaps allow.
    partitions : int, optional
        For a stack of stars or spirals, its third size. The others are then those of a plane.
    """

    matrix: int | tuple[int, ...]
    is_regular: bool
    nyquist: float
    partitions: int | None = None

    @classmethod
    def of(cls, k: np.ndarray) -> "Spacing":
        countable(float(np.abs(k).max()), _REMEDY)
        k = np.unique(k.round(7), axis=0)
        if len(k) < _FEWEST_POSITIONS:
            raise InputError(f"The trajectory hardly leaves one place, which tells no matrix; {_REMEDY}.")
        if not _of_grid(k) and (plane := central_partition(k)) is not None:
            return cls.of(k[plane, :2])._replace(
                partitions=max(round(1 / np.diff(np.unique(k[:, 2].round(6))).min()), 2)
            )
        regular = _of_grid(k) or _of_spokes(k)
        return cls(
            regular or _across_turns(k),
            regular is not None,
            0.5 / Sampling(1e3 * k, (1000,) * k.shape[1]).widest_gap * 1e3,
        )

    def holding(self, extent: float | None) -> int | tuple[int, ...]:
        """Return the matrix for an object of this extent in pixels, or of an unknown one."""
        if isinstance(self.matrix, tuple):
            return self.matrix
        ratio = self.matrix / self.nyquist
        if extent is None and 0.5 < ratio < (math.inf if self.is_regular else 4):
            return self.matrix
        if extent and extent <= _SLACK * self.matrix and (self.is_regular or 0.6 < ratio < 1.25):
            return self.matrix
        # Gaps along the readouts count too, so that the widest make the field seem a little narrower.
        designed = 32 * math.ceil(0.97 * self.nyquist / 32)
        designed = (
            designed if designed < 1.17 * self.nyquist else round_size(self.nyquist, slack=0.03, up=True)
        )
        if extent is None or extent <= _SLACK * designed <= 4 * max(extent, 64):
            return designed
        return 16 * math.ceil(_SLACK * extent / 16)


def central_partition(k: np.ndarray) -> np.ndarray | None:
    """Return which positions lie in the middle plane, if all lie in a few planes along the third axis."""
    if k.shape[1] < 3:
        return None
    levels, counts = np.unique((k[:, 2] / np.abs(k).max()).round(6), return_counts=True)
    if len(levels) < 2 or counts.min() < 64 or np.ptp(levels) > 8 * len(levels) * np.diff(levels).min():
        return None
    return np.asarray(np.abs(k[:, 2] / np.abs(k).max() - levels[np.abs(levels).argmin()]) < 1e-5)


def matrix_of_reach(steps: np.ndarray) -> tuple[int, ...]:
    """Return the matrix whose edge the trajectory reaches, for positions in grid steps."""
    reach = np.abs(steps).max(axis=0)
    reach = np.where(reach > 0.9 * reach.max(), reach.max(), reach)
    return tuple(round_size(countable(2 * r, _REMEDY), slack=0.02, up=True) for r in reach)


def round_size(size: float, slack: float, up: bool = False) -> int:
    """Return a multiple of 32 or 8 where one is near, as matrices are, else an even number."""
    for unit in (32, 8):
        if abs(unit * round(size / unit) - size) <= slack * size:
            return unit * round(size / unit)
    return max(2, 2 * int(np.ceil(size / 2 - 0.05) if up else round(size / 2)))


def _of_grid(k: np.ndarray) -> tuple[int, ...] | None:
    """It may have lines left out."""
    levels = [np.unique(column.round(6)) for column in k.T]
    if not all(1 < level.size <= len(k) / 4 for level in levels):
        return None
    sizes = tuple(max(round(1 / np.diff(level).min()), 2) for level in levels)
    return sizes if max(sizes) <= 8 * max(level.size for level in levels) else None


def _of_spokes(k: np.ndarray) -> int | None:
    radius = np.linalg.norm(k, axis=1)
    farthest = k[np.argmax(radius)] / radius.max()
    along = k @ farthest
    gaps = np.diff(np.sort(along[np.linalg.norm(k - np.outer(along, farthest), axis=1) < 1e-5]))
    if gaps.size < 7 or np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.02) < 0.5:
        return None
    return round_size(1 / np.median(gaps), slack=0.02)


def _across_turns(k: np.ndarray) -> int:
    inner = k[np.argsort(np.linalg.norm(k, axis=1))[: max(len(k) // 4, min(len(k), 64))]]
    probes = inner[:: max(1, len(inner) // 500)]
    offsets = k[cKDTree(k).query(probes, min(len(k), 48))[1][:, 1:]] - probes[:, np.newaxis]
    lengths = np.linalg.norm(offsets, axis=2)
    cosines = np.einsum("pnd,pd->pn", offsets, offsets[:, 0]) / (lengths * lengths[:, :1])
    across = np.abs(cosines) < 0.75
    first = np.arange(len(probes)), np.argmax(across, axis=1)
    gaps = np.where(
        across.any(axis=1), lengths[first] * np.sqrt(1 - np.minimum(cosines[first] ** 2, 1)), lengths[:, -1]
    )
    # Samples at random have close neighbours by chance; no matrix can have more cells than they have samples.
    ball = np.pi * np.linalg.norm(inner[-1]) ** k.shape[1] * (1 if k.shape[1] == 2 else 4 / 3)
    return round_size(min(1 / np.median(gaps), 1.02 * (len(inner) / ball) ** (1 / k.shape[1])), slack=0.03)
