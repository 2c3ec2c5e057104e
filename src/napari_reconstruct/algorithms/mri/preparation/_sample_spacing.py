"""The matrix size that a trajectory was designed for, from the spacing of its samples."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...core import InputError, check_pixel_count
from .._constants import OBJECT_WIDTH_MARGIN
from ..encoding._sampling import Sampling

_MIN_POSITIONS = 2  # that have a spacing
_REMEDY = "check the trajectory and its units"


class SampleSpacing(NamedTuple):
    """Estimates of the field of view in pixels, from positions in cycles per pixel.

    Attributes
    ----------
    matrix : int or tuple of int
        From the distance between neighboring samples. Gradient ramps and overlaps mislead it.
    is_regular : bool
        Whether that was read from a Cartesian grid or from evenly sampled spokes.
    nyquist : float
        What the widest gaps allow without aliasing.
    partitions : int, optional
        For a stack of stars or spirals, its third size. The other fields then describe a plane.
    """

    matrix: int | tuple[int, ...]
    is_regular: bool
    nyquist: float
    partitions: int | None = None

    @classmethod
    def from_positions(cls, k: np.ndarray) -> "SampleSpacing":
        check_pixel_count(float(np.abs(k).max()), _REMEDY)
        k = np.unique(k.round(7), axis=0)
        if len(k) < _MIN_POSITIONS:
            raise InputError(
                f"The trajectory hardly leaves one place, so no matrix follows from it; {_REMEDY}."
            )
        grid = _infer_cartesian_matrix(k)
        if not grid and (in_plane := find_central_partition(k)) is not None:
            partitions = max(round(1 / np.diff(np.unique(k[:, 2].round(6))).min()), 2)
            return cls.from_positions(k[in_plane, :2])._replace(partitions=partitions)
        regular = grid or _infer_radial_matrix(k)
        matrix = regular or _infer_spiral_matrix(k)
        nyquist = 0.5 / Sampling(1e3 * k, (1000,) * k.shape[1]).widest_gap * 1e3
        return cls(matrix, regular is not None, nyquist)

    def choose_matrix(self, width: float | None) -> int | tuple[int, ...]:
        """Return the matrix for an object of this width in pixels, or of an unknown one."""
        if isinstance(self.matrix, tuple):
            return self.matrix
        ratio = self.matrix / self.nyquist
        if width is None and 0.5 < ratio < (math.inf if self.is_regular else 4):
            return self.matrix
        if width and width <= OBJECT_WIDTH_MARGIN * self.matrix and (self.is_regular or 0.6 < ratio < 1.25):
            return self.matrix
        designed = self._round_nyquist()
        if width is None or width <= OBJECT_WIDTH_MARGIN * designed <= 4 * max(width, 64):
            return designed
        return 16 * math.ceil(OBJECT_WIDTH_MARGIN * width / 16)

    def _round_nyquist(self) -> int:
        """Round up to a usual size. Gaps along the readouts count too, so `nyquist` is a little too small."""
        size = 32 * math.ceil(0.97 * self.nyquist / 32)
        return (
            size if size < 1.17 * self.nyquist else _round_matrix_size(self.nyquist, tolerance=0.03, up=True)
        )


def find_central_partition(k: np.ndarray) -> np.ndarray | None:
    """Return a mask of the positions in the central plane, if all lie in a few planes along the third axis."""
    if k.shape[1] < 3:
        return None
    kz = k[:, 2] / np.abs(k).max()
    levels, counts = np.unique(kz.round(6), return_counts=True)
    if len(levels) < 2 or counts.min() < 64 or np.ptp(levels) > 8 * len(levels) * np.diff(levels).min():
        return None
    return np.asarray(np.abs(kz - levels[np.abs(levels).argmin()]) < 1e-5)


def infer_matrix_from_k_max(coords: np.ndarray) -> tuple[int, ...]:
    """Return the matrix whose edge the trajectory reaches, for positions in grid steps."""
    k_max = np.abs(coords).max(axis=0)
    k_max = np.where(k_max > 0.9 * k_max.max(), k_max.max(), k_max)
    return tuple(
        _round_matrix_size(check_pixel_count(2 * k, _REMEDY), tolerance=0.02, up=True) for k in k_max
    )


def _round_matrix_size(size: float, tolerance: float, up: bool = False) -> int:
    """Return a multiple of 32 or 8 within the relative tolerance, as matrices usually are, or else an even number."""
    for multiple in (32, 8):
        nearest = multiple * round(size / multiple)
        if abs(nearest - size) <= tolerance * size:
            return nearest
    return max(2, 2 * int(np.ceil(size / 2 - 0.05) if up else round(size / 2)))


def _infer_cartesian_matrix(k: np.ndarray) -> tuple[int, ...] | None:
    """Return the matrix if the positions lie on a grid, which may have lines left out."""
    levels = [np.unique(column.round(6)) for column in k.T]
    if not all(1 < level.size <= len(k) / 4 for level in levels):
        return None
    sizes = tuple(max(round(1 / np.diff(level).min()), 2) for level in levels)
    return sizes if max(sizes) <= 8 * max(level.size for level in levels) else None


def _infer_radial_matrix(k: np.ndarray) -> int | None:
    """Return the size from the spacing along the longest spoke, if there is one and it is evenly sampled."""
    radius = np.linalg.norm(k, axis=1)
    direction = k[np.argmax(radius)] / radius.max()
    along = k @ direction
    is_on_spoke = np.linalg.norm(k - np.outer(along, direction), axis=1) < 1e-5
    spacings = np.diff(np.sort(along[is_on_spoke]))
    if spacings.size < 7 or np.mean(np.abs(spacings / np.median(spacings) - 1) < 0.02) < 0.5:
        return None
    return _round_matrix_size(1 / np.median(spacings), tolerance=0.02)


def _infer_spiral_matrix(k: np.ndarray) -> int:
    """Return the size from the distance between adjacent readouts or turns, for any irregular trajectory."""
    ndim = k.shape[1]
    inner = k[np.argsort(np.linalg.norm(k, axis=1))[: max(len(k) // 4, min(len(k), 64))]]
    probes = inner[:: max(1, len(inner) // 500)]
    offsets = k[cKDTree(k).query(probes, min(len(k), 48))[1][:, 1:]] - probes[:, np.newaxis]
    lengths = np.linalg.norm(offsets, axis=2)

    # The nearest neighbor lies along the readout. The first one in another direction lies on the next turn.
    cosines = np.einsum("pnd,pd->pn", offsets, offsets[:, 0]) / (lengths * lengths[:, :1])
    is_across = np.abs(cosines) < 0.75
    first = np.arange(len(probes)), np.argmax(is_across, axis=1)
    perpendicular = lengths[first] * np.sqrt(1 - np.minimum(cosines[first] ** 2, 1))
    spacings = np.where(is_across.any(axis=1), perpendicular, lengths[:, -1])

    # Random samples have close neighbors by chance, so allow no more grid points than there are samples.
    volume = np.pi * np.linalg.norm(inner[-1]) ** ndim * (1 if ndim == 2 else 4 / 3)
    max_size = 1.02 * (len(inner) / volume) ** (1 / ndim)
    return _round_matrix_size(min(1 / np.median(spacings), max_size), tolerance=0.03)
