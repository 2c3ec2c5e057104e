"""Resolving a trajectory's unit, the image matrix and the field of view, where the user has not given them.

The evidence is the largest k-space coordinate (`k_max`), the spacing of the samples (`_sample_spacing.py`) and the
object's width (`_object_width.py`). Widths and fields of view are in the inverse of the trajectory's unit, unless
they are said to be in mm or pixels.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core import Diagnostic, Notes, per_axis
from .._constants import (
    K_MAX_LOOSE_TOLERANCE,
    K_MAX_TIGHT_TOLERANCE,
    MIN_FOV_MM,
    PLAUSIBLE_FOV_WIDTHS,
    PLAUSIBLE_KSPACE_FILL,
    PLAUSIBLE_MATRIX_SIZES,
)
from .._options import MriOptions
from ._sample_spacing import SampleSpacing, infer_matrix_from_k_max

_CYCLES_PER_MM = {"1/m": 1e-3, "rad/m": 1e-3 / (2 * math.pi), "1/cm": 0.1, "1/mm": 1.0}  # in one of each unit
_KSPACE_WIDTH = {"cycles/pixel": 1.0, "radians": 2 * math.pi}  # from edge to edge, in each unit

# Gives the object's width, or None if the data do not tell. It is costly, and so called only when needed.
WidthEstimator = Callable[[], float | None]


class MriGeometry(NamedTuple):
    """How a trajectory maps onto the image matrix.

    ``k / kspace_width`` is in cycles per pixel. `fov` is in mm, where it is known.
    """

    kspace_width: np.ndarray
    shape: tuple[int, ...]
    units: str
    fov: tuple[float, ...] | None
    notes: tuple[Diagnostic, ...]


def resolve_geometry(
    k: np.ndarray, k_max: float, options: MriOptions, estimate_width: WidthEstimator
) -> MriGeometry:
    """Return the geometry. `k` (n, ndim) holds finite positions of a few frames, and `k_max` is that of all frames."""
    ndim = k.shape[1]
    notes = Notes()
    shape = None if options.shape is None else per_axis(options.shape, ndim, "shape")
    fov = convert_fov_to_mm(options.fov, ndim, notes)
    estimate_width = functools.cache(estimate_width)
    measure_spacing = functools.cache(lambda kspace_width: SampleSpacing.from_positions(k / kspace_width))

    units = options.units
    if units == "auto":
        units, reason = _choose_unit(k_max, shape, fov, estimate_width, measure_spacing)
        notes.note(
            "trajectory-unit-inferred", f"{reason}, so its unit was taken as {units}; `units` overrides this."
        )

    if (to_grid_steps := _find_grid_step_scale(units, fov, ndim)) is not None:
        matrix = shape or infer_matrix_from_k_max(k * to_grid_steps)
        kspace_width = np.divide(matrix, to_grid_steps)
    else:
        kspace_width = np.full(ndim, _KSPACE_WIDTH.get(units, 2 * k_max))
        matrix = shape or per_axis(
            _infer_matrix(measure_spacing(kspace_width[0]), estimate_width, kspace_width[0]), ndim, "shape"
        )
        if units in _CYCLES_PER_MM:
            fov = tuple(round(size, 4) for size in (matrix / (kspace_width * _CYCLES_PER_MM[units])).tolist())
            kspace_width = np.divide(matrix, np.multiply(fov, _CYCLES_PER_MM[units]))
    if shape is None:
        size = " x ".join(map(str, matrix))
        notes.note("matrix-inferred", f"The samples suggest a matrix of {size}; `shape` overrides this.")
    return MriGeometry(kspace_width, matrix, units, fov, tuple(notes))


def find_k_max(k: np.ndarray) -> float:
    """Return how far the trajectory reaches along an axis.

    A spiral's last turn gets that far in one direction only, so for a round trajectory it is the largest radius.
    """
    along_axes = float(np.nanmax(np.abs(k)))
    radius = float(np.nanmax(np.linalg.norm(k, axis=-1)))
    return radius if radius < 1.1 * along_axes else along_axes


def infer_trajectory_unit(edge: float) -> str:
    """Return the conventional unit of a trajectory whose largest coordinate is `edge`."""
    if edge <= 0.6:
        return "cycles/pixel"
    if edge <= 1.2 * np.pi:
        return "radians"
    return "1/fov"


def convert_fov_to_mm(
    fov: float | tuple[float, ...] | None, ndim: int, notes: Notes
) -> tuple[float, ...] | None:
    """Return the field of view in mm for each axis. One that is too small for mm is taken as metres."""
    if fov is None:
        return None
    sizes = per_axis(fov, ndim, "fov")
    if max(sizes) >= MIN_FOV_MM:
        return tuple(map(float, sizes))
    notes.note(
        "field-of-view-unit",
        f"The field of view was taken as {max(sizes):g} m, since no scanner has one of {max(sizes):g} mm.",
    )
    return tuple(1e3 * size for size in sizes)


def _find_grid_step_scale(units: str, fov_mm: tuple[float, ...] | None, ndim: int) -> np.ndarray | None:
    """Return for each axis the factor from the trajectory's unit to grid steps, or None if it depends on the matrix."""
    if units == "1/fov":
        return np.ones(ndim)
    if units in _CYCLES_PER_MM and fov_mm:
        return np.multiply(fov_mm, _CYCLES_PER_MM[units])
    return None


def _infer_matrix(
    spacing: SampleSpacing, estimate_width: WidthEstimator, kspace_width: float
) -> int | tuple[int, ...]:
    if isinstance(spacing.matrix, tuple):
        return spacing.matrix
    width = estimate_width()
    size = spacing.choose_matrix(None if width is None else width * kspace_width)
    return size if spacing.partitions is None else (*per_axis(size, 2, "shape"), spacing.partitions)


def _choose_unit(
    k_max: float,
    shape: tuple[int, ...] | None,
    fov_mm: tuple[float, ...] | None,
    estimate_width: WidthEstimator,
    measure_spacing: Callable[[float], SampleSpacing],
) -> tuple[str, str]:
    """Return the trajectory's unit, and the reason for the note.

    It is the conventional unit for `k_max`, unless the matrix, the field of view or the object contradict that. The
    cheap evidence is tried first.
    """
    hypotheses = _UnitHypotheses(k_max, shape, fov_mm)
    return hypotheses.choose_by_header() or hypotheses.choose_by_object(estimate_width(), measure_spacing)


class _UnitHypotheses:
    """The units that a trajectory may have, each with the field of view that it implies.

    Attributes
    ----------
    size : int, optional
        The longest side of the given matrix.
    conventional : str
        The unit that `k_max` alone suggests.
    conventional_fov : float, optional
        Its field of view. Without a matrix, cycles per pixel and radians imply none.
    physical_fovs : dict
        That of each physical unit. It is empty unless the field of view was given.
    """

    def __init__(self, k_max: float, shape: tuple[int, ...] | None, fov_mm: tuple[float, ...] | None) -> None:
        self.k_max = k_max
        self.size = max(shape) if shape else None
        self.fov_mm = max(fov_mm) if fov_mm else None
        self.conventional = infer_trajectory_unit(k_max)
        self.conventional_fov: float | None = None
        if self.conventional == "1/fov":
            self.conventional_fov = 1.0
        elif self.size:
            self.conventional_fov = self.size / _KSPACE_WIDTH[self.conventional]
        self.physical_fovs: dict[str, float] = {}
        if self.fov_mm:
            self.physical_fovs = {unit: self.fov_mm * factor for unit, factor in _CYCLES_PER_MM.items()}
        self._reason = f"The trajectory reaches {k_max:.4g}"

    def choose_by_header(self) -> tuple[str, str] | None:
        """Return the unit and the reason, if the given matrix and field of view decide it."""
        if self._has_conventional_fill():
            return self.conventional, self._reason
        is_normalized = abs(self.k_max - 1) < K_MAX_TIGHT_TOLERANCE  # from -1 to 1, as many programs have it
        tolerance = K_MAX_TIGHT_TOLERANCE if is_normalized else K_MAX_LOOSE_TOLERANCE
        for unit, fov in self.physical_fovs.items():
            if self.size and abs(2 * self.k_max * fov / self.size - 1) < tolerance:
                return unit, f"{self._reason} in a field of view of {fov / _CYCLES_PER_MM[unit]:g} mm"
        if is_normalized and (self.size or self.fov_mm):
            return "edge", self._reason
        if self.conventional_fov is None and not self.physical_fovs:
            return self.conventional, self._reason
        return None

    def choose_by_object(
        self, width: float | None, measure_spacing: Callable[[float], SampleSpacing]
    ) -> tuple[str, str]:
        """Return the unit whose field of view suits the object's width and the samples' spacing, and the reason."""
        fov = self.conventional_fov
        if fov and width and fov > width and self._is_sampled_for(fov, measure_spacing(2 * self.k_max)):
            return self.conventional, self._reason
        likeliest = self._find_likeliest(width)
        if (
            fov
            and width
            and self._is_implausible(fov, width)
            and (self.size or likeliest == self.conventional)
        ):
            mismatch = (
                f"in {self.conventional} the object would be {width / fov:.2g} times as wide as the image"
            )
            return "edge", f"{self._reason}, and {mismatch}"
        if likeliest != self.conventional:
            return likeliest, f"{self._reason} in a field of view of {self.fov_mm:g} mm"
        return self.conventional, self._reason

    def _has_conventional_fill(self) -> bool:
        """Tell whether, in the conventional unit, the trajectory about reaches the edge of k-space."""
        if self.conventional_fov and self.size:
            fill = 2 * self.k_max * self.conventional_fov / self.size
        else:
            fill = 2 * self.k_max / _KSPACE_WIDTH.get(self.conventional, math.inf)
        if self.fov_mm and not self.size:  # a physical unit may give a rough match by chance
            return abs(fill - 1) < K_MAX_TIGHT_TOLERANCE
        low, high = PLAUSIBLE_KSPACE_FILL
        return low < fill < high

    def _is_sampled_for(self, fov: float, spacing: SampleSpacing) -> bool:
        """Tell whether the samples are spaced for this field of view. Readouts may be oversampled twofold."""
        ratios = np.array([np.max(spacing.matrix), spacing.nyquist]) / (2 * self.k_max * fov)
        return bool(np.any(np.abs(np.log(np.outer(ratios, [1, 0.5]))) < 0.05))

    def _find_likeliest(self, width: float | None) -> str:
        """Return the unit whose field holds the object most tightly; without a width, one with a plausible matrix."""
        fovs = dict(self.physical_fovs)
        if self.conventional_fov:
            fovs[self.conventional] = self.conventional_fov
        if width:
            low, high = PLAUSIBLE_FOV_WIDTHS
            plausible = [unit for unit, fov in fovs.items() if low * width < fov < high * width]
            return min(plausible, key=lambda unit: fovs[unit], default=self.conventional)
        low, high = PLAUSIBLE_MATRIX_SIZES
        plausible = [unit for unit, fov in fovs.items() if low < 2 * self.k_max * fov < high]
        return min(plausible, key=lambda unit: unit != "1/m", default=self.conventional)

    def _is_implausible(self, fov: float, width: float) -> bool:
        """Tell whether the object is far too wide or too narrow for `fov`, and the unit "edge" may do better."""
        edge_fov = self.size / (2 * self.k_max) if self.size else None
        if edge_fov is not None and width > 1.3 * edge_fov:
            return False
        if width > fov:
            return width > (1.15 if edge_fov else 2.5) * fov
        return width < 0.45 * fov and (edge_fov is None or edge_fov < fov)
