"""A trajectory's unit, and the matrix and field of view that go with it."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core import Diagnostic, make_note, per_axis
from .._options import Options
from ._matrix import Spacing, matrix_of_reach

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


class Geometry(NamedTuple):
    """``k / per_cycle`` is in cycles per pixel. `fov` is in mm, where it is known."""

    per_cycle: np.ndarray
    shape: tuple[int, ...]
    units: str
    fov: tuple[float, ...] | None
    notes: tuple[Diagnostic, ...]


def geometry_of(k: np.ndarray, edge: float, options: Options, extent: Extent) -> Geometry:
    """`k` holds finite positions of a frame or a few, and `edge` is how far the whole trajectory reaches."""
    ndim, notes, units = k.shape[1], list[Diagnostic](), options.units
    shape = None if options.shape is None else per_axis(options.shape, ndim, "shape")
    fov, extent = field_in_mm(options.fov, ndim, notes), functools.cache(extent)
    spacing = functools.cache(lambda per_cycle: Spacing.of(k / per_cycle))
    if units == "auto":
        units, why = _unit_of(edge, shape, fov, extent, spacing)
        notes.append(
            make_note(
                "trajectory-unit-inferred",
                f"{why}, so its unit was taken as {units}; `units` overrides this.",
            )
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
        notes.append(
            make_note(
                "matrix-inferred",
                f"The samples suggest a matrix of {' x '.join(map(str, matrix))}; `shape` overrides this.",
            )
        )
    return Geometry(per_cycle, matrix, units, fov, tuple(notes))


def edge_of(k: np.ndarray) -> float:
    """Return how far the trajectory reaches along an axis. A spiral's last turn does so in one direction only."""
    edge, radius = float(np.nanmax(np.abs(k))), float(np.nanmax(np.linalg.norm(k, axis=-1)))
    return radius if radius < 1.1 * edge else edge


def unit_by_reach(edge: float) -> str:
    """Return the unit that a trajectory which reaches so far usually has."""
    return "cycles/pixel" if edge <= 0.6 else "radians" if edge <= 1.2 * np.pi else "1/fov"


def field_in_mm(
    fov: float | tuple[float, ...] | None, ndim: int, notes: list[Diagnostic]
) -> tuple[float, ...] | None:
    if fov is None:
        return None
    sizes = per_axis(fov, ndim, "fov")
    if max(sizes) >= _LEAST_MM:
        return tuple(map(float, sizes))
    notes.append(
        make_note(
            "field-of-view-unit",
            f"The field of view was taken as {max(sizes):g} m, since no scanner has one of {max(sizes):g} mm.",
        )
    )
    return tuple(1e3 * size for size in sizes)


def _matrix_for(spacing: Spacing, extent: Extent, per_cycle: float) -> int | tuple[int, ...]:
    if isinstance(spacing.matrix, tuple):
        return spacing.matrix
    size = spacing.holding((width := extent()) and width * per_cycle)
    return size if spacing.partitions is None else (*per_axis(size, 2, "shape"), spacing.partitions)


def _unit_of(
    edge: float,
    shape: tuple[int, ...] | None,
    fov: tuple[float, ...] | None,
    extent: Extent,
    spacing: Callable[[float], Spacing],
) -> tuple[str, str]:
    """Return the unit that the reach suggests, unless the field of view or the object gainsay it; and the reason."""
    usual = unit_by_reach(edge)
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


def _is_designed(field: float, spacing: Spacing, edge: float) -> bool:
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
