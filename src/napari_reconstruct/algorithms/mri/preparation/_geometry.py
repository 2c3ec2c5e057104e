"""A trajectory's unit, matrix and field of view: from its reach, the spacing of its samples, and the object's width."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...core import Diagnostic, InputError, Notes, check_pixel_count, per_axis, single_threaded
from ...inverse import draw_holdout
from .._constants import CENTER_FIT_RADIUS
from .._options import MriOptions
from ..encoding._encoding import MriProblem, encode, solve_least_squares
from ..encoding._sampling import Sampling
from ._whitening_and_compression import compress_to_strongest

_SLACK = 1.06  # the extent is known no better
_FEWEST_POSITIONS = 2  # that have a spacing
_REMEDY = "check the trajectory and its units"

_NARROWEST, _WIDEST = 8, 4096  # pixels of the finest detail that the trajectory sees
_PREDICTED = 0.3  # the held-back error beneath which a field holds most of the object
_EXACT = 0.015  # the error that the coarse pixels themselves leave
_FEWEST_SAMPLES, _MOST_SAMPLES = 60, 4000

# Cycles a mm, of each physical unit.
PER_MM = {"1/m": 1e-3, "rad/m": 1e-3 / (2 * math.pi), "1/cm": 0.1, "1/mm": 1.0}
_PER_PIXEL = {"cycles/pixel": 1.0, "radians": 2 * math.pi}
_LEAST_MM = 2.0  # no scanner has a smaller field of view, and none a larger one in metres
_EXACTLY, _NEARLY = 0.02, 0.1  # shares by which a trajectory may miss the edge that a reading gives it
_FILLED = 0.8, 1.2  # of the matrix: a usual reading that fills so much of it is believed
# A likely field of view: in widths of the object, or else in pixels.
_FIELDS, _MATRICES = (0.6, 4), (16, 1100)

# From nothing to the object's extent in the inverse of the trajectory's unit, which is costly, and may not be known.
Extent = Callable[[], float | None]


class SampleSpacing(NamedTuple):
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
    def of(cls, k: np.ndarray) -> "SampleSpacing":
        check_pixel_count(float(np.abs(k).max()), _REMEDY)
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
    return tuple(round_size(check_pixel_count(2 * r, _REMEDY), slack=0.02, up=True) for r in reach)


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


def estimate_object_width(k: np.ndarray, samples: np.ndarray) -> float | None:
    """Return the side of the centred square that holds the object, in the inverse of k's unit, if the data tell."""
    if not samples.any():
        return None
    if (plane := central_partition(k)) is not None:
        k, samples = k[plane, :2], samples[:, plane]
    samples = compress_to_strongest(samples / np.abs(samples).max(), 2).astype(np.complex64)
    pixel, radius = 0.5 / np.abs(k).max(), np.linalg.norm(k, axis=1)
    field, reach = _NARROWEST * pixel, CENTER_FIT_RADIUS[k.shape[1]]
    with single_threaded():
        while field < _WIDEST * pixel and np.sum(radius * field <= reach) > _FEWEST_SAMPLES:
            trial = _Trial(k, samples, field)
            if trial.error(1.0) < _PREDICTED:
                return field * trial.narrowest()
            field *= 1.5
    return None


class _Trial:
    """The samples that are central for one field, some of them held back."""

    def __init__(self, k: np.ndarray, samples: np.ndarray, field: float) -> None:
        whole = Sampling(k * field, (_WIDEST,) * k.shape[1])
        chosen, self._coarse = whole.select_center(CENTER_FIT_RADIUS[k.shape[1]], _MOST_SAMPLES)
        self._samples, self._held = samples[:, chosen], draw_holdout(int(chosen.sum()), fraction=0.1)
        self._held &= self._coarse.radius > min(2.0, float(np.median(self._coarse.radius)))

    def error(self, factor: float) -> float:
        """Return the held-back error in a field that is wider by `factor`."""
        shape = tuple(2 * math.ceil(n * factor / 2) for n in self._coarse.shape)
        sampling = replace(self._coarse, coords=self._coarse.coords * factor, shape=shape)
        whole = MriProblem.of(encode(sampling), self._samples, self._coarse.density_weights)
        kept, held = whole.subset(~self._held), whole.subset(self._held)
        images = [solve_least_squares(replace(kept, data=coil), 15) for coil in kept.data[:, np.newaxis]]
        misses = np.concatenate([held.operator.forward(image) for image in images]) - held.data
        return float(
            np.sqrt(
                np.sum(held.data_weights * np.abs(misses) ** 2)
                / np.sum(held.data_weights * np.abs(held.data) ** 2)
            )
        )

    def narrowest(self) -> float:
        """Return the least factor on the field that predicts about as well as any."""
        factors = 1.1 ** np.arange(-4, 9)
        errors: list[float] = []
        for factor in factors:
            errors.append(self.error(factor))
            if errors[-1] < _EXACT or (len(errors) > 5 and errors[-1] > 0.85 * errors[-3]):
                break
        return float(factors[np.argmax(np.array(errors) <= max(1.3 * min(errors), _EXACT))])


class MriGeometry(NamedTuple):
    """``k / per_cycle`` is in cycles per pixel. `fov` is in mm, where it is known."""

    per_cycle: np.ndarray
    shape: tuple[int, ...]
    units: str
    fov: tuple[float, ...] | None
    notes: tuple[Diagnostic, ...]


def resolve_geometry(k: np.ndarray, edge: float, options: MriOptions, extent: Extent) -> MriGeometry:
    """`k` holds finite positions of a frame or a few, and `edge` is how far the whole trajectory reaches."""
    ndim, notes, units = k.shape[1], Notes(), options.units
    shape = None if options.shape is None else per_axis(options.shape, ndim, "shape")
    fov, extent = convert_fov_to_mm(options.fov, ndim, notes), functools.cache(extent)
    spacing = functools.cache(lambda per_cycle: SampleSpacing.of(k / per_cycle))
    if units == "auto":
        units, why = _unit_of(edge, shape, fov, extent, spacing)
        notes.note(
            "trajectory-unit-inferred", f"{why}, so its unit was taken as {units}; `units` overrides this."
        )
    if units == "1/fov" or (units in PER_MM and fov):
        to_steps = np.multiply(fov, PER_MM[units]) if fov and units in PER_MM else np.ones(ndim)
        matrix = shape or matrix_of_reach(k * to_steps)
        per_cycle = np.divide(matrix, to_steps)
    else:
        per_cycle = np.full(ndim, _PER_PIXEL.get(units, 2 * edge))
        matrix = shape or per_axis(_matrix_for(spacing(per_cycle[0]), extent, per_cycle[0]), ndim, "shape")
        if units in PER_MM:
            fov = tuple(round(size, 4) for size in (matrix / (per_cycle * PER_MM[units])).tolist())
            per_cycle = np.divide(matrix, np.multiply(fov, PER_MM[units]))
    if shape is None:
        notes.note(
            "matrix-inferred",
            f"The samples suggest a matrix of {' x '.join(map(str, matrix))}; `shape` overrides this.",
        )
    return MriGeometry(per_cycle, matrix, units, fov, tuple(notes))


def find_k_max(k: np.ndarray) -> float:
    """Return how far the trajectory reaches along an axis. A spiral's last turn does so in one direction only."""
    edge, radius = float(np.nanmax(np.abs(k))), float(np.nanmax(np.linalg.norm(k, axis=-1)))
    return radius if radius < 1.1 * edge else edge


def infer_trajectory_unit(edge: float) -> str:
    """Return the unit that a trajectory which reaches so far usually has."""
    return "cycles/pixel" if edge <= 0.6 else "radians" if edge <= 1.2 * np.pi else "1/fov"


def convert_fov_to_mm(
    fov: float | tuple[float, ...] | None, ndim: int, notes: Notes
) -> tuple[float, ...] | None:
    if fov is None:
        return None
    sizes = per_axis(fov, ndim, "fov")
    if max(sizes) >= _LEAST_MM:
        return tuple(map(float, sizes))
    notes.note(
        "field-of-view-unit",
        f"The field of view was taken as {max(sizes):g} m, since no scanner has one of {max(sizes):g} mm.",
    )
    return tuple(1e3 * size for size in sizes)


def _matrix_for(spacing: SampleSpacing, extent: Extent, per_cycle: float) -> int | tuple[int, ...]:
    if isinstance(spacing.matrix, tuple):
        return spacing.matrix
    size = spacing.holding((width := extent()) and width * per_cycle)
    return size if spacing.partitions is None else (*per_axis(size, 2, "shape"), spacing.partitions)


def _unit_of(
    edge: float,
    shape: tuple[int, ...] | None,
    fov: tuple[float, ...] | None,
    extent: Extent,
    spacing: Callable[[float], SampleSpacing],
) -> tuple[str, str]:
    """Return the unit that the reach suggests, unless the field of view or the object gainsay it; and the reason."""
    usual = infer_trajectory_unit(edge)
    reason, size = f"The trajectory reaches {edge:.4g}", max(shape) if shape else None
    # A reading's field of view, in the inverse of the trajectory's unit. Without a matrix the first two have none.
    field = 1.0 if usual == "1/fov" else size and size / _PER_PIXEL[usual]
    filled = 2 * edge * field / size if field and size else 2 * edge / _PER_PIXEL.get(usual, math.inf)
    if _FILLED[0] < filled < _FILLED[1] and (size or abs(filled - 1) < _EXACTLY or not fov):
        return usual, reason
    fields = {name: max(fov) * factor for name, factor in PER_MM.items()} if fov else {}
    is_one = abs(edge - 1) < _EXACTLY  # from -1 to 1, as many programs have it
    for name, own in fields.items():
        if size and abs(2 * edge * own / size - 1) < (_EXACTLY if is_one else _NEARLY):
            return name, f"{reason} in a field of view of {own / PER_MM[name]:g} mm"
    if is_one and (size or fov):
        return "edge", reason
    if field is None and not fields:
        return usual, reason
    width = extent()
    if field and field > (width or math.inf) and _is_designed(field, spacing(2 * edge), edge):
        return usual, reason
    is_misread = field and width and _is_misread(field, size and size / (2 * edge), width)
    best = _likeliest(fields | ({usual: field} if field else {}), width, edge) or usual
    if best != usual and not (size and is_misread):
        return best, f"{reason} in a field of view of {max(fov or ()):g} mm"
    if field and width and is_misread:
        return (
            "edge",
            f"{reason}, and in {usual} the object would be {width / field:.2g} times as wide as the image",
        )
    return usual, reason


def _likeliest(fields: dict[str, float], width: float | None, edge: float) -> str | None:
    """Return the unit whose field holds the object most tightly; without its width, one that gives a likely matrix."""
    if width:
        holding = [name for name, own in fields.items() if _FIELDS[0] * width < own < _FIELDS[1] * width]
        return min(holding, key=lambda name: fields[name], default=None)
    likely = [name for name, own in fields.items() if _MATRICES[0] < 2 * edge * own < _MATRICES[1]]
    return min(likely, key=lambda name: name != "1/m", default=None)


def _is_designed(field: float, spacing: SampleSpacing, edge: float) -> bool:
    """Tell whether the samples are spaced for this field of view. Readouts may be twice as fine."""
    sampled = np.array([np.max(spacing.matrix), spacing.nyquist]) / (2 * edge * field)
    return bool(np.any(np.abs(np.log(np.outer(sampled, [1, 0.5]))) < 0.05))


def _is_misread(field: float, at_edge: float | None, width: float) -> bool:
    """`at_edge` is the field of view if the trajectory just reaches the matrix's edge."""
    if at_edge is not None and width > 1.3 * at_edge:
        return False
    if width > field:
        return width > (1.15 if at_edge else 2.5) * field
    return width < 0.45 * field and (at_edge is None or at_edge < field)
